// What an attention mechanism is. Inference, the swap and training all use it through this one interface.
// Scores are scaled q . k products; the pattern is what the normaliser, such as softmax, makes of them.

import type { Tensor2D, Tensor4D } from '@tensorflow/tfjs-core';
import type { FloatArray } from '../../core/numbers';
import type { ModelConfig } from '../config';

/** One query's forward values, and the gradients of the loss with respect to them. */
export interface BackwardBuffers {
  scores: FloatArray;
  pattern: FloatArray;
  dPattern: FloatArray;
  parameters: ArrayLike<number>;
  /** Overwritten. */
  dScores: FloatArray;
  /** Accumulated into. */
  dParameters: FloatArray;
}

/** From one query's scores to its pattern. They hold only the visible keys, oldest first, so no causal mask is needed. */
export interface Normaliser {
  /** Each half of a head scores the keys, and `scores` holds the first half's and then the second's. */
  differential?: true;
  forward(scores: FloatArray, pattern: FloatArray, parameters: ArrayLike<number>): void;
  backward(buffers: BackwardBuffers): void;
  /** A differentiable `forward` over [batch, heads, T, T] with the causal mask, where tensors are faster than loops. */
  forwardBatch?(scores: Tensor4D): Tensor4D;
}

/** A weight to train. It is initialised by `start`, or else as Gaussian noise with that standard `deviation`. */
export interface WeightSpec {
  shape: number[];
  deviation?: number;
  start?: (index: number) => number;
}

export interface LayerContext {
  index: number;
  config: ModelConfig;
  /** One of the mechanism's `extraWeights`. A vector is one row. */
  extraWeight: (name: string) => Tensor2D;
  training: boolean;
}

/** How the T positions of a batch reach earlier tokens: through the KV cache in inference, within the batch in training. */
export interface AttentionContext {
  positions: readonly number[];
  /** In training on masked texts of this length, tokens see later ones too, and `earlier` takes negative distances. */
  bidirectional?: { length: number };
  /** Causal attention. q and the result are [T x heads * headDim]; k and v are [T x kvHeads * headDim]. */
  attend: (q: Tensor2D, k: Tensor2D, v: Tensor2D) => Tensor2D;
  /** `x` shifted back by `distance` tokens, with zeros before the sequence starts. `record` must get the same `x`. */
  earlier: (x: Tensor2D, distance: number) => Tensor2D;
  /**
   * For a token mixer that computed its heads' output `z` without attention. It caches `x` and returns `z`.
   * `describe` gives queries and keys whose products are the mixer's pattern, for the trace.
   */
  record: (x: Tensor2D, z: Tensor2D, describe: () => [q: Tensor2D, k: Tensor2D]) => Tensor2D;
}

export interface Mechanism {
  normaliser: Normaliser;
  /** Whether the pattern can be negative. */
  signed?(parameters: ArrayLike<number>): boolean;
  /** The weights that only this mechanism has, by their names inside a block. */
  extraWeights?(config: ModelConfig): Record<string, WeightSpec>;
  /** [heads x any] The normaliser's parameters for each head, such as entmax's alpha. */
  parameters?(layer: LayerContext): Tensor2D;
  /** A norm on each head's output, before the output projection. */
  normaliseHeads?(z: Tensor2D, layer: LayerContext): Tensor2D;
  /** A token mixer that replaces the four projections and the attention between them. */
  mixTokens?(x: Tensor2D, layer: LayerContext, context: AttentionContext): Tensor2D;
}
