// Llama's outline around another attention: two public layouts, and the one that `headlight lab` writes.

import { InputError } from '../../../protocol/errors';
import {
  layerMechanismSchema,
  TRAINED_LABELS,
  weightlessMechanism,
  type LayerMechanism,
} from '../../../protocol/mechanisms';
import { requireVersion } from '../../../protocol/stored';
import type { ConfigReader } from '../../formats/config-reader';
import { MAX_PAIRED_TOKENS, MAX_WIDTH, type LayerConfig, type ModelConfig } from '../../transformer/config';
import { refuseIfSet, type Family } from './family';
import { LLAMA_LAYOUT, llamaFromJson } from './llama';

export const LAB_MODEL_VERSION = 1;

function withLayers(config: ModelConfig, change: (layer: number) => Partial<LayerConfig>): ModelConfig {
  return { ...config, layers: config.layers.map((layer, index) => ({ ...layer, ...change(index) })) };
}

/** transformers counts softmax maps as heads. We count their pairs, so that a head has one signed map. */
export const diffLlama: Family = {
  name: 'DiffLlama',
  folder: {
    ...LLAMA_LAYOUT,
    modelTypes: ['diffllama'],
    quirks: { halvesApart: true },
    config(json) {
      const maps = llamaFromJson(json.withDefaults({ rms_norm_eps: 1e-5 }));
      if (maps.kvHeads % 2 !== 0)
        throw new InputError(`In ${json.path}, ${maps.kvHeads} key-value heads cannot be paired.`);
      const pairs = { heads: maps.heads / 2, kvHeads: maps.kvHeads / 2, headDim: 2 * maps.headDim };
      const contextLength = Math.min(maps.contextLength, MAX_PAIRED_TOKENS);
      return withLayers({ ...maps, ...pairs, contextLength }, () => ({ mechanism: { name: 'differential' } }));
    },
  },
};

/** The layout of flash-linear-attention's "transformer", in which the Softpick paper's matched pair is published. */
export const flame: Family = {
  name: 'FLA Transformer',
  folder: {
    modelTypes: ['transformer'],
    blocks: 'layers',
    tensors: {
      ...LLAMA_LAYOUT.tensors,
      token_embd: 'embeddings',
      attn_norm: 'attn_norm',
      attn_q: 'attn.q_proj',
      attn_k: 'attn.k_proj',
      attn_v: 'attn.v_proj',
      attn_output: 'attn.o_proj',
      ffn_norm: 'mlp_norm',
    },
    config(json) {
      refuseIfSet(json, 'qk_norm', 'window_size');
      const implementation = json.text('attn_impl', 'parallel_attn');
      const match = /^(?:parallel|naive|flash)_(softpick_)?attn$/.exec(implementation);
      if (!match) throw new InputError(`The attention "${implementation}" (${json.path}) is not supported.`);
      const mlpWidth =
        256 * Math.ceil(Math.floor((json.count('hidden_size') * json.positive('hidden_ratio', 4) * 2) / 3) / 256);
      const config = llamaFromJson(
        json.withOverrides({
          num_attention_heads: json.count('num_heads'),
          num_key_value_heads: json.get('num_kv_heads'),
          intermediate_size: json.count('intermediate_size', mlpWidth),
          rms_norm_eps: json.positive('norm_eps', 1e-6),
        }),
      );
      return withLayers(config, () => (match[1] ? { mechanism: { name: 'softpick' } } : {}));
    },
  },
};

function labLayer(attention: string, layer: number, layerCount: number): LayerMechanism | undefined {
  if (attention === 'hybrid') return 2 * layer < layerCount ? undefined : { name: 'consensus' };
  return Object.hasOwn(TRAINED_LABELS, attention)
    ? layerMechanismSchema.parse({ name: attention })
    : weightlessMechanism(attention);
}

function labFromJson(json: ConfigReader): ModelConfig {
  requireVersion(json.path, 'headlight.model', json.get('headlight_version') ?? null, LAB_MODEL_VERSION);
  const attention = json.text('attention');
  if (attention === 'differential')
    throw new InputError(`In ${json.path}, "differential" needs the model type diffllama.`);
  const plain = llamaFromJson(json);
  const config = withLayers(plain, (layer) => ({ mechanism: labLayer(attention, layer, plain.layerCount) }));
  const hasOwnShape = attention === 'multiscreen' || config.layers.at(-1)!.mechanism?.name === 'consensus';
  if (!hasOwnShape) return config;
  if (config.kvHeads !== config.heads)
    throw new InputError(`In ${json.path}, ${attention} cannot share key-value heads.`);
  if (attention === 'multiscreen') {
    const multiscreen = {
      keyDim: json.count('key_dim', undefined, config.headDim),
      windowThreshold: json.positive('window_threshold'),
      trainingLength: json.count('training_length'),
    };
    return withLayers({ ...config, multiscreen }, () => ({ scale: 1, rope: null }));
  }
  if (config.heads * config.headDim !== config.dModel)
    throw new InputError(`In ${json.path}, the heads of consensus must add up to the width.`);
  const consensus = {
    window: json.count('consensus_window', undefined, config.headDim - 1),
    rank: json.count('consensus_rank', undefined, 64),
    edgeWidth: json.count('edge_width', undefined, MAX_WIDTH),
  };
  return withLayers({ ...config, consensus }, (layer) =>
    config.layers[layer]!.mechanism ? { scale: 1, window: consensus.window + 1 } : {},
  );
}

/** Its own model type keeps other tools from silently running these weights with softmax. */
export const lab: Family = {
  name: 'Headlight lab',
  folder: { ...LLAMA_LAYOUT, modelTypes: ['headlight'], config: labFromJson },
};
