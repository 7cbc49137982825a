// Reads RoPE's base and scaling from a config file or from GGUF metadata.

import { InputError, UnsupportedError } from '../../../protocol/errors';
import type { ConfigReader } from '../../formats/config-reader';
import type { Rope } from '../../transformer/config';
import { plainRope, rescaledRope, yarnAttentionFactor, yarnRope } from '../../transformer/rope';

function unsupported(scheme: string, path: string): InputError {
  return new UnsupportedError(
    `The RoPE scheme "${scheme}" (${path}) is not supported; plain, linear, dynamic, llama3 and yarn are.`,
  );
}

/**
 * `parameters` is `rope_parameters` (transformers 5) or `rope_scaling` (4, where the base lies outside it).
 * `contextLength` is the config's `max_position_embeddings`.
 */
export function ropeFromJson(
  parameters: ConfigReader,
  dimensions: number,
  fallbackBase: number,
  contextLength: number,
): Rope {
  const base = parameters.positive('rope_theta', fallbackBase);
  const rope = plainRope(dimensions, base);
  const scheme = parameters.text('rope_type', parameters.text('type', 'default'));
  const originalContext = (): number => parameters.positive('original_max_position_embeddings', contextLength);
  switch (scheme) {
    // Dynamic NTK scaling changes nothing until a text outgrows the context, and such a text is refused.
    // Multimodal RoPE changes nothing for text, whose three axes have the same position.
    case 'mrope':
    case 'dynamic':
    case 'default':
      return rope;
    case 'linear':
      return rescaledRope(rope, (frequency) => frequency / parameters.positive('factor'));
    case 'llama3': {
      // Pairs that turn fewer than `low` times in the original context are slowed, with a blend up to `high` turns.
      const [low, high] = [parameters.positive('low_freq_factor'), parameters.positive('high_freq_factor')];
      return rescaledRope(rope, (frequency) => {
        const kept = Math.min(1, Math.max(0, ((originalContext() * frequency) / (2 * Math.PI) - low) / (high - low)));
        return frequency * (kept + (1 - kept) / parameters.positive('factor'));
      });
    }
    case 'yarn': {
      const factor = parameters.positive('factor', contextLength / originalContext());
      const by = (key: string): number => yarnAttentionFactor(factor, parameters.positive(key));
      const hasRatio = parameters.get('mscale') && parameters.get('mscale_all_dim');
      return yarnRope(dimensions, base, {
        factor,
        originalContext: originalContext(),
        betaFast: parameters.positive('beta_fast', 32),
        betaSlow: parameters.positive('beta_slow', 1),
        truncate: parameters.flag('truncate', true),
        attentionFactor: parameters.positive(
          'attention_factor',
          hasRatio ? by('mscale') / by('mscale_all_dim') : yarnAttentionFactor(factor),
        ),
      });
    }
    default:
      throw unsupported(scheme, parameters.path);
  }
}

export function ropeParameters(config: ConfigReader): ConfigReader {
  const parameters = config.section(config.has('rope_scaling') ? 'rope_scaling' : 'rope_parameters');
  const key = 'original_max_position_embeddings';
  return config.has(key) ? parameters.withOverrides({ [key]: config.get(key) }) : parameters;
}

/** Llama 3's scaling is not among these keys: GGUF stores it as a tensor, which the weights apply. */
export function ropeFromGguf(metadata: ConfigReader, headDim: number, fallbackBase: number, fallbackFactor = 1): Rope {
  const dimensions = metadata.count('rope.dimension_count', headDim, headDim);
  const base = metadata.positive('rope.freq_base', fallbackBase);
  const scaling = metadata.under('rope.scaling.');
  const scheme = scaling.text('type', 'linear');
  if (scheme === 'none') return plainRope(dimensions, base);
  const factor = scaling.positive('factor', metadata.positive('rope.scale_linear', fallbackFactor));
  if (scheme === 'linear') return rescaledRope(plainRope(dimensions, base), (frequency) => frequency / factor);
  if (scheme !== 'yarn') throw unsupported(scheme, metadata.path);
  return yarnRope(dimensions, base, {
    factor,
    originalContext: scaling.count('original_context_length', metadata.count('context_length')),
    betaFast: scaling.positive('yarn_beta_fast', 32),
    betaSlow: scaling.positive('yarn_beta_slow', 1),
    truncate: true,
    attentionFactor: scaling.positive('attn_factor', 1) * yarnAttentionFactor(factor),
  });
}
