// A trace in a notebook cell's output. The extension makes the page, and a frame keeps it apart from the notebook's own.

import type { FromCell, FromFrame, ThemeMessage, ToCell } from '../../protocol/notebook';

interface RendererContext {
  postMessage?(message: FromCell): void;
  onDidReceiveMessage?(listener: (message: ToCell) => void): unknown;
}

interface OutputItem {
  id: string;
  json(): { trace?: unknown } | null;
}

interface Renderer {
  renderOutputItem(item: OutputItem, holder: HTMLElement): void;
  disposeOutputItem(id?: string): void;
}

function themeNow(): ThemeMessage {
  const { style } = document.documentElement;
  const names = [...style].filter((name) => name.startsWith('--vscode-'));
  return { kind: 'theme', variables: Object.fromEntries(names.map((name) => [name, style.getPropertyValue(name)])) };
}

function frameOf(page: string, signal: AbortSignal): HTMLElement {
  const frame = Object.assign(document.createElement('iframe'), { title: 'Headlight', srcdoc: page });
  frame.sandbox.add('allow-scripts', 'allow-downloads');
  frame.style.cssText = 'display: block; width: 100%; height: 640px; border: 0';
  const sendTheme = (): void => frame.contentWindow?.postMessage(themeNow(), '*');
  const observer = new MutationObserver(sendTheme);
  observer.observe(document.documentElement, { attributes: true });
  signal.addEventListener('abort', () => observer.disconnect());
  frame.addEventListener('load', sendTheme);
  const follow = ({ source, data }: MessageEvent<FromFrame>): void => {
    if (source !== frame.contentWindow) return;
    if (data.kind === 'height') frame.style.height = `${data.pixels}px`;
    else frame.dispatchEvent(new WheelEvent('wheel', { ...data, bubbles: true, cancelable: true }));
  };
  window.addEventListener('message', follow, { signal });
  return frame;
}

export function activate(context: RendererContext): Renderer {
  const [outputs, waiting] = [new Map<string, AbortController>(), new Map<number, (reply: ToCell) => void>()];
  let nextId = 0;
  context.onDidReceiveMessage?.((reply) => {
    waiting.get(reply.id)?.(reply);
    waiting.delete(reply.id);
  });
  const disposeOutputItem = (id?: string): void => {
    for (const [own, controller] of outputs) if (own === (id ?? own) && outputs.delete(own)) controller.abort();
  };
  return {
    disposeOutputItem,
    renderOutputItem(item, holder) {
      disposeOutputItem(item.id);
      const [controller, trace, id] = [new AbortController(), String(item.json()?.trace), nextId++];
      outputs.set(item.id, controller);
      holder.textContent = 'Headlight is reading the trace…';
      waiting.set(id, (reply) => {
        if (controller.signal.aborted) return;
        if ('failure' in reply) return holder.replaceChildren(reply.failure);
        const open = Object.assign(document.createElement('button'), {
          textContent: 'Open as a run →',
        });
        open.style.cssText =
          'margin: 0 16px 8px; padding: 0; border: 0; background: none; font: inherit; color: var(--vscode-textLink-foreground); cursor: pointer';
        open.addEventListener('click', () => context.postMessage?.({ kind: 'open', trace }));
        holder.replaceChildren(frameOf(reply.page, controller.signal), open);
      });
      context.postMessage?.({ kind: 'page', id, trace });
    },
  };
}
