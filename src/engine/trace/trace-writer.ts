// How a Trace is filled, by our decoder or by anything else that can give each layer's queries, keys and output.

import { AttentionBuffer } from '../backend/wasm/attention-buffer';
import type { Task } from '../core/task';
import { isSigned } from '../transformer/attention/mechanisms';
import type { Prediction } from './prediction';
import { RECORD_LENGTH, summariseResidual } from './residual-stats';
import { scoringOf } from './scoring';
import { probeLayer, type TraceShape } from './shape';
import { AttentionRecord, type Routing, type Trace } from './trace';

/** For new tokens: `appendTokens`, then each layer's `writeAttention` and `writeResidual`, then their `predictions`. */
export class TraceWriter implements Trace {
  readonly ids: number[] = [];
  readonly layers: readonly (AttentionRecord | undefined)[];
  readonly attentionLayers: readonly AttentionRecord[];
  readonly heads: number;
  readonly signed: boolean;
  readonly residualStats: readonly Float64Array[];
  readonly probeResidual: Float32Array;
  readonly experts: (Routing | undefined)[] = [];
  readonly predictions: Prediction[] = [];

  /** A writer whose attention kernel fills the statistics itself brings its own `buffers`. */
  constructor(
    readonly shape: TraceShape,
    readonly capacity: number,
    private readonly buffers: readonly (AttentionBuffer | null)[] = shape.layers.map(
      (layer) => layer && new AttentionBuffer(layer, capacity, { values: false, statistics: true }),
    ),
  ) {
    this.layers = shape.layers.map((layer, at) => (layer ? new AttentionRecord(at, layer, buffers[at]!) : undefined));
    this.attentionLayers = this.layers.filter((layer) => layer !== undefined);
    this.heads = Math.max(...this.attentionLayers.map((layer) => layer.shape.heads));
    this.signed = this.attentionLayers.some((layer) => isSigned(layer.shape));
    this.residualStats = shape.layers.map(() => new Float64Array(capacity * RECORD_LENGTH));
    this.probeResidual = new Float32Array(capacity * shape.dModel);
  }

  get length(): number {
    return this.ids.length;
  }

  appendTokens(ids: Iterable<number>): void {
    for (const id of ids) {
      const repeat = this.ids.lastIndexOf(id);
      for (const buffer of this.buffers) if (buffer) buffer.repeats[this.length] = repeat;
      this.ids.push(id);
    }
  }

  /** q [T x heads * headDim] and k [T x kvHeads * headDim] of the positions from `first` on, after any norm and RoPE. */
  writeAttention(layer: number, first: number, q: Float32Array, k: Float32Array): void {
    const [shape, buffer] = [this.shape.layers[layer]!, this.buffers[layer]!];
    buffer.write(first, q, k);
    buffer.accumulate(scoringOf(shape), first, first + q.length / (shape.heads * shape.headDim), 1);
  }

  /** A block's output [T x dModel] at the positions from `first` on. */
  writeResidual(layer: number, first: number, residual: Float32Array): void {
    const { dModel } = this.shape;
    this.residualStats[layer]!.set(summariseResidual(residual, dModel, layer), first * RECORD_LENGTH);
    if (layer === probeLayer(this.shape)) this.probeResidual.set(residual, first * dModel);
  }

  /** The experts [T x perToken] that the positions from `first` on were routed to. */
  writeExperts(layer: number, first: number, ids: ArrayLike<number>, perToken: number): void {
    (this.experts[layer] ??= { perToken, ids: new Int32Array(this.capacity * perToken) }).ids.set(
      ids,
      first * perToken,
    );
  }

  /** An independent copy with room for `capacity` tokens. `buffers` are copies of this one's. */
  copy(
    capacity: number,
    buffers: readonly (AttentionBuffer | null)[] = this.buffers.map((own) => own?.copy(this.length, capacity) ?? null),
  ): TraceWriter {
    const { length, shape } = this;
    const copy = new TraceWriter(shape, capacity, buffers);
    this.ids.forEach((id) => copy.ids.push(id));
    this.predictions.forEach((prediction) => copy.predictions.push(prediction));
    this.residualStats.forEach((records, at) =>
      copy.residualStats[at]!.set(records.subarray(0, length * RECORD_LENGTH)),
    );
    copy.probeResidual.set(this.probeResidual.subarray(0, length * shape.dModel));
    this.experts.forEach(
      (own, at) => own && copy.writeExperts(at, 0, own.ids.subarray(0, length * own.perToken), own.perToken),
    );
    return copy;
  }

  /** Goes back to the first `length` tokens. The column sums lose the dropped queries, or are rebuilt if that is less work. */
  async truncate(length: number, task: Task): Promise<void> {
    const rebuild = 2 * length ** 2 < this.length ** 2;
    this.predictions.length = length;
    for (const { index, shape } of this.attentionLayers) {
      await task.yieldOrCancel();
      const buffer = this.buffers[index]!;
      if (!rebuild) buffer.accumulate(scoringOf(shape), length, this.length, -1);
      buffer.clearColumnSums(rebuild ? 0 : length);
      if (rebuild) buffer.accumulate(scoringOf(shape), 0, length, 1);
    }
    this.ids.length = length;
  }

  dispose(): void {
    for (const buffer of this.buffers) buffer?.free();
  }
}
