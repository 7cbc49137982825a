// A score sheet: a teacher's scores over a short list of candidates, computed once. Recipes train on it with the two losses.

import { SHORTLIST } from '../../compare/divergence';
import { largestIndices, logSumExp, range, softmaxOf, type FloatArray } from '../../core/numbers';
import type { Task } from '../../core/task';
import { collect } from '../../inference/hooks';
import { logitRows, logitsAt, type FinalStates } from '../../inference/logits';
import { withTrace } from '../../inference/prefill';
import { rankLoss, softLoss } from '../../learning/losses';
import type { Network } from '../../transformer/network';

/** One item. For a next token, the true one comes first, the rest by falling score, and one more score is for all others. */
export interface Line {
  candidates: Int32Array;
  scores: Float32Array;
}

/** The candidates' scores, then the log-sum-exp of all the others. */
function shortened(logits: ArrayLike<number>, candidates: Int32Array): { scores: number[]; others: Float64Array } {
  const others = Float64Array.from(logits);
  for (const id of candidates) others[id] = -Infinity;
  return { others, scores: [...Array.from(candidates, (id) => logits[id]!), Math.max(-1e30, logSumExp(others))] };
}

export function lineOf(logits: ArrayLike<number>, target: number): Line {
  const candidates = Int32Array.from(new Set([target, ...largestIndices(logits, SHORTLIST)]));
  return { candidates, scores: Float32Array.from(shortened(logits, candidates).scores) };
}

/** A model's final states over a text. */
export async function readingOf(network: Network, ids: readonly number[], task: Task): Promise<FinalStates> {
  const { dModel } = network.config;
  const finals = new Float32Array(ids.length * dModel);
  await withTrace(network, ids, task, () => undefined, [collect({ point: 'final_norm' }, finals)]);
  return [network, finals];
}

/** One line for each of `targets`, which the reading's rows predict in turn. */
export function linesOf(reading: FinalStates, targets: readonly number[]): Line[] {
  const size = logitRows(reading[0]);
  return range(Math.ceil(targets.length / size)).flatMap((block) =>
    logitsAt(reading, block * size, Math.min(targets.length, (block + 1) * size)).map((logits, row) =>
      lineOf(logits, targets[block * size + row]!),
    ),
  );
}

/** A loss between a student's and a teacher's scores over one line, which adds its gradient by the student's. */
export type LineLoss = (student: number[], teacher: ArrayLike<number>, gradient?: FloatArray) => number;

/** Applies a loss to a student's whole row of logits. */
export function overLine(
  loss: LineLoss,
  logits: ArrayLike<number>,
  { candidates, scores: teacher }: Line,
  gradient: FloatArray,
): number {
  const { scores, others } = shortened(logits, candidates);
  const short = new Float64Array(scores.length);
  const value = loss(scores, teacher, short);
  const [rest, byRest] = [scores.at(-1)!, short.at(-1)!];
  for (let id = 0; id < others.length; id++)
    if (others[id]! - rest > -40) gradient[id]! += byRest * Math.exp(others[id]! - rest);
  candidates.forEach((id, rank) => (gradient[id]! += short[rank]!));
  return value;
}

/** Plain distillation, with the weights and the temperature that the PLD paper gives its baseline. */
export const distillationLoss: LineLoss = (student, teacher, gradient) =>
  softLoss(student, 0, gradient, 0.1) + softLoss(student, softmaxOf(teacher, 2), gradient, 0.9 * 2 ** 2, 2);

/** "PLD": pick the candidates in the line's order, each as much as the teacher believes it. All others are never picked. */
export const pldLoss: LineLoss = (student, teacher, gradient) =>
  rankLoss(student, range(student.length - 1), softmaxOf(teacher), gradient);
