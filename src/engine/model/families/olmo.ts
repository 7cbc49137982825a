// OLMo 2 and 3: norms come after attention and the MLP, not before, and QK-norm spans all heads at once.

import type { ConfigReader } from '../../formats/config-reader';
import type { ModelConfig, OptionalParts, Sizes } from '../../transformer/config';
import { plainRope } from '../../transformer/rope';
import { isSliding, layersOf, type Family } from './family';
import { LLAMA_LAYOUT, llamaFromGguf, llamaFromJson } from './llama';
import { ropeFromJson } from './rope-config';

const PARTS: OptionalParts = { postNormOnly: true, sandwichNorm: true, qkNorm: true, qkNormAcrossHeads: true };
/** In OLMo 3 every fourth layer is global. The others have a window, and RoPE without YaRN. */
const slidesByRule = (layer: number): boolean => (layer + 1) % 4 !== 0;
const OLMO3_BASE = 500_000;

function fromJson(json: ConfigReader): ModelConfig {
  const config = { ...llamaFromJson(json.withDefaults({ rms_norm_eps: 1e-5 })), ...PARTS };
  if (json.text('model_type') === 'olmo2') return config;
  const [byType, base] = [json.section('rope_parameters'), json.positive('rope_theta', OLMO3_BASE)];
  const ropeOf = (parameters: ConfigReader): ReturnType<typeof ropeFromJson> =>
    ropeFromJson(parameters, config.headDim, base, config.contextLength);
  const global = ropeOf(
    json.has('rope_scaling')
      ? json.section('rope_scaling')
      : byType.has('full_attention')
        ? byType.section('full_attention')
        : byType,
  );
  const local = {
    window: json.count('sliding_window', 4096),
    rope: byType.has('sliding_attention')
      ? ropeOf(byType.section('sliding_attention'))
      : plainRope(config.headDim, byType.positive('rope_theta', base)),
  };
  return {
    ...config,
    layers: layersOf(config, global, (layer) => (isSliding(json, layer, slidesByRule(layer)) ? local : {})),
  };
}

function fromGguf(metadata: ConfigReader, sizes: Sizes): ModelConfig {
  const config = { ...llamaFromGguf(metadata, sizes), ...PARTS };
  const pattern = metadata.get('attention.sliding_window_pattern');
  const slides = (layer: number): boolean => (Array.isArray(pattern) ? Boolean(pattern[layer]) : slidesByRule(layer));
  const rope = plainRope(
    sizes.headDim,
    metadata.positive('rope.freq_base_swa', metadata.positive('rope.freq_base', 10_000)),
  );
  return {
    ...config,
    layers: config.layers.map((own, layer) =>
      own.window && slides(layer) ? { ...own, rope } : { ...own, window: null },
    ),
  };
}

export const olmo: Family = {
  name: 'OLMo',
  folder: {
    modelTypes: ['olmo2', 'olmo3'],
    config: fromJson,
    blocks: LLAMA_LAYOUT.blocks,
    tensors: {
      ...LLAMA_LAYOUT.tensors,
      post_attention_norm: 'post_attention_layernorm',
      post_ffw_norm: 'post_feedforward_layernorm',
    },
  },
  gguf: { architecture: 'olmo2', config: fromGguf },
};
