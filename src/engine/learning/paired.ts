// 95% intervals for the difference between two methods on the same test items, from a paired bootstrap.

import type { Difference } from '../../protocol/spread';
import { mean, range, rounded } from '../core/numbers';
import { pick, seededRandom, type Random } from '../core/random';

const BOOTSTRAP_SAMPLES = 1000;

/**
 * `differenceOn` gets the indices of the items in one resample. Items of one group, such as the tokens of a text, are
 * drawn together. The observed difference is that on all items, without `random`.
 */
export function pairedBootstrap(
  groups: readonly unknown[],
  differenceOn: (items: readonly number[], random?: Random) => number,
): Difference {
  const byGroup = new Map<unknown, number[]>(groups.map((group) => [group, []]));
  groups.forEach((group, item) => byGroup.get(group)!.push(item));
  const [members, random] = [[...byGroup.values()], seededRandom(1)];
  const resampled = range(BOOTSTRAP_SAMPLES).map(() =>
    differenceOn(
      members.flatMap(() => pick(members, random)),
      random,
    ),
  );
  const draws = Float64Array.from(resampled.filter(Number.isFinite)).sort();
  const value = differenceOn(range(groups.length));
  const quantile = (q: number): number => rounded(draws[Math.round(q * (draws.length - 1))] ?? value, 4);
  return { value: rounded(value, 4), low: quantile(0.025), high: quantile(0.975) };
}

/** [seed][item] */
export type ItemScores = readonly (readonly number[])[];

/** The mean of `scores` less that of `baseline`. Each side's seeds are resampled too, so their luck widens the interval. */
export function pairedDifference(
  scores: ItemScores,
  baseline: ItemScores,
  groups: readonly unknown[] = range(scores[0]!.length),
): Difference {
  return pairedBootstrap(groups, (items, random) => {
    const meanOf = (seeds: ItemScores): number =>
      mean(
        seeds.map((own) => (random ? pick(seeds, random) : own)).map((own) => mean(items.map((item) => own[item]!))),
      );
    return meanOf(scores) - meanOf(baseline);
  });
}

/**
 * Values whose mean is the AUROC, and whose resampled mean varies as it does: DeLong's placements, scaled for the size
 * of each class. NaN unless both labels occur.
 */
export function aurocByItem(scores: readonly number[], labels: readonly number[]): number[] {
  const byLabel = [0, 1].map((label) => scores.filter((_, at) => labels[at] === label));
  const placements = scores.map((score, at) => {
    const sign = labels[at] ? 1 : -1;
    return mean(byLabel[1 - labels[at]!]!.map((other) => (1 + sign * Math.sign(score - other)) / 2));
  });
  const area = mean(placements);
  return placements.map((own, at) => area + ((own - area) * scores.length) / byLabel[labels[at]!]!.length);
}

const BINS = 10;

/** Values whose mean is the expected calibration error: each item's gap, with the sign of its bin's. */
export function calibrationErrorByItem(confidences: readonly number[], outcomes: readonly number[]): number[] {
  const binOf = (confidence: number): number => Math.min(BINS - 1, Math.floor(confidence * BINS));
  const gaps = new Float64Array(BINS);
  confidences.forEach((confidence, at) => (gaps[binOf(confidence)]! += confidence - outcomes[at]!));
  return confidences.map((confidence, at) => Math.sign(gaps[binOf(confidence)]!) * (confidence - outcomes[at]!));
}
