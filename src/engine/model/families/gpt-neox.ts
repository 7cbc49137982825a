import type { ConfigReader } from '../../formats/config-reader';
import type { ModelConfig } from '../../transformer/config';
import { activationFromJson, layersOf, sizesFromJson, type Family } from './family';
import { ropeFromGguf, ropeFromJson, ropeParameters } from './rope-config';

function fromJson(json: ConfigReader): ModelConfig {
  const sizes = sizesFromJson(json);
  const parameters = ropeParameters(json);
  const share = parameters.positive(
    'partial_rotary_factor',
    json.positive('rotary_pct', json.positive('partial_rotary_factor', 0.25)),
  );
  const base = json.positive('rotary_emb_base', json.positive('rope_theta', 10_000));
  return {
    ...sizes,
    layerNorm: true,
    parallelResidual: json.flag('use_parallel_residual', true),
    epsilon: json.positive('layer_norm_eps', 1e-5),
    activation: activationFromJson(json, 'hidden_act', 'gelu'),
    layers: layersOf(
      sizes,
      ropeFromJson(parameters, Math.floor(sizes.headDim * Math.min(share, 1)), base, sizes.contextLength),
    ),
  };
}

export const gptNeox: Family = {
  name: 'GPT-NeoX',
  folder: {
    modelTypes: ['gpt_neox'],
    config: fromJson,
    blocks: 'layers',
    tensors: {
      token_embd: 'embed_in',
      output_norm: 'final_layer_norm',
      output: 'embed_out',
      attn_norm: 'input_layernorm',
      attn_qkv: 'attention.query_key_value',
      attn_output: 'attention.dense',
      ffn_norm: 'post_attention_layernorm',
      ffn_up: 'mlp.dense_h_to_4h',
      ffn_down: 'mlp.dense_4h_to_h',
    },
    quirks: { qkvByHead: true },
  },
  gguf: {
    architecture: 'gptneox',
    config: (metadata, sizes) => ({
      ...sizes,
      layerNorm: true,
      parallelResidual: metadata.flag('use_parallel_residual', true),
      epsilon: metadata.positive('attention.layer_norm_epsilon'),
      activation: 'gelu',
      layers: layersOf(sizes, ropeFromGguf(metadata, sizes.headDim, 10_000)),
    }),
  },
};
