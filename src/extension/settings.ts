import { isAbsolute, join } from 'node:path';
import * as vscode from 'vscode';
import { expandHome } from '../platform/paths';
import { DEFAULT_MAX_NEW_TOKENS, type AnalyzeRequest, type BackendChoice } from '../protocol/messages';

function read<T>(key: string, fallback: T): T {
  return vscode.workspace.getConfiguration('headlight').get(key, fallback);
}

/** Undefined when the setting is empty. A relative path starts at the first workspace folder. */
function readPath(key: string): string | undefined {
  const path = expandHome(read(key, '').trim());
  if (path === '') return undefined;
  return isAbsolute(path) ? path : join(vscode.workspace.workspaceFolders?.[0]?.uri.fsPath ?? '', path);
}

export const settings = {
  model: (): string | undefined => readPath('model'),
  detector: (): string | undefined => readPath('detector'),
  encoder: (): string | undefined => readPath('encoder'),
  helper: (): string | undefined => readPath('helperModel'),
  judge: (): string | undefined => (read('judge', '').trim() === 'string' ? 'string' : readPath('judge')),
  backend: (): BackendChoice => read<BackendChoice>('backend', 'auto'),
  riskThreshold: (): number => read('riskThreshold', 0.5),
  historySize: (): number => Math.max(1, read('historySize', 100)),

  prompting: (): Omit<AnalyzeRequest, 'model' | 'prompt'> => ({
    raw: !read('useChatTemplate', true),
    thinking: read('thinking', false),
    system: read('systemPrompt', '') || undefined,
    maxNewTokens: read('maxNewTokens', DEFAULT_MAX_NEW_TOKENS),
    temperature: read('temperature', 0),
    topP: read('topP', 1),
    seed: read('seed', 0),
    detector: settings.detector(),
    adapter: readPath('adapter'),
  }),

  /** Writes where the value in force comes from, so that the change takes effect. */
  async set(key: 'model' | 'backend', value: string | undefined): Promise<void> {
    const configuration = vscode.workspace.getConfiguration('headlight');
    const inWorkspace = vscode.workspace.isTrusted && configuration.inspect(key)?.workspaceValue !== undefined;
    await configuration.update(
      key,
      value,
      inWorkspace ? vscode.ConfigurationTarget.Workspace : vscode.ConfigurationTarget.Global,
    );
  },
};
