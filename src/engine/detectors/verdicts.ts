// From a word's risk and its evidence to a verdict. These are rules: the risk says how far to doubt, and they say why.

import type { Token, Verdict } from '../../protocol/report';
import { gravest, MARKED_RISK } from '../../protocol/verdicts';
import { range, rounded } from '../core/numbers';
import type { AnswerFeatures } from './detector';
import { phraseAt } from './portable/grounding';
import type { Word, Words } from './portable/word-features';

export type TokenVerdict = Required<Pick<Token, 'verdict'>> & Pick<Token, 'instead'>;

/** A name or a number with this much risk is not called plausible. */
const DOUBTFUL_RISK = 0.25;
/** An alternative needs this probability, and to be this many times likelier than the word, to be what the model expects. */
const [EXPECTED_PROBABILITY, EXPECTED_RATIO] = [0.3, 5];
/** In nats: a word this close to the likeliest one is the model's own choice. */
const OWN_CHOICE_MARGIN = 1;
const ALTERNATIVE_SUPPORT = 0.3;
const SURE_PROBABILITY = 0.5;
/** From this risk on, a word is too unlikely for ignorance to explain it. */
const UNLIKELY_RISK = 0.93;

/** What the model's own probabilities say of a doubted phrase. */
function byExpectation(phrase: readonly Word[]): TokenVerdict {
  // After its first word that the model would not have chosen, a phrase only shows how the model carries that word on.
  const word = phrase.find(({ expectation }) => expectation.margin >= OWN_CHOICE_MARGIN);
  if (!word) return { verdict: 'guess' };
  const { alternative, hardestSurprisal } = word.expectation;
  const isLedUpTo = phrase
    .slice(0, phrase.indexOf(word))
    .every(({ expectation }) => Math.exp(-expectation.surprisal) >= EXPECTED_PROBABILITY);
  const least = Math.max(EXPECTED_PROBABILITY, EXPECTED_RATIO * Math.exp(-hardestSurprisal));
  if (!alternative || !isLedUpTo || alternative.probability < least) return { verdict: 'unknown' };
  // Only one token of the alternative is known. Digits may come one at a time, and a short token is seldom a whole name.
  const isCut = /^\d{1,3}$/.test(alternative.text)
    ? word.term.stem.length > 1
    : word.term.lower.length > 3 && /^(?!Yes|No)\p{Lu}\p{L}{0,2}$/u.test(alternative.text);
  return {
    verdict: 'unexpected',
    instead: { text: alternative.text + (isCut ? '…' : ''), probability: rounded(alternative.probability, 3) },
  };
}

function verdictOf(
  word: Word,
  phrase: readonly Word[],
  risk: number,
  { words, hasPassage, isOpenEnded }: Words,
  text: string,
  unlikelyRisk: number,
): TokenVerdict {
  const { term, grounding, claim } = word;
  const expected = phrase.map(({ expectation }) => expectation);
  if (risk >= MARKED_RISK) {
    if (!hasPassage) {
      const own = byExpectation(phrase);
      return own.verdict === 'unknown' && risk >= unlikelyRisk ? { verdict: 'unexpected' } : own;
    }
    const mainClaim = words.find((other) => other.claim && other.term.type === term.type);
    const { instead, isAligned, alternativeSupport, found, negationDiffers } = grounding;
    // An alternative that is only of the same type must be near what is asked, and a detail that was added replaces nothing.
    const isAlternative =
      isAligned || (alternativeSupport >= ALTERNATIVE_SUPPORT && (found || phrase.includes(mainClaim!)));
    if (instead[0] && isAlternative && !/^(yes|no)$/.test(term.lower))
      return { verdict: 'contradicted', instead: { text: text.slice(instead[0].start, instead.at(-1)!.end) } };
    return { verdict: negationDiffers ? 'contradicted' : 'unsupported' };
  }
  if (term.content && (grounding.found || (hasPassage && !claim)))
    return { verdict: risk < DOUBTFUL_RISK ? 'backed' : 'plausible' };
  if (isOpenEnded || !(claim || term.negation)) return { verdict: 'no-claim' };
  const isSure = expected.every(
    ({ hardestSurprisal, paraphraseMass }) =>
      Math.exp(-hardestSurprisal) >= SURE_PROBABILITY * Math.max(0.2, 1 - paraphraseMass),
  );
  if (isSure && risk < DOUBTFUL_RISK) return { verdict: 'sure' };
  if (hasPassage || term.type === 'word' || risk < DOUBTFUL_RISK) return { verdict: 'plausible' };
  return { verdict: byExpectation(phrase).verdict === 'guess' ? 'guess' : 'unknown' };
}

/**
 * `risks` has one for each token of the answer. `marksUnknowns` says that their detector also marks right answers that the
 * model never learned. If not, a mark is never put down to the model's ignorance.
 */
export function findVerdicts(
  { words: reading, transcript, count }: AnswerFeatures,
  risks: readonly number[],
  answerRisk: number,
  marksUnknowns: boolean,
): { answer: Verdict; tokens: TokenVerdict[] } {
  const { words, hasPassage, english, isOpenEnded } = reading;
  const terms = words.map(({ term }) => term);
  const tokens = range(count).map((): TokenVerdict => ({ verdict: 'no-claim' }));
  const riskOf = ({ expectation }: Word): number => Math.max(...expectation.tokens.map((token) => risks[token]!));
  const verdicts = words.map((word, at): Verdict => {
    if (english && !word.isAsserted) return 'no-claim';
    const [first, last] = phraseAt(terms, at);
    const own: TokenVerdict = english
      ? verdictOf(
          word,
          words.slice(first, last + 1),
          riskOf(word),
          reading,
          transcript.text,
          marksUnknowns ? UNLIKELY_RISK : MARKED_RISK,
        )
      : { verdict: 'unknown' };
    for (const token of word.expectation.tokens) tokens[token] = own;
    return own.verdict;
  });
  if (!english) return { answer: 'unknown', tokens };
  const marked = gravest(verdicts.filter((verdict, at) => verdict !== 'no-claim' && riskOf(words[at]!) >= MARKED_RISK));
  if (marked) return { answer: marked, tokens };
  const claimed = verdicts.filter((_, at) => words[at]!.claim);
  const doubt = gravest(claimed.filter((verdict) => verdict === 'guess' || verdict === 'unknown'));
  if (answerRisk >= MARKED_RISK) return { answer: hasPassage ? 'unsupported' : (doubt ?? 'unknown'), tokens };
  if (isOpenEnded || words.length === 0) return { answer: 'no-claim', tokens };
  const isMostly = (verdict: Verdict): boolean =>
    claimed.filter((own) => own === verdict).length >= 0.6 * claimed.length;
  const firm: Verdict = hasPassage ? 'backed' : 'sure';
  return { answer: doubt ?? (claimed.length > 0 && isMostly(firm) ? firm : 'plausible'), tokens };
}
