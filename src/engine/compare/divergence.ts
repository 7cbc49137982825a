// How two next-token distributions over one vocabulary differ, from the final states that give them.

import { largest, largestIndices, logSumExp } from '../core/numbers';
import type { Task } from '../core/task';
import { logitRows, logitsAt, type FinalStates } from '../inference/logits';
import { rankLoss } from '../learning/losses';

/** How many of each model's likeliest tokens are compared by order. */
export const SHORTLIST = 16;

export interface Divergence {
  /** KL(first || second) over the whole vocabulary, in nats. */
  kl: number;
  regret: number;
  /** The two likeliest tokens. */
  favourites: [number, number];
}

export function klDivergence(first: ArrayLike<number>, second: ArrayLike<number>): number {
  const [peak, otherPeak] = [largest(first), largest(second)];
  let [mass, otherMass, weighted] = [0, 0, 0];
  for (let id = 0; id < first.length; id++) {
    const [own, other] = [first[id]! - peak, second[id]! - otherPeak];
    if (other > -30) otherMass += Math.exp(other);
    if (own <= -30) continue;
    const share = Math.exp(own);
    mass += share;
    weighted += share * (own - other);
  }
  return Math.max(0, weighted / mass + Math.log(otherMass / mass));
}

/**
 * Our adaptation of "PLD: A Choice-Theoretic List-Wise Knowledge Distillation": how much worse the Plackett-Luce loss gets
 * when the teacher's own logits are dealt out in the student's order. It ignores how sure the student is.
 */
export function orderRegret(teacher: ArrayLike<number>, student: ArrayLike<number>): number {
  const candidates = [...new Set([...largestIndices(teacher, SHORTLIST), ...largestIndices(student, SHORTLIST)])].sort(
    (a, b) => teacher[b]! - teacher[a]! || a - b,
  );
  const own = candidates.map((id) => teacher[id]!);
  const order = own.map((_, rank) => rank);
  const dealt = [...own];
  [...order]
    .sort((a, b) => student[candidates[b]!]! - student[candidates[a]!]! || a - b)
    .forEach((place, rank) => (dealt[place] = own[rank]!));
  const normaliser = logSumExp(own);
  const weights = own.map((logit) => Math.exp(logit - normaliser));
  return Math.max(0, rankLoss(dealt, order, weights) - rankLoss(own, order, weights));
}

export async function divergences(
  first: FinalStates,
  second: FinalStates,
  rows: number,
  task: Task,
): Promise<Divergence[]> {
  const [all, size] = [[] as Divergence[], logitRows(first[0])];
  for (let from = 0; from < rows; from += size) {
    await task.advance('Comparing predictions', from, rows);
    const end = Math.min(from + size, rows);
    const others = logitsAt(second, from, end);
    logitsAt(first, from, end).forEach((logits, row) => {
      // One model may pad its vocabulary further than the other.
      const shared = Math.min(logits.length, others[row]!.length);
      const [a, b] = [logits.subarray(0, shared), others[row]!.subarray(0, shared)];
      const favourites: Divergence['favourites'] = [largestIndices(a, 1)[0]!, largestIndices(b, 1)[0]!];
      all.push({ kl: klDivergence(a, b), regret: orderRegret(a, b), favourites });
    });
  }
  return all;
}
