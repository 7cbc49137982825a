// Progress and messages in the editor's corner.

import { execFile } from 'node:child_process';
import { homedir } from 'node:os';
import * as vscode from 'vscode';
import type { CallOptions } from '../client/engine-client';
import { StageClock } from '../client/time-left';
import { describeWait } from '../presentation/estimates';
import type { Job } from '../setup/job';

/** Notifications turn [text](address) into a link, also to a command. A name from a file must not be able to. */
export function literal(text: string): string {
  return text.replaceAll('](', ']\u200b(');
}

/** The same for labels, which turn $(name) into an icon. */
export function withoutIcons(text: string): string {
  return text.replaceAll('$(', '$\u200b(');
}

export interface ShownJob extends Job {
  signal: AbortSignal;
  onProgress: NonNullable<CallOptions['onProgress']>;
  /** Says how long the whole will take, if that is long, until a stage can say how long is left. */
  expect: (seconds: number) => void;
}

/** Shows a cancellable notification for the length of `work`, which can hand `job` to an installer or to the engine. */
export async function withProgress<T>(work: (job: ShownJob) => Promise<T>): Promise<T> {
  const options = { location: vscode.ProgressLocation.Notification, title: 'Headlight', cancellable: true };
  return vscode.window.withProgress(options, (bar, token) => {
    const [controller, clock] = [new AbortController(), new StageClock()];
    token.onCancellationRequested(() => controller.abort());
    let [last, wait] = ['', ''];
    const progress = (stage: string, done: number, total: number): void => {
      const described = clock.describe({ stage, done, total });
      const message = literal(wait && !described.endsWith('left') ? `${described} (${wait} in all)` : described);
      if (message !== last) bar.report({ message: (last = message) });
    };
    progress('Starting', 0, 0);
    return work({
      signal: controller.signal,
      progress,
      expect: (seconds) => (wait = describeWait(seconds) ?? ''),
      onProgress: (update) => update.kind === 'stage' && progress(update.stage, update.done, update.total),
    });
  });
}

/** Does not wait for the user. */
export function tell(
  level: 'info' | 'warning' | 'error',
  message: string,
  actions: Record<string, () => unknown> = {},
): void {
  const { window } = vscode;
  const [text, labels] = [literal(message), Object.keys(actions)];
  const shown =
    level === 'error'
      ? window.showErrorMessage(text, ...labels)
      : level === 'warning'
        ? window.showWarningMessage(text, ...labels)
        : window.showInformationMessage(text, ...labels);
  void shown.then((choice) => choice && actions[choice]!());
}

/** On Windows, `openExternal` hands the shell a percent-encoded path, which fails for letters outside ASCII. */
export function openInBrowser(page: vscode.Uri): unknown {
  if (process.platform !== 'win32' || /^[ -~]*$/.test(page.fsPath)) return vscode.env.openExternal(page);
  return execFile('rundll32.exe', ['url.dll,FileProtocolHandler', page.fsPath], () => undefined);
}

/** Where a save dialog starts. */
export function suggestedPath(name: string): vscode.Uri {
  return vscode.Uri.joinPath(vscode.workspace.workspaceFolders?.[0]?.uri ?? vscode.Uri.file(homedir()), name);
}
