// The portable detector: one small network for each word of an answer, and one for the whole answer, which reads the
// first one's results. Each has one hidden layer and a linear path beside it.

import { dot, largest, mean, range, sigmoid, softmaxOf, sum } from '../../core/numbers';
import { under, type Level, type Parameters, type Scores } from '../detector';
import { joined } from '../joined';
import { phraseAt } from './grounding';
import { applyRules } from './rules';
import type { Term } from './terms';
import type { Words } from './word-features';

/** What the two networks read. `extra` has further inputs, for a detector that is adapted to one model. */
export interface Inputs {
  words: Float32Array[];
  /** [word] How far each is the answer's main claim. */
  salience: number[];
  answerExtra: number[];
}

const NEIGHBOURS = 8;
/** A full stop is no riskier than any of this many words before it. */
const LAST_WORDS = 3;
/** For punctuation with no word beside it, and for an answer with no word at all. */
const NO_CLAIM_LOGIT = -6;

/**
 * `others` has the logits of a model's own detectors, or undefined where they are unknown. They learn from greedy answers
 * and from long ones, and say little of the rest, so their mean comes once more for each of those types of answer.
 */
export function inputsOf(
  { words, hasPassage, isOpenEnded, greedy }: Words,
  others: readonly (Scores | undefined)[] = [],
): Inputs {
  const meanOf = (level: Level, from: number, to: number): number => {
    const logits = others.flatMap((scores) =>
      scores?.[level] ? mean(scores[level].slice(Math.max(0, from), to)) : [],
    );
    return logits.length > 0 ? mean(logits.map((logit) => Math.max(-8, Math.min(8, logit)))) : 0;
  };
  const long = hasPassage ? Math.max(0, Math.min(1, (words.length - 25) / 35)) : 0;
  const own = isOpenEnded ? 0 : greedy * (1 - long);
  const types = others[0] ? [1, hasPassage ? 0 : own, hasPassage ? own : 0, long] : [0, 0, 0, 0];
  const byType = (logits: number[]): number[] =>
    others.length > 0 ? [1, ...logits].flatMap((logit) => types.map((share) => share * logit)) : [];
  const answer = meanOf('answer', 0, 1);
  let claims = 0;
  return {
    words: words.map(({ vector, expectation: { tokens } }) => {
      const [from, to] = [tokens[0]!, tokens.at(-1)! + 1];
      return joined(
        vector,
        byType([answer, ...[0, NEIGHBOURS].map((reach) => meanOf('token', from - reach, to + reach))]),
      );
    }),
    salience: words.map(({ claim, term }) => (claim ? (term.type === 'word' ? 1 : 4) / (1 + claims++) : 0.01)),
    answerExtra: byType([answer]),
  };
}

export function logitOf(parameters: Parameters, input: Float32Array): number {
  const { centre, gain, hidden, skip, out } = parameters as Record<
    'centre' | 'gain' | 'hidden' | 'skip' | 'out',
    Float32Array
  >;
  const units = Float64Array.from(parameters['hidden-bias']!);
  let logit = parameters['skip-bias']![0]! + parameters['out-bias']![0]!;
  for (let i = 0; i < input.length; i++) {
    const value = standardised(input[i]!, centre[i]!, gain[i]!);
    logit += value * skip[i]!;
    for (let unit = 0; unit < units.length; unit++) units[unit]! += value * hidden[i * units.length + unit]!;
  }
  return (
    logit +
    dot(
      out,
      units.map((value) => Math.max(0, value)),
    )
  );
}

/** Clipped, so that a text unlike any in training cannot drive a logit far. */
export function standardised(value: number, centre: number, gain: number): number {
  return Math.max(-12, Math.min(12, (value - centre) * gain));
}

/** The words' logits in sum, and the mean of their vectors by risk and by salience. `size` leaves out the extra inputs. */
export function answerInput({ words, salience, answerExtra }: Inputs, logits: number[], size: number): Float32Array {
  const risks = logits.map(sigmoid);
  const shares = salience.map((weight) => weight / sum(salience));
  const pooled = (weights: number[]): number[] =>
    range(size).map((i) => words.reduce((total, vector, word) => total + weights[word]! * vector[i]!, 0));
  const summary = [largest(logits), dot(shares, logits), Math.log(sum(risks) + 1e-3), Math.log(mean(risks) + 1e-3)];
  return joined(summary, pooled(softmaxOf(logits)), pooled(shares), answerExtra);
}

/** Logits. A token has the logit of its word, and a name is as risky as its riskiest word; punctuation has the lower of those of the words around it. */
export function runNetworks(
  reading: Words,
  parameters: Parameters,
  others?: readonly (Scores | undefined)[],
): Record<Level, number[]> {
  const { words, count } = reading;
  if (words.length === 0) return { answer: [NO_CLAIM_LOGIT], token: range(count).fill(NO_CLAIM_LOGIT) };
  const inputs = inputsOf(reading, others);
  const forWords = under(parameters, 'word');
  const learned = inputs.words.map((input) => logitOf(forWords, input));
  const asserted = learned.map((logit, at) => (words[at]!.isAsserted ? logit : NO_CLAIM_LOGIT));
  // An apology has no wrong word, but as the answer to a question of fact it is no right one.
  const summed = reading.asksForFact ? learned : asserted;
  const logits = applyRules(asserted, reading);
  const token = range(count).fill(-Infinity);
  // In "the Brothers Grimm", the first word is of a class and still part of the name.
  const terms = words.map(({ term }): Term =>
    term.capitalised && !term.opensSentence ? { ...term, type: 'name' } : term,
  );
  words.forEach(({ expectation, claim }, word) => {
    const [first, last] = claim ? phraseAt(terms, word) : [word, word];
    const logit = largest(logits.slice(first, last + 1));
    for (const own of expectation.tokens) token[own] = Math.max(token[own]!, logit);
  });
  let next = 0;
  return {
    answer: [logitOf(under(parameters, 'answer'), answerInput(inputs, summed, words[0]!.vector.length))],
    token: token.map((logit, index) => {
      while (words[next] && words[next]!.expectation.tokens[0]! < index) next++;
      if (logit > -Infinity) return logit;
      const isInside = next > 0 && words[next]?.term.sentence === words[next - 1]!.term.sentence;
      if (isInside) return Math.min(logits[next - 1]!, logits[next]!);
      return next < LAST_WORDS ? NO_CLAIM_LOGIT : Math.min(...logits.slice(next - LAST_WORDS, next));
    }),
  };
}
