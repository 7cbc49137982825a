// A teacher's top-k logits, which are computed once and cached, and the distillation losses over them.

import { SHORTLIST } from '../../compare/divergence';
import { largestIndices, logSumExp, range, softmaxOf, type FloatArray } from '../../core/numbers';
import type { Task } from '../../core/task';
import { collect } from '../../inference/hooks';
import { logitRows, logitsAt, type FinalStates } from '../../inference/logits';
import { withTrace } from '../../inference/prefill';
import { plackettLuceLoss, softLoss } from '../../learning/losses';
import type { Network } from '../../transformer/network';

/** A teacher's prediction at one position. */
export interface TopKLogits {
  /** Token ids: the target first, then the rest of the top k by falling logit. */
  candidates: Int32Array;
  /** [candidates + 1] Their logits, then the log-sum-exp of the rest of the vocabulary. */
  scores: Float32Array;
}

/** The candidates' logits, then the log-sum-exp of all the others. */
function truncate(logits: ArrayLike<number>, candidates: Int32Array): { scores: number[]; others: Float64Array } {
  const others = Float64Array.from(logits);
  for (const id of candidates) others[id] = -Infinity;
  return { others, scores: [...Array.from(candidates, (id) => logits[id]!), Math.max(-1e30, logSumExp(others))] };
}

export function topKOf(logits: ArrayLike<number>, target: number): TopKLogits {
  const candidates = Int32Array.from(new Set([target, ...largestIndices(logits, SHORTLIST)]));
  return { candidates, scores: Float32Array.from(truncate(logits, candidates).scores) };
}

/** A model's final hidden states [tokens x dModel] over a text. */
export async function readingOf(network: Network, ids: readonly number[], task: Task): Promise<FinalStates> {
  const { dModel } = network.config;
  const states = new Float32Array(ids.length * dModel);
  await withTrace(network, ids, task, () => undefined, [collect({ point: 'final_norm' }, states)]);
  return [network, states];
}

/** One entry for each of `targets`: row i of the hidden states predicts target i. */
export function topKLogitsOf(states: FinalStates, targets: readonly number[]): TopKLogits[] {
  const chunkRows = logitRows(states[0]);
  return range(Math.ceil(targets.length / chunkRows)).flatMap((chunk) =>
    logitsAt(states, chunk * chunkRows, Math.min(targets.length, (chunk + 1) * chunkRows)).map((logits, row) =>
      topKOf(logits, targets[chunk * chunkRows + row]!),
    ),
  );
}

/** A loss between a student's and a teacher's [candidates + 1] logits. It adds dLoss/dStudent to `gradient`. */
export type TopKLoss = (student: number[], teacher: ArrayLike<number>, gradient?: FloatArray) => number;

/** Applies a loss to a student's [vocabSize] logits, and backpropagates through the log-sum-exp of the tail. */
export function applyTopKLoss(
  loss: TopKLoss,
  logits: ArrayLike<number>,
  { candidates, scores: teacher }: TopKLogits,
  gradient: FloatArray,
): number {
  const { scores, others } = truncate(logits, candidates);
  const dScores = new Float64Array(scores.length);
  const value = loss(scores, teacher, dScores);
  const [tail, dTail] = [scores.at(-1)!, dScores.at(-1)!];
  for (let id = 0; id < others.length; id++)
    if (others[id]! - tail > -40) gradient[id]! += dTail * Math.exp(others[id]! - tail);
  candidates.forEach((id, rank) => (gradient[id]! += dScores[rank]!));
  return value;
}

/** Cross-entropy plus KL to the teacher, with the weights and the temperature that the PLD paper gives its baseline. */
export const distillationLoss: TopKLoss = (student, teacher, gradient) =>
  softLoss(student, 0, gradient, 0.1) + softLoss(student, softmaxOf(teacher, 2), gradient, 0.9 * 2 ** 2, 2);

/**
 * "PLD": the Plackett-Luce loss of the candidates' order, each pick weighted by the teacher's probability. The tail is
 * never picked.
 */
export const pldLoss: TopKLoss = (student, teacher, gradient) =>
  plackettLuceLoss(student, range(student.length - 1), softmaxOf(teacher), gradient);
