// Phi-3 and Phi-4: Llama with fused matrices, partial RoPE, and in some models LongRoPE.
//
// LongRoPE has one table for texts within the original context and another for longer ones, for all their positions. A KV
// cache cannot change tables halfway, so we run the first, and the original context is the limit.

import { InputError } from '../../../protocol/errors';
import type { ConfigReader } from '../../formats/config-reader';
import type { ModelConfig, Rope } from '../../transformer/config';
import { plainRope, rescaledRope } from '../../transformer/rope';
import { activationFromJson, layersOf, sizesFromJson, type Family } from './family';
import { LLAMA_LAYOUT, llamaFromGguf } from './llama';
import { ropeFromJson, ropeParameters } from './rope-config';

function shortRope(parameters: ConfigReader, plain: Rope, original: number, context: number): Rope {
  const divisors = parameters.numbers('short_factor');
  if (divisors.length !== plain.frequencies.length || !divisors.every((divisor) => divisor > 0))
    throw new InputError(
      `In ${parameters.path}, "short_factor" must hold ${plain.frequencies.length} positive numbers.`,
    );
  const factor = parameters.positive('factor', context / original);
  const usual = factor <= 1 ? 1 : Math.sqrt(1 + Math.log(factor) / Math.log(original));
  return {
    ...rescaledRope(plain, (frequency, pair) => frequency / divisors[pair]!),
    attentionFactor: parameters.positive('attention_factor', usual),
  };
}

function fromJson(json: ConfigReader): ModelConfig {
  const [sizes, parameters] = [sizesFromJson(json), ropeParameters(json)];
  const dimensions = Math.floor(
    sizes.headDim * parameters.positive('partial_rotary_factor', json.positive('partial_rotary_factor', 1)),
  );
  const base = parameters.positive('rope_theta', json.positive('rope_theta', 10_000));
  // Early configs call LongRoPE "su" or "yarn".
  const isLong = parameters.has('short_factor');
  const context = isLong ? parameters.count('original_max_position_embeddings', 4096) : sizes.contextLength;
  const rope = isLong
    ? shortRope(parameters, plainRope(dimensions, base), context, sizes.contextLength)
    : ropeFromJson(parameters, dimensions, base, context);
  const window = json.get('sliding_window') ? json.count('sliding_window') : null;
  return {
    ...sizes,
    contextLength: context,
    gatedMlp: true,
    epsilon: json.positive('rms_norm_eps', 1e-5),
    activation: activationFromJson(json, 'hidden_act', 'silu'),
    layers: layersOf(sizes, rope, () => ({ window })),
  };
}

export const phi3: Family = {
  name: 'Phi-3',
  folder: {
    modelTypes: ['phi3'],
    config: fromJson,
    blocks: LLAMA_LAYOUT.blocks,
    tensors: { ...LLAMA_LAYOUT.tensors, attn_qkv: 'self_attn.qkv_proj', ffn_up: 'mlp.gate_up_proj' },
    quirks: { fusedGateUp: true },
  },
  gguf: {
    architecture: 'phi3',
    // The short table's divisors are a tensor, which the weights apply.
    config(metadata, sizes) {
      const config = llamaFromGguf(metadata, sizes);
      if (!metadata.has('rope.scaling.attn_factor')) return config;
      const rope = { ...config.layers[0]!.rope!, attentionFactor: metadata.positive('rope.scaling.attn_factor') };
      const contextLength = metadata.count('rope.scaling.original_context_length');
      return { ...config, contextLength, layers: config.layers.map((layer) => ({ ...layer, rope })) };
    },
    quirks: { fusedGateUp: true },
  },
};
