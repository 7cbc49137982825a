// How two next-token distributions over one vocabulary differ, from the final hidden states that give them.

import { largest, largestIndices, logSumExp } from '../core/numbers';
import type { Task } from '../core/task';
import type { LogitSource } from '../inference/logits';
import { plackettLuceLoss } from '../learning/losses';

/** How many of each model's likeliest tokens are compared by order. */
export const SHORTLIST = 16;

export interface Divergence {
  /** KL(first || second) over the whole vocabulary, in nats. */
  kl: number;
  regret: number;
  /** Each model's top-1 token. */
  favourites: [number, number];
}

export function klDivergence(first: ArrayLike<number>, second: ArrayLike<number>): number {
  const [maxA, maxB] = [largest(first), largest(second)];
  let [sumA, sumB, weighted] = [0, 0, 0];
  for (let id = 0; id < first.length; id++) {
    const [a, b] = [first[id]! - maxA, second[id]! - maxB];
    if (b > -30) sumB += Math.exp(b);
    if (a <= -30) continue;
    const expA = Math.exp(a);
    sumA += expA;
    weighted += expA * (a - b);
  }
  return Math.max(0, weighted / sumA + Math.log(sumB / sumA));
}

/**
 * Our adaptation of "PLD: A Choice-Theoretic List-Wise Knowledge Distillation": how much worse the Plackett-Luce loss gets
 * when the teacher's own logits are permuted into the student's order. It ignores how sure the student is.
 */
export function orderRegret(teacher: ArrayLike<number>, student: ArrayLike<number>): number {
  const candidates = [...new Set([...largestIndices(teacher, SHORTLIST), ...largestIndices(student, SHORTLIST)])].sort(
    (a, b) => teacher[b]! - teacher[a]! || a - b,
  );
  const sorted = candidates.map((id) => teacher[id]!);
  const order = sorted.map((_, rank) => rank);
  const permuted = [...sorted];
  [...order]
    .sort((a, b) => student[candidates[b]!]! - student[candidates[a]!]! || a - b)
    .forEach((index, rank) => (permuted[index] = sorted[rank]!));
  const logZ = logSumExp(sorted);
  const weights = sorted.map((logit) => Math.exp(logit - logZ));
  return Math.max(0, plackettLuceLoss(permuted, order, weights) - plackettLuceLoss(sorted, order, weights));
}

export async function divergences(
  first: LogitSource,
  second: LogitSource,
  rows: number,
  task: Task,
): Promise<Divergence[]> {
  const [all, chunkRows] = [[] as Divergence[], Math.min(first.rows, second.rows)];
  for (let from = 0; from < rows; from += chunkRows) {
    await task.advance('Comparing predictions', from, rows);
    const end = Math.min(from + chunkRows, rows);
    const secondLogits = await second.at(from, end);
    (await first.at(from, end)).forEach((logits, row) => {
      // One model may pad its vocabulary further than the other.
      const shared = Math.min(logits.length, secondLogits[row]!.length);
      const [a, b] = [logits.subarray(0, shared), secondLogits[row]!.subarray(0, shared)];
      const favourites: Divergence['favourites'] = [largestIndices(a, 1)[0]!, largestIndices(b, 1)[0]!];
      all.push({ kl: klDivergence(a, b), regret: orderRegret(a, b), favourites });
    });
  }
  return all;
}
