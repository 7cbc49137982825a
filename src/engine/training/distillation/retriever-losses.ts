// The two ways in which the evidence finder's fast student learns from the slow scorer. Scores are cosines over a temperature.

import { largestIndices, softmaxOf, sum, type FloatArray } from '../../core/numbers';
import { rankLoss, softLoss } from '../../learning/losses';

const HARD_NEGATIVES = 16;
const LEAST_MATCH = 0.75;

/**
 * "How to Make Cross Encoder a Good Teacher for Efficient Image-Text Retrieval?": pick the true passage, and then the
 * near misses that the teacher finds plausible, in its order. `matches` has 0 for a pair that it has not scored.
 */
export function cprdLoss(
  scores: ArrayLike<number>,
  positive: number,
  matches: ArrayLike<number>,
  gradient?: FloatArray,
  hard = HARD_NEGATIVES,
  least = LEAST_MATCH,
): number {
  const valid = largestIndices(scores, hard + 1)
    .filter((at) => at !== positive)
    .slice(0, hard)
    .filter((at) => matches[at]! >= least)
    .sort((a, b) => matches[b]! - matches[a]!);
  return rankLoss(scores, [positive, ...valid], [1, ...valid.map(() => 1 / valid.length)], gradient);
}

/** `softLoss` among some candidates only, against matches that are scaled to sum to 1. */
export function shortlistLoss(
  scores: ArrayLike<number>,
  shortlist: readonly number[],
  matches: ArrayLike<number>,
  gradient?: FloatArray,
): number {
  const total = sum(shortlist.map((at) => matches[at]!));
  if (total === 0) return 0;
  const short = new Float64Array(shortlist.length);
  const loss = softLoss(
    shortlist.map((at) => scores[at]!),
    shortlist.map((at) => matches[at]! / total),
    short,
  );
  if (gradient) shortlist.forEach((at, rank) => (gradient[at]! += short[rank]!));
  return loss;
}

/** "MCAD: Multi-teacher Cross-modal Alignment Distillation": the fast teacher shapes the row, and the slow one corrects its top. */
export function mcadLoss(
  scores: ArrayLike<number>,
  fast: ArrayLike<number>,
  matches: ArrayLike<number>,
  size: number,
  gradient?: FloatArray,
): number {
  return (
    softLoss(scores, softmaxOf(fast), gradient) + shortlistLoss(scores, largestIndices(fast, size), matches, gradient)
  );
}
