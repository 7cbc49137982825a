import { InputError } from '../../protocol/errors';

/** The ones that float64 holds exactly. */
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

/** The places of the `count` largest values, largest first. The earlier place wins a tie. */
export function largestIndices(values: ArrayLike<number>, count: number): number[] {
  const best: number[] = [];
  let bar = -Infinity;
  for (let index = 0; index < values.length; index++) {
    const value = values[index]!;
    if (value <= bar) continue;
    let place = Math.min(best.length, count - 1);
    for (; place > 0 && values[best[place - 1]!]! < value; place--) best[place] = best[place - 1]!;
    best[place] = index;
    if (best.length === count) bar = values[best[count - 1]!]!;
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

export function requireWhole(name: string, value: number, least: number, most = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  const bounds = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`;
  throw new InputError(`${name} must be a whole number ${bounds}, not ${value}.`);
}

/** ln(e^a + e^b) */
export function logAdd(a: number, b: number): number {
  const peak = Math.max(a, b);
  return peak === -Infinity ? peak : peak + Math.log1p(Math.exp(Math.min(a, b) - peak));
}

export function largest(values: ArrayLike<number>): number {
  let peak = -Infinity;
  for (let i = 0; i < values.length; i++) if (values[i]! > peak) peak = values[i]!;
  return peak;
}

/** ln of the sum of e^(value / temperature) */
export function logSumExp(values: ArrayLike<number>, temperature = 1): number {
  const peak = largest(values);
  if (peak === -Infinity) return peak;
  let total = 0;
  for (let i = 0; i < values.length; i++) total += Math.exp((values[i]! - peak) / temperature);
  return peak / temperature + Math.log(total);
}

export function softmaxOf(values: ArrayLike<number>, temperature = 1): number[] {
  const normaliser = logSumExp(values, temperature);
  return Array.from(values, (value) => Math.exp(value / temperature - normaliser));
}

/** In nats, of shares that sum to 1. */
export function entropyOf(shares: ArrayLike<number>): number {
  let total = 0;
  for (let i = 0; i < shares.length; i++) if (shares[i]! > 0) total -= shares[i]! * Math.log(shares[i]!);
  return total;
}

export function chunks<T>(items: readonly T[], size: number): T[][] {
  return range(Math.ceil(items.length / size)).map((index) => items.slice(index * size, (index + 1) * size));
}

export type FloatArray = Float32Array | Float64Array;
