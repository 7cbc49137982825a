// Rotary position embeddings. Each step rounds to float32 where transformers does, since at position 8,000 a
// frequency's last bit already moves the angle by 5e-4.

import { InputError } from '../../protocol/errors';
import type { RopeTable } from '../backend/ops';
import type { Rope } from './config';

export function plainRope(dimensions: number, base: number): Rope {
  if (dimensions % 2 !== 0)
    throw new InputError(`Rotary embeddings need an even number of dimensions, not ${dimensions}.`);
  const frequencies = Float32Array.from(
    { length: dimensions / 2 },
    (_, pair) => 1 / Math.fround(base ** Math.fround((2 * pair) / dimensions)),
  );
  return { frequencies };
}

export function rescaledRope(rope: Rope, rescale: (frequency: number, pair: number) => number): Rope {
  return { ...rope, frequencies: rope.frequencies.map(rescale) };
}

export interface Yarn {
  factor: number;
  originalContext: number;
  /** Pairs that turn more often than this in the original context keep their frequency. */
  betaFast: number;
  /** Those that turn less often than this are slowed by the whole factor. */
  betaSlow: number;
  /** The ramp between the two starts and ends at whole pairs. */
  truncate: boolean;
  attentionFactor: number;
}

export function yarnAttentionFactor(factor: number, mscale = 1): number {
  return factor <= 1 ? 1 : 1 + 0.1 * mscale * Math.log(factor);
}

/** From "YaRN: Efficient Context Window Extension of Large Language Models". */
export function yarnRope(dimensions: number, base: number, yarn: Yarn): Rope {
  const { factor, originalContext, truncate, attentionFactor } = yarn;
  const pairWith = (turns: number): number =>
    (dimensions * Math.log(originalContext / (2 * Math.PI * turns))) / (2 * Math.log(base));
  const [fast, slow] = [pairWith(yarn.betaFast), pairWith(yarn.betaSlow)];
  const low = Math.max(0, truncate ? Math.floor(fast) : fast);
  const high = Math.min(dimensions - 1, truncate ? Math.ceil(slow) : slow);
  const rope = rescaledRope(plainRope(dimensions, base), (frequency, pair) => {
    const slowed = Math.min(1, Math.max(0, (pair - low) / (high - low || 0.001)));
    return frequency * (1 - slowed + slowed / factor);
  });
  return { ...rope, attentionFactor, contextLength: Math.floor(factor * originalContext) };
}

export function ropeTableAt({ frequencies, attentionFactor = 1 }: Rope, positions: readonly number[]): RopeTable {
  const pairs = frequencies.length;
  const [cos, sin] = [new Float32Array(positions.length * pairs), new Float32Array(positions.length * pairs)];
  positions.forEach((position, row) => {
    for (let pair = 0; pair < pairs; pair++) {
      const angle = Math.fround(position * frequencies[pair]!);
      cos[row * pairs + pair] = attentionFactor * Math.cos(angle);
      sin[row * pairs + pair] = attentionFactor * Math.sin(angle);
    }
  });
  return { pairs, cos, sin };
}
