// The one selection that every view shows. A pinned part stays; a hovered part lasts while the pointer does.

import type { Head } from '../protocol/messages';
import type { Selection } from '../protocol/report';

export type Pin = Required<Selection>;

export class Store {
  hovered: Selection = {};
  private readonly events = new EventTarget();

  /** `headCounts` has each layer's number of heads, which is 0 for a layer without attention. */
  constructor(
    public pinned: Pin,
    private readonly headCounts: readonly number[],
  ) {}

  /** The pinned head, or the nearest one if the pinned layer lacks it. */
  get head(): Head {
    const distance = (layer: number): number =>
      this.headCounts[layer] ? Math.abs(layer - this.pinned.layer) : Infinity;
    const layer = this.headCounts.reduce((best, _, at) => (distance(at) < distance(best) ? at : best), 0);
    return { layer, head: Math.min(this.pinned.head, this.headCounts[layer]! - 1) };
  }

  /** The pinned selection with the hovered parts on top. */
  get current(): Pin {
    return { ...this.pinned, ...this.hovered };
  }

  hover(selection: Selection): void {
    if (JSON.stringify(selection) === JSON.stringify(this.hovered)) return;
    this.hovered = selection;
    this.events.dispatchEvent(new Event('change'));
  }

  pin(selection: Selection): void {
    this.pinned = { ...this.pinned, ...selection };
    this.events.dispatchEvent(new Event('change'));
  }

  /** Calls the listener now and after every change, until `signal` aborts. */
  watch(signal: AbortSignal, listener: () => void): void {
    this.events.addEventListener('change', listener, { signal });
    listener();
  }

  /** The same, but only when `key` gives something new. The listener's own signal aborts before its next call. */
  follow(signal: AbortSignal, key: () => unknown, listener: (signal: AbortSignal) => void): void {
    let last: string | undefined;
    const renew = renewable(signal);
    this.watch(signal, () => {
      const next = JSON.stringify(key());
      if (next === last) return;
      last = next;
      listener(renew());
    });
  }
}

/** Each call aborts the signal of the call before, and so does `parent`. */
export function renewable(parent: AbortSignal): () => AbortSignal {
  let controller: AbortController | undefined;
  parent.addEventListener('abort', () => controller?.abort());
  return () => {
    controller?.abort();
    controller = new AbortController();
    if (parent.aborted) controller.abort();
    return controller.signal;
  };
}
