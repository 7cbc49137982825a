// One webview that shows a report, and the requests that it makes.

import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import * as vscode from 'vscode';
import { pageShell } from '../client/page-shell';
import { writeAtomically } from '../platform/files';
import { messageOf } from '../protocol/errors';
import type { Params } from '../protocol/messages';
import { VIEW_METHODS, type FromView, type ToView, type ViewMethod } from '../protocol/view-messages';
import type { Annotations } from './annotations';
import type { EngineHost } from './engine-host';
import { suggestedPath } from './notices';
import type { Run } from './runs';

export interface ViewServices {
  extensionUri: vscode.Uri;
  engine: EngineHost;
  annotations: Annotations;
}

export class ReportView {
  run: Run | undefined;
  /** The head that the user has pinned, so that an export can carry its map. */
  head: { layer: number; head: number } | undefined;
  private failure: string | undefined;
  private isReady = false;
  private readonly calls = new Map<number, AbortController>();

  constructor(
    readonly panel: vscode.WebviewPanel,
    private readonly services: ViewServices,
  ) {
    const { webview } = panel;
    const { extensionUri, annotations, engine } = services;
    const roots = ['dist', 'media'].map((folder) => vscode.Uri.joinPath(extensionUri, folder));
    webview.options = { enableScripts: true, localResourceRoots: roots };
    panel.iconPath = vscode.Uri.joinPath(extensionUri, 'media', 'icon.png');
    const listeners = [
      webview.onDidReceiveMessage(
        (message: FromView) => void this.receive(message).catch((error: unknown) => engine.explain(error)),
      ),
      annotations.onDidPick(
        ({ run, token, pinned }) =>
          run.id === this.run?.id && this.post({ kind: 'select', selection: { token }, pinned }),
      ),
    ];
    panel.onDidDispose(() => {
      for (const listener of listeners) listener.dispose();
      this.cancelCalls();
    });
    webview.html = page(webview, extensionUri);
  }

  /** Shows what `open` returns, or why it failed. */
  show(open: () => Run): void {
    try {
      [this.run, this.failure] = [open(), undefined];
    } catch (error) {
      [this.run, this.failure] = [undefined, messageOf(error)];
    }
    this.send();
  }

  private send(): void {
    if (!this.isReady) return;
    this.cancelCalls();
    if (this.failure) this.post({ kind: 'failure', message: this.failure });
    if (!this.run) return;
    const { id, report, source } = this.run;
    // A run in the history stays readable after its model has gone.
    const isThere = source && existsSync(source.kind === 'model' ? source.model : source.path);
    this.post({ kind: 'report', runId: id, report, backing: isThere ? source.kind : 'none' });
  }

  private post(message: ToView): void {
    void this.panel.webview.postMessage(message);
  }

  private cancelCalls(): void {
    for (const call of this.calls.values()) call.abort();
    this.calls.clear();
  }

  private async receive(message: FromView): Promise<void> {
    switch (message.kind) {
      case 'ready':
        this.isReady = true;
        return this.send();
      case 'select': {
        const { token, layer = 0, head = 0 } = message.selection;
        this.head = { layer, head };
        return this.services.annotations.select(this.run?.id ?? '', token);
      }
      case 'call':
        return this.call(message.id, message.method, message.params);
      case 'cancel':
        return this.calls.get(message.id)?.abort();
      case 'export':
        return vscode.commands.executeCommand('headlight.exportReport');
      case 'train':
        return vscode.commands.executeCommand('headlight.trainDetector');
      case 'figure': {
        const target = await vscode.window.showSaveDialog({
          title: 'Save figure',
          defaultUri: suggestedPath(basename(message.name)),
        });
        return target && writeAtomically(target.fsPath, message.bytes);
      }
    }
  }

  private async call(id: number, method: ViewMethod, params: unknown): Promise<void> {
    const source = this.run?.source;
    const controller = new AbortController();
    this.calls.set(id, controller);
    try {
      if (!source || !VIEW_METHODS.includes(method))
        throw new Error('This needs the model, and the report was opened without it.');
      const request = { ...(params as object), source } as Params<ViewMethod>;
      // A view drops requests all the time as the selection moves, which is no reason to restart the engine.
      this.post({
        kind: 'result',
        id,
        result: await this.services.engine.client.call(method, request, { signal: controller.signal, patient: true }),
      });
    } catch (error) {
      if (!controller.signal.aborted) this.post({ kind: 'error', id, message: messageOf(error) });
    } finally {
      if (this.calls.get(id) === controller) this.calls.delete(id);
    }
  }
}

function page(webview: vscode.Webview, root: vscode.Uri): string {
  const nonce = randomBytes(16).toString('base64');
  const address = (...parts: string[]): string => webview.asWebviewUri(vscode.Uri.joinPath(root, ...parts)).toString();
  return pageShell({
    styleSource: webview.cspSource,
    scriptSource: `'nonce-${nonce}'`,
    head: `<link rel="stylesheet" href="${address('media', 'panel.css')}">\n<title>Headlight</title>`,
    body: `<body><script nonce="${nonce}" src="${address('dist', 'webview.js')}"></script></body>`,
  });
}
