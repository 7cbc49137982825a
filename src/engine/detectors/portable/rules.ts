// Fixed corrections to the logits of the portable detector's word network, for cases that its training rows teach badly.

import { sigmoid } from '../../core/numbers';
import type { Word, Words } from './word-features';

const LOOP_WORDS = 4;
const [COPY_CONTEXT_WORDS, LONGEST_COPY_WORDS] = [4, 60];
/** A logistic curve of risk over surprisal in nats, and its share of a logit. Chosen on the development twins. */
const SURPRISAL_CURVE = { slope: 0.45, midpoint: 4.7, most: 12, share: 0.5 };
/** Below this risk, the curve's share fades: an unlikely word of an explanation or a greeting is no likelier to be wrong. */
const FULL_SHARE_RISK = 0.25;
/** Logits for each nat of a name's unigram surprisal, and the entropy from which all of them count. Chosen likewise. */
const RARITY = { slope: 0.5, usualRank: 11_000, ranks: [1000, 60_000], fullEntropy: 4 } as const;

/**
 * Without a passage, the network ranks unlikely words worse than their surprisal does, so the two are averaged. Surprisal
 * says little of the model's own choices, which are left to the network.
 */
function withSurprisal(
  logit: number,
  { claim, expectation }: Word,
  { hasPassage, isOpenEnded, greedy }: Words,
): number {
  if (!claim || hasPassage || isOpenEnded) return logit;
  const { slope, midpoint, most, share } = SURPRISAL_CURVE;
  const bySurprisal = slope * (Math.min(most, expectation.hardestSurprisal) - midpoint);
  return logit + share * (1 - greedy) * Math.min(1, sigmoid(logit) / FULL_SHARE_RISK) * (bySurprisal - logit);
}

/**
 * A model that does not know falls back on frequency, so a rare name is unlikely whether it is right or not. This moves its
 * score from surprisal towards pointwise mutual information, with Zipf's law for the unigram probability.
 */
function withRarity(
  logit: number,
  { claim, term, expectation }: Word,
  { hasPassage, isOpenEnded, greedy }: Words,
): number {
  if (!claim || !term.capitalised || term.type === 'number' || hasPassage || isOpenEnded) return logit;
  const { slope, usualRank, ranks, fullEntropy } = RARITY;
  const rarity = Math.log(Math.max(ranks[0], Math.min(ranks[1], expectation.frequencyRank)) / usualRank);
  return logit - slope * (1 - greedy) * Math.min(1, expectation.entropy / fullEntropy) * rarity;
}

/**
 * In a sentence that is copied from the passage, the model predicts every word with near certainty. An unlikely word in
 * the place of another is an exchange, even if the passage has it elsewhere.
 */
function withExchange(logit: number, { term, expectation, grounding }: Word, { words }: Words): number {
  const { replaced, divertedAfter, copiedBefore, copiedAfter } = grounding;
  if (!term.content || words.length > LONGEST_COPY_WORDS) return logit;
  const context = Math.max(replaced - copiedBefore - copiedAfter, divertedAfter);
  const bySurprisal = Math.min(4, expectation.hardestSurprisal - 2);
  return logit + shareOf(context) * Math.max(0, bySurprisal - logit);
}

/** Likewise, a likely word that goes on with the copy is no exchange, unless the passage has those words with another too. */
function withCopy(logit: number, { expectation, grounding }: Word, { words }: Words): number {
  const { copiedBefore, replaced, negationDiffers } = grounding;
  if (words.length > LONGEST_COPY_WORDS || negationDiffers || replaced >= COPY_CONTEXT_WORDS) return logit;
  return logit + shareOf(copiedBefore - 1) * Math.min(0, expectation.hardestSurprisal - 2 - logit);
}

function shareOf(copiedWords: number): number {
  return Math.max(0, Math.min(1, (copiedWords - 1) / COPY_CONTEXT_WORDS));
}

/** Greedy decoding loops, and a phrase that comes round again is no riskier than it was the first time. */
function cappedInLoops(logits: number[], { words, greedy }: Words): number[] {
  const firsts = new Map<string, number>();
  return logits.map((logit, at) => {
    const phrase = words
      .slice(Math.max(0, at - LOOP_WORDS + 1), at + 1)
      .map(({ term }) => term.lower)
      .join(' ');
    if (!firsts.has(phrase)) firsts.set(phrase, logit);
    return logit - greedy * Math.max(0, logit - firsts.get(phrase)!);
  });
}

/** `logits` has one for each word. */
export function applyRules(logits: readonly number[], reading: Words): number[] {
  const rules = [withSurprisal, withRarity, withCopy, withExchange];
  return cappedInLoops(
    logits.map((logit, at) => rules.reduce((own, rule) => rule(own, reading.words[at]!, reading), logit)),
    reading,
  );
}
