// AUROC, average precision and expected calibration error, with 95% confidence intervals from a cluster bootstrap.

import type { Measure, Metrics } from '../../protocol/detectors';
import { dot, range, rounded } from '../core/numbers';
import { seededRandom } from '../core/random';

export interface LabelledScore {
  /** Higher is riskier. For the calibration error it must be a probability. */
  score: number;
  label: number;
  /** The bootstrap resamples whole groups: points from one source share this small index. */
  group: number;
}

const BINS = 10;
const BOOTSTRAP_SAMPLES = 200;
const CURVE_POINTS = 50;

/** `sorted` runs from high scores to low; a point counts `weights[group]` times. Tied scores share one threshold. */
function rankMetrics(
  sorted: readonly LabelledScore[],
  weights?: ArrayLike<number>,
): { auroc: number; aupr: number; roc: [number, number][] } {
  let [tp, fp, area, precision] = [0, 0, 0, 0];
  const rocPoints: [number, number][] = [[0, 0]];
  for (let index = 0; index < sorted.length;) {
    const [tpBefore, fpBefore, { score }] = [tp, fp, sorted[index]!];
    do {
      const { label, group } = sorted[index]!;
      if (label) tp += weights?.[group] ?? 1;
      else fp += weights?.[group] ?? 1;
    } while (sorted[++index]?.score === score);
    area += ((fp - fpBefore) * (tp + tpBefore)) / 2;
    if (tp > tpBefore) precision += ((tp - tpBefore) * tp) / (tp + fp);
    if (!weights) rocPoints.push([fp, tp]);
  }
  return {
    auroc: area / (tp * fp),
    aupr: precision / tp,
    roc: rocPoints.map(([x, y]) => [x / fp, y / tp]),
  };
}

function calibration(
  points: readonly LabelledScore[],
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

function descending(points: readonly LabelledScore[]): LabelledScore[] {
  return [...points].sort((a, b) => b.score - a.score);
}

/** NaN unless both labels occur. */
export function auroc(scores: readonly number[], labels: readonly number[]): number {
  return rankMetrics(descending(scores.map((score, index) => ({ score, label: labels[index]!, group: 0 }))), [1]).auroc;
}

/** Null unless both labels occur. Without `calibrated`, the scores are not probabilities and have no calibration error. */
export function measure(points: readonly LabelledScore[], calibrated: boolean): Metrics | null {
  const sorted = descending(points);
  const observed = rankMetrics(sorted);
  if (Number.isNaN(observed.auroc)) return null;
  const groups = [...new Set(points.map(({ group }) => group))];
  const random = seededRandom(1);
  const weights = new Int32Array(groups.reduce((a, b) => Math.max(a, b)) + 1);
  const resampled = range(BOOTSTRAP_SAMPLES).map(() => {
    weights.fill(0);
    for (let draw = 0; draw < groups.length; draw++) weights[groups[Math.floor(random() * groups.length)]!]!++;
    return { ...rankMetrics(sorted, weights), error: calibrated ? calibration(sorted, weights).error : NaN };
  });
  const withInterval = (value: number, name: 'auroc' | 'aupr' | 'error'): Measure => {
    const draws = Float64Array.from(resampled.map((draw) => draw[name]).filter((draw) => !Number.isNaN(draw))).sort();
    const quantile = (q: number): number => rounded(draws[Math.round(q * (draws.length - 1))] ?? value, 4);
    return { value: rounded(value), low: quantile(0.025), high: quantile(0.975) };
  };
  const { error, bins } = calibration(sorted);
  const stride = Math.ceil(observed.roc.length / CURVE_POINTS);
  return {
    count: points.length,
    positives: points.filter(({ label }) => label).length,
    auroc: withInterval(observed.auroc, 'auroc'),
    aupr: withInterval(observed.aupr, 'aupr'),
    calibrationError: calibrated ? withInterval(error, 'error') : null,
    roc: [...observed.roc.filter((_, index) => index % stride === 0), [1, 1] as const].map(([x, y]) => [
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
