import type { Head } from '../../protocol/messages';
import type { LayerCache } from './layer-cache';

/** Tokens that a model has read, with the keys and values that let it go on. */
export class Sequence {
  readonly ids: number[] = [];
  /** Whether new rows enter the attention statistics. */
  readonly traced: boolean = false;
  /** A head whose output is set to zero. */
  silenced: Head | undefined;

  constructor(readonly layers: LayerCache[]) {}

  get length(): number {
    return this.ids.length;
  }

  /** Appends tokens, and returns for each the latest earlier position of the same token, or -1. */
  push(ids: readonly number[]): number[] {
    return ids.map((id) => {
      const repeat = this.ids.lastIndexOf(id);
      this.ids.push(id);
      return repeat;
    });
  }

  /** Sees a block's output for the rows from `first` on. */
  observe?(layer: number, first: number, hidden: Float32Array): void;

  /** Sees the heads' outputs for new rows, before their projection. */
  observeHeads?(layer: number, outputs: Float32Array): void;

  /** Sees the normalised final states of a text's rows from `first` on, which the logits come from. */
  observeFinal?(first: number, states: Float32Array): void;

  /** An untraced copy with room for `capacity` tokens. */
  fork(capacity: number): Sequence {
    const fork = new Sequence(this.layers.map((layer) => layer.copy(this.length, capacity, false)));
    for (const id of this.ids) fork.ids.push(id);
    return fork;
  }

  dispose(): void {
    for (const layer of this.layers) layer.free();
  }
}
