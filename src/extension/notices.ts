// Progress and messages in the editor's corner.

import { homedir } from 'node:os';
import * as vscode from 'vscode';
import type { CallOptions } from '../client/engine-client';
import { StageClock } from '../client/time-left';
import type { Job } from '../setup/job';

/** Notifications turn [text](address) into a link, also to a command. A name from a file must not be able to. */
export function literal(text: string): string {
  return text.replaceAll('](', ']\u200b(');
}

/** The same for labels, which turn $(name) into an icon. */
export function withoutIcons(text: string): string {
  return text.replaceAll('$(', '$\u200b(');
}

/** Shows a cancellable notification for the length of `work`, which can hand `job` to an installer or to the engine. */
export async function withProgress<T>(
  work: (job: Job & Required<Omit<CallOptions, 'patient'>>) => Promise<T>,
): Promise<T> {
  const options = { location: vscode.ProgressLocation.Notification, title: 'Headlight', cancellable: true };
  return vscode.window.withProgress(options, (bar, token) => {
    const [controller, clock] = [new AbortController(), new StageClock()];
    token.onCancellationRequested(() => controller.abort());
    let last = '';
    const progress = (stage: string, done: number, total: number): void => {
      const message = literal(clock.describe({ stage, done, total }));
      if (message !== last) bar.report({ message: (last = message) });
    };
    progress('Starting', 0, 0);
    return work({
      signal: controller.signal,
      progress,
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

/** Where a save dialog starts. */
export function suggestedPath(name: string): vscode.Uri {
  return vscode.Uri.joinPath(vscode.workspace.workspaceFolders?.[0]?.uri ?? vscode.Uri.file(homedir()), name);
}
