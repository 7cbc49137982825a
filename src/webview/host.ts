// What the page runs in: VS Code, which can ask the engine, or a plain browser, which cannot.

import type { FromView, ToView, ViewMethod, ViewParams, ViewResult, ViewState } from '../protocol/view-messages';

interface VsCodeApi {
  postMessage(message: FromView): void;
  getState(): ViewState | undefined;
  setState(state: ViewState): void;
}

declare const acquireVsCodeApi: (() => VsCodeApi) | undefined;

export const editor = typeof acquireVsCodeApi === 'function' ? acquireVsCodeApi() : undefined;

const pending = new Map<number, { resolve(result: unknown): void; reject(error: Error): void }>();
let nextId = 0;

/** Once `signal` aborts, the engine is told, and the promise never settles. */
export function callEngine<M extends ViewMethod>(
  method: M,
  params: ViewParams<M>,
  signal: AbortSignal,
): Promise<ViewResult<M>> {
  const id = nextId++;
  const cancel = (): void => void (pending.delete(id) && editor?.postMessage({ kind: 'cancel', id }));
  return new Promise<unknown>((resolve, reject) => {
    if (signal.aborted) return;
    pending.set(id, { resolve, reject });
    signal.addEventListener('abort', cancel);
    editor?.postMessage({ kind: 'call', id, method, params });
  }).finally(() => signal.removeEventListener('abort', cancel)) as Promise<ViewResult<M>>;
}

export function onMessage(listener: (message: Exclude<ToView, { id: number }>) => void): void {
  window.addEventListener('message', ({ data }: MessageEvent<ToView>) => {
    if (data.kind !== 'result' && data.kind !== 'error') return listener(data);
    if (data.kind === 'result') pending.get(data.id)?.resolve(data.result);
    else pending.get(data.id)?.reject(new Error(data.message));
    pending.delete(data.id);
  });
}

export async function saveFile(name: string, content: Blob): Promise<void> {
  if (editor) return editor.postMessage({ kind: 'figure', name, bytes: new Uint8Array(await content.arrayBuffer()) });
  const link = Object.assign(document.createElement('a'), { href: URL.createObjectURL(content), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
