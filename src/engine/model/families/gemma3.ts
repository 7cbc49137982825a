import type { ConfigReader } from '../../formats/config-reader';
import type { ModelConfig, OptionalParts, Sizes } from '../../transformer/config';
import { plainRope } from '../../transformer/rope';
import { activationFromJson, isSliding, layersOf, refuseIfSet, sizesFromJson, type Family } from './family';
import { LLAMA_LAYOUT } from './llama';
import { ropeFromGguf, ropeFromJson } from './rope-config';

const PARTS: OptionalParts = { gatedMlp: true, qkNorm: true, sandwichNorm: true, scaledEmbeddings: true };
/** Every sixth layer is global. The others have a window, and their own RoPE base without any scaling. */
const PERIOD = 6;
const LOCAL_BASE = 10_000;
const GLOBAL_BASE = 1_000_000;
const LAYERS_OF_1B = 26;
const LAYERS_OF_27B = 62;
/** The models from 4B up reach their context by linear RoPE scaling, which Ollama's files do not state. */
const LARGER = { layers: [34, 48, LAYERS_OF_27B], context: 131_072, ropeFactor: 8 };

/** The multimodal checkpoints list only what differs from these. */
const JSON_DEFAULTS = {
  vocab_size: 262_208,
  hidden_size: 2304,
  intermediate_size: 9216,
  num_hidden_layers: 26,
  num_attention_heads: 8,
  num_key_value_heads: 4,
  head_dim: 256,
  max_position_embeddings: 131_072,
};

function fromJson(whole: ConfigReader): ModelConfig {
  const json = (whole.has('text_config') ? whole.section('text_config') : whole).withDefaults(JSON_DEFAULTS);
  refuseIfSet(json, 'attn_logit_softcapping', 'final_logit_softcapping', 'use_bidirectional_attention');
  const sizes = sizesFromJson(json);
  const byType = json.section('rope_parameters');
  const globalParameters = json.has('rope_scaling') ? json.section('rope_scaling') : byType.section('full_attention');
  const global = ropeFromJson(
    globalParameters,
    sizes.headDim,
    json.positive('rope_theta', GLOBAL_BASE),
    sizes.contextLength,
  );
  const rope = ropeFromJson(
    byType.section('sliding_attention'),
    sizes.headDim,
    json.positive('rope_local_base_freq', LOCAL_BASE),
    sizes.contextLength,
  );
  const period = json.count('sliding_window_pattern', json.count('_sliding_window_pattern', PERIOD));
  const window = json.count('sliding_window', 4096);
  const scale = json.positive('query_pre_attn_scalar', 256) ** -0.5;
  return {
    ...sizes,
    ...PARTS,
    epsilon: json.positive('rms_norm_eps', 1e-6),
    activation: activationFromJson(json, 'hidden_activation', 'gelu_pytorch_tanh'),
    layers: layersOf(sizes, global, (layer) =>
      isSliding(json, layer, (layer + 1) % period !== 0) ? { scale, window, rope } : { scale },
    ),
  };
}

/** Ollama has a converter of its own, which spells some keys differently and leaves others out. */
export function isFromOllama(metadata: ConfigReader): boolean {
  return (
    metadata.has('block_count') &&
    (metadata.has('rope.local.freq_base') ||
      !metadata.has('attention.layer_norm_rms_epsilon') ||
      Array.isArray(metadata.get('attention.sliding_window_pattern')))
  );
}

function fromGguf(metadata: ConfigReader, sizes: Sizes): ModelConfig {
  refuseIfSet(metadata, 'attn_logit_softcapping');
  // Ollama's files carry Gemma 2's cap on the logits by mistake, and Ollama itself ignores it.
  if (!isFromOllama(metadata) && sizes.layerCount !== LAYERS_OF_1B) refuseIfSet(metadata, 'final_logit_softcapping');
  const localBase = metadata.positive('rope.freq_base_swa', metadata.positive('rope.local.freq_base', LOCAL_BASE));
  const rope = plainRope(sizes.headDim, localBase);
  const pattern = metadata.get('attention.sliding_window_pattern');
  const slides = (layer: number): boolean =>
    Array.isArray(pattern)
      ? Boolean(pattern[layer % pattern.length])
      : (layer + 1) % metadata.count('attention.sliding_window_pattern', PERIOD) !== 0;
  const window = metadata.count('attention.sliding_window');
  // The file does not state the scale, and the 27B model alone takes it from width / heads.
  const scale = (sizes.layerCount === LAYERS_OF_27B ? sizes.dModel / sizes.heads : sizes.headDim) ** -0.5;
  const isLarger = LARGER.layers.includes(sizes.layerCount) || sizes.contextLength === LARGER.context;
  const globalBase = metadata.positive('rope.global.freq_base', GLOBAL_BASE);
  const global = ropeFromGguf(metadata, sizes.headDim, globalBase, isLarger ? LARGER.ropeFactor : 1);
  return {
    ...sizes,
    ...PARTS,
    epsilon: metadata.positive('attention.layer_norm_rms_epsilon', 1e-6),
    activation: 'gelu-tanh',
    layers: layersOf(sizes, global, (layer) => (slides(layer) ? { scale, window, rope } : { scale })),
  };
}

export const gemma3: Family = {
  name: 'Gemma 3',
  folder: {
    modelTypes: ['gemma3_text', 'gemma3'],
    config: fromJson,
    blocks: LLAMA_LAYOUT.blocks,
    tensors: {
      ...LLAMA_LAYOUT.tensors,
      post_attention_norm: 'post_attention_layernorm',
      ffn_norm: 'pre_feedforward_layernorm',
      post_ffw_norm: 'post_feedforward_layernorm',
    },
    tiedByDefault: true,
    quirks: { normsMinusOne: true },
  },
  gguf: { architecture: 'gemma3', config: fromGguf },
};
