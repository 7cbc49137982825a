// Two losses that distil a reranker into a dual-encoder retriever. Scores are cosines over a temperature.

import { largestIndices, sum, type FloatArray } from '../../core/numbers';
import { plackettLuceLoss, softLoss } from '../../learning/losses';

const HARD_NEGATIVES = 16;
const MIN_MATCH = 0.75;

/**
 * "How to Make Cross Encoder a Good Teacher for Efficient Image-Text Retrieval?": rank the positive first, then the hard
 * negatives that the teacher finds plausible, in its order. `matches` has the teacher's probabilities, and 0 where it has none.
 */
export function cprdLoss(
  scores: ArrayLike<number>,
  positive: number,
  matches: ArrayLike<number>,
  gradient?: FloatArray,
  negatives = HARD_NEGATIVES,
  minMatch = MIN_MATCH,
): number {
  const valid = largestIndices(scores, negatives + 1)
    .filter((at) => at !== positive)
    .slice(0, negatives)
    .filter((at) => matches[at]! >= minMatch)
    .sort((a, b) => matches[b]! - matches[a]!);
  return plackettLuceLoss(scores, [positive, ...valid], [1, ...valid.map(() => 1 / valid.length)], gradient);
}

/** The KL loss over a shortlist only, against `matches` normalised to sum to 1. */
function shortlistLoss(
  scores: ArrayLike<number>,
  shortlist: readonly number[],
  matches: ArrayLike<number>,
  gradient?: FloatArray,
): number {
  const total = sum(shortlist.map((at) => matches[at]!));
  if (total === 0) return 0;
  const dShortlist = new Float64Array(shortlist.length);
  const loss = softLoss(
    shortlist.map((at) => scores[at]!),
    shortlist.map((at) => matches[at]! / total),
    dShortlist,
  );
  if (gradient) shortlist.forEach((at, rank) => (gradient[at]! += dShortlist[rank]!));
  return loss;
}

/**
 * "MCAD: Multi-teacher Cross-modal Alignment Distillation": KL to the dual encoder's probabilities of all candidates, and to
 * the reranker on the shortlist that it scored.
 */
export function mcadLoss(
  scores: ArrayLike<number>,
  encoderProbs: ArrayLike<number> | undefined,
  shortlist: readonly number[],
  matches: ArrayLike<number>,
  gradient?: FloatArray,
): number {
  return (
    (encoderProbs ? softLoss(scores, encoderProbs, gradient) : 0) + shortlistLoss(scores, shortlist, matches, gradient)
  );
}
