// An exported page inside a notebook's output takes the editor's theme from it, and tells it how tall to be.

import type { HeightMessage, ThemeMessage } from '../../protocol/notebook';

export function followFrame(page: HTMLElement): void {
  const sendHeight = (): void =>
    parent.postMessage({ kind: 'height', pixels: page.offsetHeight + 1 } satisfies HeightMessage, '*');
  const observer = new ResizeObserver(sendHeight);
  window.addEventListener('message', ({ source, data }: MessageEvent<Partial<ThemeMessage> | null>) => {
    if (source !== parent || data?.kind !== 'theme') return;
    for (const [name, value] of Object.entries(data.variables ?? {}))
      document.documentElement.style.setProperty(name, value);
    document.body.classList.add('framed');
    observer.observe(page);
  });
}
