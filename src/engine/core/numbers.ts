import { InputError } from '../../protocol/errors';

/** The powers of ten that float64 holds exactly. */
const POWERS_OF_TEN = Array.from({ length: 23 }, (_, exponent) => Number(`1e${exponent}`));

/** Seven digits are all that float32 has, and shorter numbers keep reports small. */
export function rounded(value: number, digits = 7): number {
  const scale = POWERS_OF_TEN[digits - 1 - Math.floor(Math.log10(Math.abs(value)))];
  return scale ? Math.round(value * scale) / scale : Number(value.toPrecision(digits));
}

export function sum(values: ArrayLike<number>): number {
  let total = 0;
  for (let index = 0; index < values.length; index++) total += values[index]!;
  return total;
}

export function mean(values: ArrayLike<number>): number {
  return sum(values) / values.length;
}

/** The lower of the two middle values, when there are two. */
export function median(values: ArrayLike<number>): number {
  return Float64Array.from(values).sort()[(values.length - 1) >> 1]!;
}

/** Top-k: the indices of the `count` largest values, largest first. The lower index wins a tie. */
export function largestIndices(values: ArrayLike<number>, count: number): number[] {
  const best: number[] = [];
  let threshold = -Infinity;
  for (let index = 0; index < values.length; index++) {
    const value = values[index]!;
    if (value <= threshold) continue;
    let rank = Math.min(best.length, count - 1);
    for (; rank > 0 && values[best[rank - 1]!]! < value; rank--) best[rank] = best[rank - 1]!;
    best[rank] = index;
    if (best.length === count) threshold = values[best[count - 1]!]!;
  }
  return best;
}

export function range(count: number): number[] {
  return Array.from({ length: count }, (_, index) => index);
}

export function dot(a: ArrayLike<number>, b: ArrayLike<number>): number {
  let total = 0;
  for (let i = 0; i < a.length; i++) total += a[i]! * b[i]!;
  return total;
}

export function sigmoid(logit: number): number {
  return 1 / (1 + Math.exp(-logit));
}

export function requireWhole(name: string, value: number, min: number, max = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  const bounds = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
  throw new InputError(`${name} must be a whole number ${bounds}, not ${value}.`);
}

/** ln(e^a + e^b) */
export function logAddExp(a: number, b: number): number {
  const max = Math.max(a, b);
  return max === -Infinity ? max : max + Math.log1p(Math.exp(Math.min(a, b) - max));
}

export function largest(values: ArrayLike<number>): number {
  let max = -Infinity;
  for (let i = 0; i < values.length; i++) if (values[i]! > max) max = values[i]!;
  return max;
}

/** ln of the sum of e^(value / temperature) */
export function logSumExp(values: ArrayLike<number>, temperature = 1): number {
  const max = largest(values);
  if (max === -Infinity) return max;
  let total = 0;
  for (let i = 0; i < values.length; i++) total += Math.exp((values[i]! - max) / temperature);
  return max / temperature + Math.log(total);
}

export function softmaxOf(values: ArrayLike<number>, temperature = 1): number[] {
  const logZ = logSumExp(values, temperature);
  return Array.from(values, (value) => Math.exp(value / temperature - logZ));
}

/** In nats, of probabilities that sum to 1. */
export function entropyOf(probs: ArrayLike<number>): number {
  let total = 0;
  for (let i = 0; i < probs.length; i++) if (probs[i]! > 0) total -= probs[i]! * Math.log(probs[i]!);
  return total;
}

export function chunks<T>(items: readonly T[], size: number): T[][] {
  return range(Math.ceil(items.length / size)).map((index) => items.slice(index * size, (index + 1) * size));
}

export type FloatArray = Float32Array | Float64Array;
