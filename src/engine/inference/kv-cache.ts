import * as tf from '@tensorflow/tfjs-core';
import { AttentionBuffer, type Scoring } from '../backend/wasm/attention-buffer';
import { scoringOf } from '../trace/scoring';
import type { LayerShape } from '../trace/shape';

/** Every layer's keys and values, for the tokens that the model has run. */
export class KVCache {
  length = 0;
  private readonly scorings: Scoring[];

  constructor(
    private readonly shapes: readonly LayerShape[],
    readonly layers: readonly AttentionBuffer[],
  ) {
    this.scorings = shapes.map(scoringOf);
  }

  /** An empty cache without a trace's statistics. */
  static create(shapes: readonly LayerShape[], capacity: number): KVCache {
    const contents = { values: true, statistics: false };
    return new KVCache(
      shapes,
      shapes.map((shape) => new AttentionBuffer(shape, capacity, contents)),
    );
  }

  /** Caches the positions from `first` on, and returns their z [T x heads * headDim], valid until the next kernel runs. */
  appendAndAttend(layer: number, first: number, q: Float32Array, k: Float32Array, v: Float32Array): Float32Array {
    this.layers[layer]!.write(first, q, k, v);
    return this.run(layer, first, q, this.layers[layer]!.contents.statistics);
  }

  /** The same for positions that are already cached. Nothing changes. */
  attend(layer: number, first: number, q: Float32Array): Float32Array {
    return this.run(layer, first, q, false);
  }

  /** One head's pattern [T x first + T] for the queries of cached positions, valid until the next kernel runs. */
  pattern(layer: number, head: number, first: number, q: Float32Array): Float32Array {
    const { heads, headDim } = this.shapes[layer]!;
    return this.layers[layer]!.pattern(this.scorings[layer]!, first, first + q.length / (heads * headDim), head, 1, q);
  }

  /** An independent copy with room for `capacity` tokens, and with a trace's statistics only if they are asked for. */
  copy(capacity: number, statistics = false): KVCache {
    const layers = this.layers.map((layer) => layer.copy(this.length, capacity, { values: true, statistics }));
    return Object.assign(new KVCache(this.shapes, layers), { length: this.length });
  }

  dispose(): void {
    for (const layer of this.layers) layer.free();
  }

  private run(layer: number, first: number, q: Float32Array, accumulate: boolean): Float32Array {
    // The kernel is off the gradient tape, and the residual path would hide that from tf.grad.
    if (tf.engine().isTapeOn()) throw new Error('Attention through the KV cache has no gradient.');
    return this.layers[layer]!.attend(this.scorings[layer]!, first, q, accumulate);
  }
}
