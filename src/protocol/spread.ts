// A metric over several seeds, and whether it differs from a baseline's: by a paired interval over the test items where
// there is one, and else by whether the ranges of the seeds overlap.

import { z } from 'zod';
import { formatNumber } from './format';

export const differenceSchema = z.object({ value: z.number(), low: z.number(), high: z.number() });
/** From a baseline, with its 95% interval. */
export type Difference = z.infer<typeof differenceSchema>;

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

export function compareInterval({ low, high }: Difference): SeedComparison {
  return low > 0 ? 'higher' : high < 0 ? 'lower' : 'not distinguishable';
}

export const COMPARISON_MARKS: Record<SeedComparison, string> = { higher: '↑', lower: '↓', 'not distinguishable': '≈' };

/** A space and the mark that compares `values` with `baseline`. A single seed without an interval gets neither. */
export function markOf(values: readonly number[], baseline: readonly number[], difference?: Difference): string {
  if (!difference && Math.min(values.length, baseline.length) < 2) return '';
  return ` ${COMPARISON_MARKS[difference ? compareInterval(difference) : compareSeeds(values, baseline)]}`;
}

/** Such as "+0.031 (+0.012 to +0.050)". */
export function formatDifference({ value, low, high }: Difference, digits = 3): string {
  const signed = (number: number): string => `${number < 0 ? '−' : '+'}${Math.abs(number).toFixed(digits)}`;
  return `${signed(value)} (${signed(low)} to ${signed(high)})`;
}

export function comparisonLegend(baseline: string, isPaired = false): string {
  const reason = isPaired
    ? 'by a 95% interval from resampling the test items and the seeds (by the ranges, for a measure without items)'
    : 'because the ranges overlap';
  return `Means over seeds, ± half their range. Against ${baseline}: ↑ higher, ↓ lower, ≈ not distinguishable, ${reason}.`;
}
