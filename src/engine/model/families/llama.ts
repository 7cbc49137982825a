// Llama, and the families that differ from it by a window or a norm.

import type { ConfigReader } from '../../formats/config-reader';
import type { ModelConfig, Sizes } from '../../transformer/config';
import { activationFromJson, isSliding, layersOf, refuseIfSet, sizesFromJson, type Family } from './family';
import { ropeFromGguf, ropeFromJson, ropeParameters } from './rope-config';

export const LLAMA_LAYOUT = {
  blocks: 'layers',
  tensors: {
    token_embd: 'embed_tokens',
    output_norm: 'norm',
    output: 'lm_head',
    attn_norm: 'input_layernorm',
    attn_q: 'self_attn.q_proj',
    attn_k: 'self_attn.k_proj',
    attn_v: 'self_attn.v_proj',
    attn_q_norm: 'self_attn.q_norm',
    attn_k_norm: 'self_attn.k_norm',
    attn_output: 'self_attn.o_proj',
    ffn_norm: 'post_attention_layernorm',
    ffn_gate: 'mlp.gate_proj',
    ffn_up: 'mlp.up_proj',
    ffn_down: 'mlp.down_proj',
  },
};

export function llamaFromJson(
  json: ConfigReader,
  windowOf: (layer: number) => number | null = () => null,
): ModelConfig {
  const sizes = sizesFromJson(json);
  const rope = ropeFromJson(
    ropeParameters(json),
    sizes.headDim,
    json.positive('rope_theta', 10_000),
    sizes.contextLength,
  );
  return {
    ...sizes,
    gatedMlp: true,
    epsilon: json.positive('rms_norm_eps', 1e-6),
    activation: activationFromJson(json, 'hidden_act', 'silu'),
    layers: layersOf(sizes, rope, (layer) => ({ window: windowOf(layer) })),
  };
}

export function llamaFromGguf(metadata: ConfigReader, sizes: Sizes): ModelConfig {
  refuseIfSet(metadata, 'expert_count');
  const window = metadata.get('attention.sliding_window') ? metadata.count('attention.sliding_window') : null;
  return {
    ...sizes,
    gatedMlp: true,
    epsilon: metadata.positive('attention.layer_norm_rms_epsilon'),
    activation: 'silu',
    layers: layersOf(sizes, ropeFromGguf(metadata, sizes.headDim, 10_000), () => ({ window })),
  };
}

/** An absent `sliding_window` means 4,096; a null one means none. */
function slidingWindow(json: ConfigReader): number | null {
  return json.values.sliding_window === null ? null : json.count('sliding_window', 4096);
}

function qwenFromJson(json: ConfigReader): ModelConfig {
  const window = json.flag('use_sliding_window', false) ? slidingWindow(json) : null;
  const fullLayers = Number(json.get('max_window_layers') ?? 28);
  return llamaFromJson(json, (layer) => (isSliding(json, layer, layer >= fullLayers) ? window : null));
}

export const llama: Family = {
  name: 'Llama',
  folder: { ...LLAMA_LAYOUT, modelTypes: ['llama'], config: (json) => llamaFromJson(json) },
  gguf: { architecture: 'llama', config: llamaFromGguf, quirks: { interleavedRope: true } },
};

/** Its GGUF files call themselves `llama`. */
export const mistral: Family = {
  name: 'Mistral',
  folder: {
    ...LLAMA_LAYOUT,
    modelTypes: ['mistral'],
    config: (json) => llamaFromJson(json, (layer) => (isSliding(json, layer, true) ? slidingWindow(json) : null)),
  },
};

export const qwen2: Family = {
  name: 'Qwen2',
  folder: {
    ...LLAMA_LAYOUT,
    modelTypes: ['qwen2', 'qwen2_vl', 'qwen2_vl_text', 'qwen2_5_vl', 'qwen2_5_vl_text'],
    config: qwenFromJson,
  },
  gguf: { architecture: 'qwen2', config: llamaFromGguf },
};

export const qwen3: Family = {
  name: 'Qwen3',
  folder: {
    ...LLAMA_LAYOUT,
    modelTypes: ['qwen3', 'qwen3_vl_text'],
    config: (json) => ({ ...qwenFromJson(json.withDefaults({ head_dim: 128 })), qkNorm: true }),
  },
  gguf: { architecture: 'qwen3', config: (metadata, sizes) => ({ ...llamaFromGguf(metadata, sizes), qkNorm: true }) },
};
