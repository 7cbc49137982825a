// One webview with our page in it: the requests that it makes of the engine, and the figures that it saves.

import { randomBytes } from 'node:crypto';
import { basename } from 'node:path';
import * as vscode from 'vscode';
import { pageShell } from '../client/page-shell';
import { writeAtomically } from '../platform/files';
import { messageOf } from '../protocol/errors';
import type { Params } from '../protocol/messages';
import type { FromView, ToView, ViewMethod } from '../protocol/view-messages';
import type { EngineHost } from './engine-host';
import { suggestedPath } from './notices';

export interface PageServices {
  extensionUri: vscode.Uri;
  engine: EngineHost;
}

export type PageMessage = Exclude<FromView, { kind: 'ready' | 'call' | 'cancel' | 'figure' }>;

export abstract class PageHost {
  private isReady = false;
  private readonly calls = new Map<number, AbortController>();

  constructor(
    readonly panel: vscode.WebviewPanel,
    private readonly shared: PageServices,
  ) {
    const { webview } = panel;
    const { extensionUri, engine } = shared;
    const roots = ['dist', 'media'].map((folder) => vscode.Uri.joinPath(extensionUri, folder));
    webview.options = { enableScripts: true, localResourceRoots: roots };
    panel.iconPath = vscode.Uri.joinPath(extensionUri, 'media', 'icon.png');
    const listener = webview.onDidReceiveMessage(
      (message: FromView) => void this.dispatch(message).catch((error: unknown) => engine.explain(error)),
    );
    panel.onDidDispose(() => {
      this.isReady = false;
      listener.dispose();
      this.cancelCalls();
    });
    webview.html = page(webview, extensionUri);
  }

  /** What the page should show now, if anything. */
  protected abstract content(): ToView | undefined;

  /** What a call is about, which the page may not choose. Throws for a method that this page has no use for. */
  protected abstract subjectOf(method: ViewMethod): object;

  /** A view drops requests all the time as the selection moves, which is no reason to restart the engine. */
  protected answer(method: ViewMethod, params: object, signal: AbortSignal): Promise<unknown> {
    const request = { ...params, ...this.subjectOf(method) } as Params<ViewMethod>;
    return this.shared.engine.client.call(method, request, { signal, patient: true });
  }

  protected abstract receive(message: PageMessage): unknown;

  protected send(): void {
    if (!this.isReady) return;
    this.cancelCalls();
    const content = this.content();
    if (content) this.post(content);
  }

  protected post(message: ToView): void {
    void this.panel.webview.postMessage(message);
  }

  private cancelCalls(): void {
    for (const call of this.calls.values()) call.abort();
    this.calls.clear();
  }

  private async dispatch(message: FromView): Promise<unknown> {
    switch (message.kind) {
      case 'ready':
        this.isReady = true;
        return this.send();
      case 'call':
        return this.call(message.id, message.method, message.params);
      case 'cancel':
        return this.calls.get(message.id)?.abort();
      case 'figure': {
        const target = await vscode.window.showSaveDialog({
          title: 'Save figure',
          defaultUri: suggestedPath(basename(message.name)),
        });
        return target && writeAtomically(target.fsPath, message.bytes);
      }
      default:
        return this.receive(message);
    }
  }

  private async call(id: number, method: ViewMethod, params: unknown): Promise<void> {
    const controller = new AbortController();
    this.calls.set(id, controller);
    try {
      this.post({ kind: 'result', id, result: await this.answer(method, params as object, controller.signal) });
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
