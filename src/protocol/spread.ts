// A figure over several seeds. Two are distinguishable only if the ranges of their seeds do not overlap.

import { formatNumber } from './format';

export interface Spread {
  mean: number;
  low: number;
  high: number;
}

export function spreadOf(values: readonly number[]): Spread {
  return {
    mean: values.reduce((a, b) => a + b, 0) / values.length,
    low: Math.min(...values),
    high: Math.max(...values),
  };
}

/** The mean, and half the range. */
export function formatSpread(values: readonly number[], format: (value: number) => string = formatNumber): string {
  const { mean, low, high } = spreadOf(values);
  return values.length > 1 ? `${format(mean)} ± ${format((high - low) / 2)}` : format(mean);
}

export type Verdict = 'higher' | 'lower' | 'not distinguishable';

/** One seed has no spread, so it can show no difference. */
export function verdictOf(values: readonly number[], baseline: readonly number[]): Verdict {
  const [own, other] = [spreadOf(values), spreadOf(baseline)];
  if (values.length < 2 || baseline.length < 2) return 'not distinguishable';
  return own.low > other.high ? 'higher' : own.high < other.low ? 'lower' : 'not distinguishable';
}

export const VERDICT_MARKS: Record<Verdict, string> = { higher: '↑', lower: '↓', 'not distinguishable': '≈' };

export function verdictKey(baseline: string): string {
  return `Means over seeds, ± half their range. Against ${baseline}: ↑ higher, ↓ lower, ≈ not distinguishable, because the ranges overlap.`;
}
