// What an attention mechanism is. Inference, the swap and training all use it through this one interface.

import type { Tensor2D, Tensor4D } from '@tensorflow/tfjs-core';
import type { FloatArray } from '../../core/numbers';
import type { ModelConfig } from '../config';

/** A row with what the loss says about it, and the places for its gradients. */
export interface BackwardBuffers {
  scores: FloatArray;
  pattern: FloatArray;
  /** By the weights. */
  dPattern: FloatArray;
  parameters: ArrayLike<number>;
  /** Overwritten. */
  dScores: FloatArray;
  /** Added to. */
  dParameters: FloatArray;
}

/** From one query's scores to its weights. A row holds only the visible keys, oldest first, so no rule needs a mask. */
export interface Normaliser {
  /** A head's two halves each score the keys, and `scores` holds one half's row after the other's. */
  differential?: true;
  forward(scores: FloatArray, weights: FloatArray, parameters: ArrayLike<number>): void;
  backward(row: BackwardBuffers): void;
  /** The same for whole causal maps [..., T, T] with their gradient, where tensors are faster than rows. */
  forwardBatch?(scores: Tensor4D): Tensor4D;
}

/** A weight that only this mechanism has. It starts as `start`, or as Gaussian noise of that `deviation`. */
export interface WeightSpec {
  shape: number[];
  deviation?: number;
  start?: (index: number) => number;
}

export interface LayerContext {
  index: number;
  config: ModelConfig;
  /** One of the mechanism's own weights. A vector is one row. */
  extraWeight: (name: string) => Tensor2D;
  training: boolean;
}

/** The rows in hand, and how they meet the tokens before them. */
export interface AttentionContext {
  positions: readonly number[];
  /** q is [rows x heads * headDim], k and v are [rows x kvHeads * headDim]. Returns the shape of q. */
  attend(q: Tensor2D, k: Tensor2D, v: Tensor2D): Tensor2D;
  /** For each row, the row of `x` that came `distance` tokens earlier, or zeros. `record` must get the same `x`. */
  earlier(x: Tensor2D, distance: number): Tensor2D;
  /** For heads that computed `output` themselves. A trace calls `describe` for queries and keys that give their maps. */
  record(x: Tensor2D, output: Tensor2D, describe: () => [q: Tensor2D, k: Tensor2D]): Tensor2D;
}

export interface Mechanism {
  normaliser: Normaliser;
  /** Whether a weight can be negative. */
  signed?(parameters: ArrayLike<number>): boolean;
  /** By their names inside a block. */
  extraWeights?(config: ModelConfig): Record<string, WeightSpec>;
  /** [heads x any] What the rule gets for each head. */
  parameters?(layer: LayerContext): Tensor2D;
  /** Changes the heads' outputs before their projection. */
  normaliseHeads?(attended: Tensor2D, layer: LayerContext): Tensor2D;
  /** Takes the place of the four projections and of attention between them. */
  mixTokens?(x: Tensor2D, layer: LayerContext, rows: AttentionContext): Tensor2D;
}
