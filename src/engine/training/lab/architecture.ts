// Matched small models, as the config.json that each is saved with. Softmax is a plain Llama and Differential a DiffLlama,
// which transformers can open too.

import { InputError } from '../../../protocol/errors';
import type { LabSettings } from '../../../protocol/lab';
import { TRAINED_LABELS, weightlessMechanism } from '../../../protocol/mechanisms';
import { LAB_MODEL_VERSION } from '../../model/families/other-attention';

/** Well past any training length, so that a model can be tried on longer texts. */
const CONTEXT_LENGTH = 4096;

export function labConfig(attention: string, settings: LabSettings, vocabSize: number): Record<string, unknown> {
  const { layers, width, heads, length } = settings;
  if (!Object.hasOwn(TRAINED_LABELS, attention)) weightlessMechanism(attention);
  const headDim = width / heads;
  if (headDim % 2 !== 0 || headDim < 4 || (attention === 'differential' && heads % 2 !== 0)) {
    throw new InputError(
      `A width of ${width} does not make ${heads} heads: each needs an even size of at least 4, and Differential an even number of them.`,
    );
  }
  const llama = {
    vocab_size: vocabSize,
    hidden_size: width,
    intermediate_size: 2 * width,
    num_hidden_layers: layers,
    num_attention_heads: heads,
    num_key_value_heads: heads,
    max_position_embeddings: Math.max(CONTEXT_LENGTH, 4 * length + 1),
    rms_norm_eps: 1e-5,
    tie_word_embeddings: true,
    eos_token_id: null,
  };
  if (attention === 'softmax') return { model_type: 'llama', ...llama };
  if (attention === 'differential') return { model_type: 'diffllama', ...llama };
  const custom = { model_type: 'headlight', headlight_version: LAB_MODEL_VERSION, attention, ...llama };
  if (attention === 'multiscreen') {
    // A block of the others has 10 width^2 weights, and a tile has 8 width * headDim.
    const tiles = Math.round((10 * heads) / 8);
    const sizes = { num_attention_heads: tiles, num_key_value_heads: tiles, key_dim: headDim, head_dim: 2 * headDim };
    return { ...custom, ...sizes, window_threshold: length, training_length: length, tie_word_embeddings: false };
  }
  // At rank 4, edge networks a third as wide as the model have as many weights as queries and keys.
  const consensus = { consensus_window: 2, consensus_rank: 4, edge_width: Math.round(width / 3) };
  return attention === 'consensus' || attention === 'hybrid' ? { ...custom, ...consensus } : custom;
}
