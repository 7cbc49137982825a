import type { LayerMechanism } from '../../protocol/mechanisms';
import type { ActivationName } from '../backend/ops';

/** Rotary position embeddings. */
export interface Rope {
  /** The angle per position of each pair of dimensions, in float32 as transformers has them. */
  frequencies: Float32Array;
  /** YaRN multiplies the rotated queries and keys by this. */
  attentionFactor?: number;
  /** The context that YaRN stretches to, which a config may leave out of its own. */
  contextLength?: number;
}

export interface LayerConfig {
  /** How many keys a query sees, its own included; null for all. */
  window: number | null;
  /** What q . k is multiplied by. */
  scale: number;
  /** Scores become softcap * tanh(score / softcap). */
  softcap?: number;
  rope: Rope | null;
  /** Absent for softmax. Parameters that come from weights are known once those are loaded. */
  mechanism?: LayerMechanism;
}

export interface Sizes {
  layerCount: number;
  dModel: number;
  heads: number;
  kvHeads: number;
  headDim: number;
  dMlp: number;
  vocabSize: number;
  contextLength: number;
}

/** Which of the decoder's optional parts a model has. */
export interface OptionalParts {
  /** Layer norm, not RMS norm. */
  layerNorm?: boolean;
  learnedPositions?: boolean;
  /** Embeddings are multiplied by the square root of dModel. */
  scaledEmbeddings?: boolean;
  /** Each head's query and key is normalised. */
  qkNorm?: boolean;
  /** That norm spans all heads at once. */
  qkNormAcrossHeads?: boolean;
  /** The outputs of attention and of the MLP are normalised too. */
  sandwichNorm?: boolean;
  /** And their inputs are not. */
  postNormOnly?: boolean;
  gatedMlp?: boolean;
  /** The MLP reads the block's input instead of attention's result. */
  parallelResidual?: boolean;
}

export interface ModelConfig extends Sizes, OptionalParts {
  epsilon: number;
  activation: ActivationName;
  layers: LayerConfig[];
  /** Logits become logitSoftcap * tanh(logit / logitSoftcap). */
  logitSoftcap?: number;
  /** Its blocks are attention alone, and it has no norms. `headDim` is the size of a value. */
  multiscreen?: { keyDim: number; windowThreshold: number; trainingLength: number };
  consensus?: { window: number; rank: number; edgeWidth: number };
}

export const MAX_LAYERS = 1024;
export const MAX_HEAD_DIM = 1024;
/** The kernels' scratch and staging areas are sized for these. */
export const MAX_WIDTH = 60_000;
export const MAX_TOKENS = 131_072;
/** A differential head keeps two blocks of scores in the same area. */
export const MAX_PAIRED_TOKENS = MAX_TOKENS / 2;
