// An exported page inside a notebook's output takes the editor's theme from it, and tells it how tall to be.

import type { FromFrame, ThemeMessage } from '../../protocol/notebook';

const send = (message: FromFrame): void => parent.postMessage(message, '*');

function canScroll(node: EventTarget, deltaY: number): boolean {
  if (!(node instanceof HTMLElement) || !/auto|scroll/.test(getComputedStyle(node).overflowY)) return false;
  return deltaY < 0 ? node.scrollTop > 0 : node.scrollTop + node.clientHeight < node.scrollHeight - 1;
}

export function followFrame(page: HTMLElement): void {
  const observer = new ResizeObserver(() => send({ kind: 'height', pixels: page.offsetHeight + 1 }));
  window.addEventListener('wheel', (event) => {
    // VS Code scrolls by the legacy field.
    const { deltaY, wheelDeltaY, defaultPrevented } = event as WheelEvent & { wheelDeltaY?: number };
    if (!defaultPrevented && !event.composedPath().some((node) => canScroll(node, deltaY)))
      send({ kind: 'wheel', deltaY, wheelDeltaY });
  });
  window.addEventListener('message', ({ source, data }: MessageEvent<Partial<ThemeMessage> | null>) => {
    if (source !== parent || data?.kind !== 'theme') return;
    for (const [name, value] of Object.entries(data.variables ?? {}))
      document.documentElement.style.setProperty(name, value);
    document.body.classList.add('framed');
    observer.observe(page);
  });
}
