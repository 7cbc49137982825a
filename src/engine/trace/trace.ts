// What is kept of a run, in memory linear in its length. A Trace is a passive record: it can run nothing, reading does
// not change it, and it does not say who wrote it.

import type { LayerMechanism } from '../../protocol/mechanisms';
import type { AttentionBuffer, RowStatistic, Scoring } from '../backend/wasm/attention-buffer';
import type { Prediction } from './prediction';
import { scoringOf } from './scoring';
import type { LayerShape, TraceShape } from './shape';

export interface Trace {
  readonly shape: TraceShape;
  readonly ids: readonly number[];
  readonly length: number;
  /** [layer] Undefined for a layer without attention. */
  readonly layers: readonly (AttentionRecord | undefined)[];
  /** The layers that have attention. */
  readonly attentionLayers: readonly AttentionRecord[];
  /** The most heads that any layer has. */
  readonly heads: number;
  /** Whether an attention pattern can be negative. */
  readonly signed: boolean;
  /** [layer] The records of `residual-stats.ts` for each block's output, token after token. */
  readonly residualStats: readonly Float64Array[];
  /** [token][dModel] The whole output of the one block that probes read. */
  readonly probeResidual: Float32Array;
  /** [layer] In a mixture of experts, those that each token was routed to. */
  readonly experts: readonly (Routing | undefined)[];
  /** [position] What the model expected to come after it. */
  readonly predictions: readonly Prediction[];
}

export interface Routing {
  perToken: number;
  /** [token][perToken], the router's first choice first. */
  ids: Int32Array;
}

/** One layer's queries and keys, and the statistics of the attention pattern that they give. */
export class AttentionRecord {
  private readonly scoring: Scoring;

  constructor(
    /** The layer's number in the model. */
    readonly index: number,
    readonly shape: LayerShape,
    private readonly buffer: AttentionBuffer,
  ) {
    this.scoring = scoringOf(shape);
  }

  /** Recomputes the pattern as [head][query `first` to `end`][`end` keys], valid until the next kernel runs. */
  pattern(first: number, end: number, firstHead = 0, headCount = this.shape.heads): Float32Array {
    return this.buffer.pattern(this.scoring, first, end, firstHead, headCount);
  }

  /** The same queries and keys under another mechanism. Only `pattern` differs. */
  under(mechanism: LayerMechanism | undefined): AttentionRecord {
    return new AttentionRecord(this.index, { ...this.shape, mechanism }, this.buffer);
  }

  /** [key] The attention that each has received from all queries. */
  columnSums(head: number, length: number): Float64Array {
    return this.buffer.columnSums(head, length);
  }

  /** [query] */
  rowStatistic(name: RowStatistic, head: number, length: number): Float32Array {
    return this.buffer.rowStatistic(name, head, length);
  }

  /** [token][head][headDim], after any norm and RoPE. */
  queries(length: number): Float32Array {
    return this.buffer.queries(length);
  }

  /** [token][kvHead][headDim], after any norm and RoPE. */
  keys(length: number): Float32Array {
    return this.buffer.keys(length);
  }
}

/** Of every token but the first. */
export function logprobsOf({ predictions, length }: Trace): number[] {
  return predictions.slice(0, length - 1).map(({ logprob }) => logprob);
}

/** Over all layers. */
export function headCount({ attentionLayers }: Trace): number {
  return attentionLayers.reduce((count, { shape }) => count + shape.heads, 0);
}

/** Applies a measure to every head, giving [layer][head]. A layer without attention has an empty list. */
export function perHead<T>({ layers }: Trace, measure: (layer: AttentionRecord, head: number) => T): T[][] {
  return layers.map((layer) => Array.from({ length: layer?.shape.heads ?? 0 }, (_, head) => measure(layer!, head)));
}
