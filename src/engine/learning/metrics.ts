// AUROC, average precision and calibration error, with intervals from resampling whole groups.

import type { Measure, Metrics } from '../../protocol/detectors';
import { dot, range, rounded } from '../core/numbers';
import { seededRandom } from '../core/random';

export interface Scored {
  /** Higher is riskier. For the calibration error it must be a probability. */
  score: number;
  label: number;
  /** A small number that is shared by points from the same source. */
  group: number;
}

const BINS = 10;
const RESAMPLES = 200;
const CURVE_POINTS = 50;

/** `sorted` runs from high scores to low; a point counts `weights[group]` times. Tied scores share one threshold. */
function rankMetrics(
  sorted: readonly Scored[],
  weights?: ArrayLike<number>,
): { auroc: number; aupr: number; roc: [number, number][] } {
  let [hits, misses, area, precision] = [0, 0, 0, 0];
  const corners: [number, number][] = [[0, 0]];
  for (let index = 0; index < sorted.length;) {
    const [hitsBefore, missesBefore, { score }] = [hits, misses, sorted[index]!];
    do {
      const { label, group } = sorted[index]!;
      if (label) hits += weights?.[group] ?? 1;
      else misses += weights?.[group] ?? 1;
    } while (sorted[++index]?.score === score);
    area += ((misses - missesBefore) * (hits + hitsBefore)) / 2;
    if (hits > hitsBefore) precision += ((hits - hitsBefore) * hits) / (hits + misses);
    if (!weights) corners.push([misses, hits]);
  }
  return {
    auroc: area / (hits * misses),
    aupr: precision / hits,
    roc: corners.map(([x, y]) => [x / misses, y / hits]),
  };
}

function calibration(
  points: readonly Scored[],
  weights?: ArrayLike<number>,
): { error: number; bins: Metrics['reliability'] } {
  const totals = range(BINS).map(() => ({ count: 0, predicted: 0, observed: 0 }));
  let count = 0;
  for (const { score, label, group } of points) {
    const [bin, weight] = [totals[Math.max(0, Math.min(BINS - 1, Math.floor(score * BINS)))]!, weights?.[group] ?? 1];
    bin.count += weight;
    bin.predicted += weight * score;
    bin.observed += weight * label;
    count += weight;
  }
  return {
    error: totals.reduce((total, bin) => total + Math.abs(bin.predicted - bin.observed), 0) / count,
    bins: totals
      .filter((bin) => bin.count > 0)
      .map((bin) => ({
        count: bin.count,
        predicted: rounded(bin.predicted / bin.count, 3),
        observed: rounded(bin.observed / bin.count, 3),
      })),
  };
}

function descending(points: readonly Scored[]): Scored[] {
  return [...points].sort((a, b) => b.score - a.score);
}

/** NaN unless both labels occur. */
export function auroc(scores: readonly number[], labels: readonly number[]): number {
  return rankMetrics(descending(scores.map((score, index) => ({ score, label: labels[index]!, group: 0 }))), [1]).auroc;
}

/** Null unless both labels occur. Without `calibrated`, the scores are not probabilities and have no calibration error. */
export function measure(points: readonly Scored[], calibrated: boolean): Metrics | null {
  const sorted = descending(points);
  const whole = rankMetrics(sorted);
  if (Number.isNaN(whole.auroc)) return null;
  const groups = [...new Set(points.map(({ group }) => group))];
  const random = seededRandom(1);
  const weights = new Int32Array(groups.reduce((a, b) => Math.max(a, b)) + 1);
  const resampled = range(RESAMPLES).map(() => {
    weights.fill(0);
    for (let draw = 0; draw < groups.length; draw++) weights[groups[Math.floor(random() * groups.length)]!]!++;
    return { ...rankMetrics(sorted, weights), error: calibrated ? calibration(sorted, weights).error : NaN };
  });
  const withInterval = (value: number, name: 'auroc' | 'aupr' | 'error'): Measure => {
    const draws = Float64Array.from(resampled.map((draw) => draw[name]).filter((draw) => !Number.isNaN(draw))).sort();
    const quantile = (share: number): number => rounded(draws[Math.round(share * (draws.length - 1))] ?? value, 4);
    return { value: rounded(value), low: quantile(0.025), high: quantile(0.975) };
  };
  const { error, bins } = calibration(sorted);
  const stride = Math.ceil(whole.roc.length / CURVE_POINTS);
  return {
    count: points.length,
    positives: points.filter(({ label }) => label).length,
    auroc: withInterval(whole.auroc, 'auroc'),
    aupr: withInterval(whole.aupr, 'aupr'),
    calibrationError: calibrated ? withInterval(error, 'error') : null,
    roc: [...whole.roc.filter((_, index) => index % stride === 0), [1, 1] as const].map(([x, y]) => [
      rounded(x, 3),
      rounded(y, 3),
    ]),
    reliability: calibrated ? bins : [],
  };
}

/** Ties share the mean of their ranks. */
function ranksOf(values: readonly number[]): number[] {
  const sorted = [...values].sort((a, b) => a - b);
  return values.map((value) => (sorted.indexOf(value) + sorted.lastIndexOf(value)) / 2 - (values.length - 1) / 2);
}

/** Rank correlation; 0 if either side is constant. */
export function spearman(a: readonly number[], b: readonly number[]): number {
  const [x, y] = [ranksOf(a), ranksOf(b)];
  return dot(x, y) / Math.sqrt(dot(x, x) * dot(y, y)) || 0;
}
