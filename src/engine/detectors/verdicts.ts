// From a word's risk and its evidence to a verdict. These are rules: the risk says how far to doubt, and they say why.

import type { Token, Verdict } from '../../protocol/report';
import { gravest, MARKED_RISK } from '../../protocol/verdicts';
import { range, rounded } from '../core/numbers';
import type { AnswerFeatures } from './detector';
import type { Expectation } from './portable/expectation';
import { phraseAt } from './portable/grounding';
import type { Word, Words } from './portable/word-features';

export type TokenVerdict = Required<Pick<Token, 'verdict'>> & Pick<Token, 'instead'>;

/** A name or a number with this much risk is not called plausible. */
const DOUBTFUL_RISK = 0.25;
/** A rival needs this probability, and to be this many times likelier than the word, to be what the model expects. */
const [EXPECTED_PROBABILITY, EXPECTED_RATIO] = [0.3, 5];
/** In nats: a word this close to the likeliest one is the model's own choice. */
const OWN_CHOICE_MARGIN = 1;
const SURE_PROBABILITY = 0.5;
/** From this risk on, a word is too unlikely for ignorance to explain it. */
const UNLIKELY_RISK = 0.9;

/** What the model's own probabilities say of a doubted phrase. */
function byExpectation(phrase: readonly Expectation[]): TokenVerdict {
  const { rival, pivotSurprisal, margin } = phrase.reduce((a, b) => (b.margin > a.margin ? b : a));
  if (rival && rival.probability >= Math.max(EXPECTED_PROBABILITY, EXPECTED_RATIO * Math.exp(-pivotSurprisal))) {
    // Only one token of the rival is known. Digits come one at a time, and a short token is seldom a whole name.
    const isCut = /\d$|^\p{Lu}\p{L}{0,2}$/u.test(rival.text) && !/^(Yes|No|\d|\d{4})$/.test(rival.text);
    return {
      verdict: 'unexpected',
      instead: { text: rival.text + (isCut ? '…' : ''), probability: rounded(rival.probability, 3) },
    };
  }
  return { verdict: margin < OWN_CHOICE_MARGIN ? 'guess' : 'unknown' };
}

function verdictOf(
  word: Word,
  phrase: readonly Word[],
  risk: number,
  { hasPassage, isOpenEnded }: Words,
  text: string,
  unlikelyRisk: number,
): TokenVerdict {
  const { term, grounding, claim } = word;
  const expected = phrase.map(({ expectation }) => expectation);
  if (risk >= MARKED_RISK) {
    if (!hasPassage) {
      const own = byExpectation(expected);
      return own.verdict === 'unknown' && risk >= unlikelyRisk ? { verdict: 'unexpected' } : own;
    }
    const { instead, negationDiffers } = grounding;
    if (instead[0])
      return { verdict: 'contradicted', instead: { text: text.slice(instead[0].start, instead.at(-1)!.end) } };
    return { verdict: negationDiffers ? 'contradicted' : 'unsupported' };
  }
  if (term.content && (grounding.found || (hasPassage && !claim))) return { verdict: 'backed' };
  if (isOpenEnded || !(claim || term.negation)) return { verdict: 'no-claim' };
  const isSure = expected.every(
    ({ pivotSurprisal, wordingMass }) => Math.exp(-pivotSurprisal) >= SURE_PROBABILITY * Math.max(0.2, 1 - wordingMass),
  );
  if (isSure && risk < DOUBTFUL_RISK) return { verdict: 'sure' };
  if (hasPassage || term.type === 'word' || risk < DOUBTFUL_RISK) return { verdict: 'plausible' };
  return { verdict: byExpectation(expected).verdict === 'guess' ? 'guess' : 'unknown' };
}

/**
 * `risks` has one for each token of the answer. `knowsTwins` says that they come from the portable detector, adapted or
 * not. Any other rests on evidence of its own, so its marks are never put down to the model's ignorance.
 */
export function findVerdicts(
  { words: reading, transcript, count }: AnswerFeatures,
  risks: readonly number[],
  answerRisk: number,
  knowsTwins: boolean,
): { answer: Verdict; tokens: TokenVerdict[] } {
  const { words, hasPassage, english, isOpenEnded } = reading;
  const terms = words.map(({ term }) => term);
  const tokens = range(count).map((): TokenVerdict => ({ verdict: 'no-claim' }));
  const riskOf = ({ expectation }: Word): number => Math.max(...expectation.tokens.map((token) => risks[token]!));
  const verdicts = words.map((word, at) => {
    const [first, last] = phraseAt(terms, at);
    const own: TokenVerdict = english
      ? verdictOf(
          word,
          words.slice(first, last + 1),
          riskOf(word),
          reading,
          transcript.text,
          knowsTwins ? UNLIKELY_RISK : MARKED_RISK,
        )
      : { verdict: 'unknown' };
    for (const token of word.expectation.tokens) tokens[token] = own;
    return own.verdict;
  });
  if (!english) return { answer: 'unknown', tokens };
  const marked = gravest(verdicts.filter((_, at) => riskOf(words[at]!) >= MARKED_RISK));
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
