// Logits from a teacher that gives only verdicts, after "Bridging the Gap between Decision and Logits in Decision-based
// Knowledge Distillation for Pre-trained Language Models": ask about rewordings, and invert the votes.

import { mean, range, sum } from '../../core/numbers';
import { gaussian, pick, type Random } from '../../core/random';
import { splitWords } from '../../text/words';

export const REWORDINGS = 10;
const EDITED_SHARE = 0.1;
const [REACH, STEP] = [10, 0.01];

function density(x: number): number {
  return Math.exp((-x * x) / 2) / Math.sqrt(2 * Math.PI);
}

/** The normal distribution function at every STEP from -REACH, by Simpson's rule. */
const CUMULATIVE = new Float64Array((2 * REACH) / STEP + 1);
for (let at = 1, x = -REACH; at < CUMULATIVE.length; at++, x += STEP)
  CUMULATIVE[at] = CUMULATIVE[at - 1]! + (STEP * (density(x) + 4 * density(x + STEP / 2) + density(x + STEP))) / 6;

function cumulative(x: number): number {
  if (Math.abs(x) >= REACH) return Number(x > 0);
  const at = Math.round((x + REACH) / STEP);
  const rest = x + REACH - at * STEP;
  return CUMULATIVE[at]! + rest * density(x - rest / 2);
}

/** How often each label wins when unit Gaussian noise is added to every logit. */
export function winningShares(logits: readonly number[]): number[] {
  const noises = range(65).map((step) => step / 4 - 8);
  const beats = (own: number, noise: number): number =>
    logits.reduce(
      (product, other, label) => (label === own ? product : product * cumulative(noise + logits[own]! - other)),
      1,
    );
  return logits.map((_, own) => sum(noises.map((noise) => (density(noise) * beats(own, noise)) / 4)));
}

/** Centred logits that would win as often as these votes say. The paper's `prior` is 0, which has no root for a label without votes. */
export function logitsFromVotes(votes: readonly number[], prior = 0.5): number[] {
  const shares = votes.map((count) => (count + prior) / (sum(votes) + prior * votes.length));
  let logits = votes.map(() => 0);
  for (let round = 0; round < 2000; round++) {
    const gaps = winningShares(logits).map((share, label) => shares[label]! - share);
    logits = logits.map((logit, label) => logit + gaps[label]!);
    if (gaps.every((gap) => Math.abs(gap) < 1e-8)) break;
  }
  return logits.map((logit) => logit - mean(logits));
}

/** Deletes, repeats or swaps about a tenth of the words, and at least one. Names, numbers and negations stay as they are. */
export function reworded(text: string, random: Random): string {
  const pieces = text.split(/(?<=\s)(?=\S)/);
  const isFree = (piece: string): boolean =>
    !/\b(no|not|never|none)\b|n['’]t\b|\n/i.test(piece) &&
    !splitWords(piece).some(({ name, number }) => name || number);
  const free = range(pieces.length).filter((at) => isFree(pieces[at]!));
  const edit = pick(['delete', 'insert', 'swap'] as const, random);
  const count = Math.max(
    1,
    Math.round(Math.abs(gaussian(random)) * Math.sqrt(Math.PI / 2) * EDITED_SHARE * pieces.length),
  );
  for (let done = 0; done < count && free.length > 0; done++) {
    const [at, other] = [pick(free, random), pick(free, random)];
    const [own, borrowed] = [`${pieces[at]!.trimEnd()} `, `${pieces[other]!.trimEnd()} `];
    if (edit === 'swap') [pieces[at], pieces[other]] = [borrowed, own];
    else pieces[at] = edit === 'insert' ? borrowed + own : '';
  }
  return pieces.join('').trim();
}
