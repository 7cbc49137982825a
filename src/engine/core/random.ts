import { createHash } from 'node:crypto';

/** Uniform numbers in [0, 1). */
export type Random = () => number;

/** A Weyl sequence through an integer hash: the same numbers for the same seed on every platform. */
export function seededRandom(seed: number): Random {
  let state = hash32((seed >>> 0) ^ hash32(Math.floor(seed / 2 ** 32)));
  return () => hash32((state = (state + 0x9e3779b9) | 0)) / 2 ** 32;
}

function hash32(value: number): number {
  let x = Math.imul(value ^ (value >>> 16), 0x21f0aaad);
  x = Math.imul(x ^ (x >>> 15), 0x735a2d97);
  return (x ^ (x >>> 15)) >>> 0;
}

export function pick<T>(items: readonly T[], random: Random): T {
  return items[Math.floor(random() * items.length)]!;
}

export function shuffled<T>(items: readonly T[], random: Random): T[] {
  const result = [...items];
  for (let last = result.length - 1; last > 0; last--) {
    const other = Math.floor(random() * (last + 1));
    [result[last], result[other]] = [result[other]!, result[last]!];
  }
  return result;
}

/** A seed that depends only on the text. */
export function seedOf(text: string | Uint8Array): number {
  return createHash('sha256').update(text).digest().readUInt32LE();
}

/** A draw from the standard normal distribution. */
export function gaussian(random: Random): number {
  return Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
}
