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
const LAYERS_OF_27B = 62;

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
  const global = ropeFromJson(globalParameters, sizes.headDim, json.positive('rope_theta', GLOBAL_BASE));
  const rope = ropeFromJson(
    byType.section('sliding_attention'),
    sizes.headDim,
    json.positive('rope_local_base_freq', LOCAL_BASE),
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

function fromGguf(metadata: ConfigReader, sizes: Sizes): ModelConfig {
  refuseIfSet(metadata, 'attn_logit_softcapping', 'final_logit_softcapping');
  const rope = plainRope(sizes.headDim, metadata.positive('rope.freq_base_swa', LOCAL_BASE));
  const period = metadata.count('attention.sliding_window_pattern', PERIOD);
  const window = metadata.count('attention.sliding_window');
  // The file does not state the scale, and the 27B model alone takes it from width / heads.
  const scale = (sizes.layerCount === LAYERS_OF_27B ? sizes.dModel / sizes.heads : sizes.headDim) ** -0.5;
  const global = ropeFromGguf(metadata, sizes.headDim, GLOBAL_BASE);
  return {
    ...sizes,
    ...PARTS,
    epsilon: metadata.positive('attention.layer_norm_rms_epsilon'),
    activation: 'gelu-tanh',
    layers: layersOf(sizes, global, (layer) => ((layer + 1) % period !== 0 ? { scale, window, rope } : { scale })),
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
