import { AttentionBuffer } from '../backend/wasm/attention-buffer';
import type { Task } from '../core/task';
import { LlamaNetwork } from '../llama/network';
import { traceShape } from '../trace/shape';
import { TraceWriter } from '../trace/trace-writer';
import type { AnyNetwork } from './choose-model';
import { KVCache } from './kv-cache';

/** A KV cache, ours or llama.cpp's. */
export interface Cache {
  length: number;
  copy(capacity: number, statistics?: boolean): Cache;
  dispose(): void;
}

/** Stands for the first `length` tokens of its sequence. llama.cpp's context is brought back to them when it next runs. */
export class LlamaCache implements Cache {
  constructor(
    readonly capacity: number,
    public length = 0,
  ) {}

  copy(capacity: number): LlamaCache {
    return new LlamaCache(capacity, this.length);
  }

  dispose(): void {}
}

/** Tokens, and the KV cache of those that have been run. The rest, from `cache.length` on, wait for their turn. */
export class Sequence {
  constructor(
    public ids: number[],
    readonly cache: Cache,
    readonly trace?: TraceWriter,
  ) {}

  /** An untraced copy with room for `newTokens` more. */
  fork(newTokens: number): Sequence {
    return new Sequence([...this.ids], this.cache.copy(this.ids.length + newTokens));
  }

  dispose(): void {
    this.cache.dispose();
    this.trace?.dispose();
  }
}

/**
 * A sequence that is recorded as it runs. With our own decoder its trace and its KV cache lie in the same buffers, so that keys
 * are stored once and one fused kernel gives both z and the attention statistics.
 */
export class TracedSequence extends Sequence {
  declare readonly trace: TraceWriter;

  static create(network: AnyNetwork, ids: readonly number[], capacity = ids.length): TracedSequence {
    if (network instanceof LlamaNetwork)
      return new TracedSequence([...ids], new LlamaCache(capacity), new TraceWriter(network.shape, capacity));
    const shape = traceShape(network.config);
    const buffers = shape.layers.map(
      (layer) => new AttentionBuffer(layer, capacity, { values: true, statistics: true }),
    );
    return new TracedSequence([...ids], new KVCache(shape.layers, buffers), new TraceWriter(shape, capacity, buffers));
  }

  /** False after a pass that stopped halfway, which leaves some layers ahead of others. */
  get isConsistent(): boolean {
    return this.trace.predictions.length === this.trace.length;
  }

  /** An independent copy, trace and all, with room for `newTokens` more. */
  copy(newTokens: number): TracedSequence {
    const capacity = this.ids.length + newTokens;
    const cache = this.cache.copy(capacity, true);
    return new TracedSequence(
      [...this.ids],
      cache,
      this.trace.copy(capacity, cache instanceof KVCache ? cache.layers : undefined),
    );
  }

  /** Becomes a sequence of `ids`, of which the first `length` are the same as before and stay cached. */
  async rewind(ids: readonly number[], length: number, task: Task): Promise<void> {
    await this.trace.truncate(length, task);
    this.cache.length = length;
    this.ids = [...ids];
  }
}
