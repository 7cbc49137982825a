// What an attention mechanism is. Inference, the swap and training all use it through this one interface.

import type { Tensor2D, Tensor4D } from '@tensorflow/tfjs-core';
import type { ModelConfig } from '../model/config';

export type Row = Float32Array | Float64Array;

/** A row with what the loss says about it, and the places for its gradients. */
export interface Backward {
  scores: Row;
  weights: Row;
  /** By the weights. */
  upstream: Row;
  parameters: ArrayLike<number>;
  /** Overwritten. */
  byScores: Row;
  /** Added to. */
  byParameters: Row;
}

/** From one query's scores to its weights. A row holds only the visible keys, oldest first, so no rule needs a mask. */
export interface Rule {
  /** A head's two halves each score the keys, and `scores` holds one half's row after the other's. */
  paired?: true;
  weigh(scores: Row, weights: Row, parameters: ArrayLike<number>): void;
  differentiate(row: Backward): void;
  /** The same for whole causal maps [..., T, T] with their gradient, where tensors are faster than rows. */
  weighMaps?(scores: Tensor4D): Tensor4D;
}

/** A weight that only this mechanism has. It starts as `start`, or as Gaussian noise of that `deviation`. */
export interface OwnWeight {
  shape: number[];
  deviation?: number;
  start?: (index: number) => number;
}

export interface Layer {
  index: number;
  config: ModelConfig;
  /** One of the mechanism's own weights. A vector is one row. */
  own: (name: string) => Tensor2D;
  training: boolean;
}

/** The rows in hand, and how they meet the tokens before them. */
export interface Rows {
  positions: readonly number[];
  /** q is [rows x heads * headDim], k and v are [rows x kvHeads * headDim]. Returns the shape of q. */
  attend(q: Tensor2D, k: Tensor2D, v: Tensor2D): Tensor2D;
  /** For each row, the row of `x` that came `distance` tokens earlier, or zeros. `record` must get the same `x`. */
  earlier(x: Tensor2D, distance: number): Tensor2D;
  /** For heads that computed `output` themselves. A trace calls `describe` for queries and keys that give their maps. */
  record(x: Tensor2D, output: Tensor2D, describe: () => [q: Tensor2D, k: Tensor2D]): Tensor2D;
}

export interface Mechanism {
  rule: Rule;
  /** Whether a weight can be negative. */
  signed?(parameters: ArrayLike<number>): boolean;
  /** By their names inside a block. */
  weights?(config: ModelConfig): Record<string, OwnWeight>;
  /** [heads x any] What the rule gets for each head. */
  parameters?(layer: Layer): Tensor2D;
  /** Changes the heads' outputs before their projection. */
  finish?(attended: Tensor2D, layer: Layer): Tensor2D;
  /** Takes the place of the four projections and of attention between them. */
  mix?(x: Tensor2D, layer: Layer, rows: Rows): Tensor2D;
}
