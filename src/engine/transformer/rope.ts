// Rotary position embeddings. Each step rounds to float32 where transformers does, since at position 8,000 a
// frequency's last bit already moves the angle by 5e-4.

import { InputError } from '../../protocol/errors';
import type { RopeTable } from '../backend/ops';
import type { Rope } from './config';

export function plainRope(dimensions: number, base: number): Rope {
  if (dimensions % 2 !== 0)
    throw new InputError(`Rotary embeddings need an even number of dimensions, not ${dimensions}.`);
  return Float32Array.from(
    { length: dimensions / 2 },
    (_, pair) => 1 / Math.fround(base ** Math.fround((2 * pair) / dimensions)),
  );
}

export function ropeTableAt(rope: Rope, positions: readonly number[]): RopeTable {
  const pairs = rope.length;
  const [cos, sin] = [new Float32Array(positions.length * pairs), new Float32Array(positions.length * pairs)];
  positions.forEach((position, row) => {
    for (let pair = 0; pair < pairs; pair++) {
      const angle = Math.fround(position * rope[pair]!);
      cos[row * pairs + pair] = Math.cos(angle);
      sin[row * pairs + pair] = Math.sin(angle);
    }
  });
  return { pairs, cos, sin };
}
