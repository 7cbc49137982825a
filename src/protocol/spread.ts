// A metric over several seeds. Two are distinguishable only if the ranges of their seeds do not overlap.

import { formatNumber } from './format';

export interface SeedRange {
  mean: number;
  low: number;
  high: number;
}

export function spreadOf(values: readonly number[]): SeedRange {
  return {
    mean: values.reduce((a, b) => a + b, 0) / values.length,
    low: Math.min(...values),
    high: Math.max(...values),
  };
}

/** The mean, and half the range. */
export function formatMeanAndRange(
  values: readonly number[],
  format: (value: number) => string = formatNumber,
): string {
  const { mean, low, high } = spreadOf(values);
  return values.length > 1 ? `${format(mean)} ± ${format((high - low) / 2)}` : format(mean);
}

export type SeedComparison = 'higher' | 'lower' | 'not distinguishable';

/** One seed has no range, so it can show no difference. */
export function compareSeeds(values: readonly number[], baseline: readonly number[]): SeedComparison {
  const [a, b] = [spreadOf(values), spreadOf(baseline)];
  if (values.length < 2 || baseline.length < 2) return 'not distinguishable';
  return a.low > b.high ? 'higher' : a.high < b.low ? 'lower' : 'not distinguishable';
}

export const COMPARISON_MARKS: Record<SeedComparison, string> = { higher: '↑', lower: '↓', 'not distinguishable': '≈' };

export function comparisonLegend(baseline: string): string {
  return `Means over seeds, ± half their range. Against ${baseline}: ↑ higher, ↓ lower, ≈ not distinguishable, because the ranges overlap.`;
}
