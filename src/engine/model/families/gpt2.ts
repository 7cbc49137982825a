import type { ConfigReader } from '../../formats/config-reader';
import type { ModelConfig, OptionalParts } from '../../transformer/config';
import { activationFromJson, layersOf, refuseIfSet, sizesFromJson, type Family } from './family';

const PARTS: OptionalParts = { layerNorm: true, learnedPositions: true };

function fromJson(json: ConfigReader): ModelConfig {
  refuseIfSet(json, 'add_cross_attention');
  const sizes = sizesFromJson(
    json.withDefaults({
      hidden_size: json.count('n_embd', 768),
      num_hidden_layers: json.count('n_layer', 12),
      num_attention_heads: json.count('n_head', 12),
      max_position_embeddings: json.count('n_positions', 1024),
      intermediate_size: json.get('n_inner'),
      vocab_size: 50_257,
    }),
  );
  const scale = json.flag('scale_attn_weights', true) ? sizes.headDim ** -0.5 : 1;
  const byDepth = json.flag('scale_attn_by_inverse_layer_idx', false);
  return {
    ...sizes,
    ...PARTS,
    epsilon: json.positive('layer_norm_epsilon', 1e-5),
    activation: activationFromJson(json, 'activation_function', 'gelu_new'),
    layers: layersOf(sizes, null, (layer) => ({ scale: byDepth ? scale / (layer + 1) : scale })),
  };
}

export const gpt2: Family = {
  name: 'GPT-2',
  folder: {
    modelTypes: ['gpt2'],
    config: fromJson,
    blocks: 'h',
    tensors: {
      token_embd: 'wte',
      position_embd: 'wpe',
      output_norm: 'ln_f',
      output: 'lm_head',
      attn_norm: 'ln_1',
      attn_qkv: 'attn.c_attn',
      attn_output: 'attn.c_proj',
      ffn_norm: 'ln_2',
      ffn_up: 'mlp.c_fc',
      ffn_down: 'mlp.c_proj',
    },
    tiedByDefault: true,
    quirks: { transposed: true },
  },
  gguf: {
    architecture: 'gpt2',
    config: (metadata, sizes) => ({
      ...sizes,
      ...PARTS,
      epsilon: metadata.positive('attention.layer_norm_epsilon'),
      activation: 'gelu-tanh',
      layers: layersOf(sizes, null),
    }),
  },
};
