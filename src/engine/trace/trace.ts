import type { Task } from '../core/task';
import { isSigned } from '../transformer/attention/mechanisms';
import type { ModelConfig } from '../transformer/config';
import { LayerCache, layerCacheBytes, type LayerShape } from './layer-cache';
import type { Prediction } from './prediction';
import { RECORD_LENGTH, summariseHidden } from './residual-stats';
import { Sequence } from './sequence';

export interface TraceShape {
  width: number;
  layers: LayerShape[];
}

export function traceShape({ dModel, heads, kvHeads, headDim, layers }: ModelConfig): TraceShape {
  return {
    width: dModel,
    layers: layers.map(({ window, scale, mechanism }) => ({ heads, kvHeads, headDim, window, scale, mechanism })),
  };
}

/** Three quarters of the way through, where probes read best. */
function keptLayer(layers: number): number {
  return Math.max(0, Math.floor(0.75 * layers) - 1);
}

export function traceBytes({ layers, width }: TraceShape, tokens: number): number {
  return layers.reduce(
    (total, layer) => total + layerCacheBytes(layer, tokens) + 8 * RECORD_LENGTH * tokens,
    4 * width * tokens,
  );
}

/** Everything that is kept of a run, in memory linear in its length. */
export class Trace extends Sequence {
  override readonly traced = true;
  /** [layer] The records of `hidden-summary.ts`, token after token. */
  residualStats: Float64Array[];
  /** [token][channel] The whole output of the one block that detectors read. */
  probeResidual: Float32Array;
  /** [position] What the model expected to come after it. */
  readonly predictions: Prediction[] = [];

  constructor(
    readonly shape: TraceShape,
    tokens: number,
    layers = shape.layers.map((layer) => new LayerCache(layer, tokens)),
  ) {
    super(layers);
    this.residualStats = this.layers.map(({ capacity }) => new Float64Array(capacity * RECORD_LENGTH));
    this.probeResidual = new Float32Array(this.layers[0]!.capacity * shape.width);
  }

  get attentionLayers(): LayerCache[] {
    return this.layers;
  }

  get heads(): number {
    return this.shape.layers[0]!.heads;
  }

  /** Whether any weight can be negative. */
  get signed(): boolean {
    return this.shape.layers.some(isSigned);
  }

  /** Sees what `observe` does, for a reader that wants more of it than a trace keeps. */
  observeBlock?(layer: number, first: number, hidden: Float32Array): void;

  override observe(layer: number, first: number, hidden: Float32Array): void {
    this.observeBlock?.(layer, first, hidden);
    this.residualStats[layer]!.set(summariseHidden(hidden, this.shape.width, layer), first * RECORD_LENGTH);
    if (layer === keptLayer(this.layers.length)) this.probeResidual.set(hidden, first * this.shape.width);
  }

  /** An independent copy with room for `tokens` in all. */
  copy(tokens: number): Trace {
    const { length, shape } = this;
    const copy = new Trace(
      shape,
      tokens,
      this.layers.map((layer) => layer.copy(length, tokens, true)),
    );
    this.ids.forEach((id) => copy.ids.push(id));
    this.predictions.forEach((prediction) => copy.predictions.push(prediction));
    this.residualStats.forEach((records, layer) =>
      copy.residualStats[layer]!.set(records.subarray(0, length * RECORD_LENGTH)),
    );
    copy.probeResidual.set(this.probeResidual.subarray(0, length * shape.width));
    return copy;
  }

  /** Goes back to the first `length` tokens. The column sums lose the dropped rows, or are rebuilt if that is less work. */
  async truncate(length: number, task: Task): Promise<void> {
    const rebuild = 2 * length ** 2 < this.length ** 2;
    for (const layer of this.layers) {
      await task.yieldOrCancel();
      if (rebuild) layer.clearTally();
      if (rebuild) layer.tally(0, length, 1);
      else layer.tally(length, this.length, -1);
      layer.forgetFrom(length);
    }
    this.ids.length = length;
    this.predictions.length = length;
  }
}
