import { InputError } from '../../../protocol/errors';
import type { ConfigReader } from '../../formats/config-reader';
import type { Rope } from '../../transformer/config';
import { plainRope } from '../../transformer/rope';

// Reads RoPE's base and scaling from a config file or from GGUF metadata.

function unsupported(scheme: string, path: string): InputError {
  return new InputError(`The RoPE scheme "${scheme}" (${path}) is not supported; plain, linear and llama3 are.`);
}

/** `parameters` is `rope_parameters` (transformers 5) or `rope_scaling` (4, where the base lies outside it). */
export function ropeFromJson(parameters: ConfigReader, dimensions: number, base: number): Rope {
  const rope = plainRope(dimensions, parameters.positive('rope_theta', base));
  const scheme = parameters.text('rope_type', parameters.text('type', 'default'));
  if (scheme === 'default') return rope;
  if (scheme !== 'linear' && scheme !== 'llama3') throw unsupported(scheme, parameters.path);
  const factor = parameters.positive('factor');
  if (scheme === 'linear') return rope.map((frequency) => frequency / factor);
  // Llama 3 slows the pairs that turn fewer than `low` times in the original context, and blends up to `high` turns.
  const [low, high] = [parameters.positive('low_freq_factor'), parameters.positive('high_freq_factor')];
  const context = parameters.positive('original_max_position_embeddings');
  return rope.map((frequency) => {
    const kept = Math.min(1, Math.max(0, ((context * frequency) / (2 * Math.PI) - low) / (high - low)));
    return frequency * (kept + (1 - kept) / factor);
  });
}

export function ropeParameters(config: ConfigReader): ConfigReader {
  return config.section(config.has('rope_scaling') ? 'rope_scaling' : 'rope_parameters');
}

/** Llama 3's scaling is not among these keys: GGUF stores it as a tensor, which the weights apply. */
export function ropeFromGguf(metadata: ConfigReader, dimensions: number, base: number): Rope {
  const rope = plainRope(
    metadata.count('rope.dimension_count', dimensions, dimensions),
    metadata.positive('rope.freq_base', base),
  );
  const scheme = metadata.text('rope.scaling.type', 'linear');
  if (scheme === 'none') return rope;
  if (scheme !== 'linear') throw unsupported(scheme, metadata.path);
  const factor = metadata.positive('rope.scaling.factor', metadata.positive('rope.scale_linear', 1));
  return rope.map((frequency) => frequency / factor);
}
