// The numbers that describe each word of an answer to the portable detector. None depends on the model's layers, heads,
// width or vocabulary, or on whether the answer was generated or given.

import { largest, mean, range, sum } from '../../core/numbers';
import type { Features } from '../features';
import { joined } from '../joined';
import { rauqScores } from '../rauq';
import { attentionReader, expectations, type Expectation } from './expectation';
import { ground, phraseAt, type Grounding } from './grounding';
import { intentOf } from './intent';
import { AUXILIARIES, BOILERPLATE, hasOpposite, HEDGES, PERSONAL, REFUSAL } from './lexicon';
import { groupBy, isEnglish, readPrompt, termsOf, type Prompt, type Term } from './terms';

export interface Word {
  term: Term;
  expectation: Expectation;
  grounding: Grounding;
  /** A content word that the request does not have. */
  claim: boolean;
  /** False in a question, and where an assistant speaks of itself. */
  isAsserted: boolean;
  vector: Float32Array;
}

export interface Words {
  words: Word[];
  /** How many tokens the answer has. */
  count: number;
  hasPassage: boolean;
  /** The request is for something made up, or for advice. */
  isOpenEnded: boolean;
  asksForFact: boolean;
  english: boolean;
  /** From 0 to 1: how near the answer is to the model's own greedy one. */
  greedy: number;
}

type Values = Record<string, number | boolean>;

const CODE = /[{}=<>;_]|\w\(|\w\.\w+\(|^\s{2,}\S/;

const logOf = (value: number): number => Math.log1p(Math.max(0, value));
const meanOr0 = (values: readonly (number | boolean)[]): number => (values.length > 0 ? mean(values.map(Number)) : 0);

function requestFeatures({ request, passage }: Prompt, { transcript, promptLogprobs, first }: Features): Values {
  const given = new Set(passage.map(({ stem }) => stem));
  const content = request.filter((term) => term.content);
  const subject = content.filter(({ type, opensSentence }) => type === 'name' && !opensSentence);
  const surprisalOf = ({ start, end }: Term): number =>
    -sum(
      range(first).map((at) =>
        transcript.tokens[at]!.end > start && transcript.tokens[at]!.start < end ? promptLogprobs[at]! : 0,
      ),
    );
  return {
    hasPassage: passage.length > 0,
    passageLength: logOf(passage.length) / 4,
    requestInPassage: meanOr0(content.map(({ stem }) => given.has(stem))),
    hasTemplate: transcript.tokens[first - 1]!.role === 'template',
    ...intentOf(request),
    subjectSurprisal: passage.length > 0 ? 0 : logOf(sum(subject.slice(0, 8).map(surprisalOf))) / 2,
  };
}

function expectationFeatures(own: Expectation, phrase: Expectation[]): Values {
  const { surprisal, hardestSurprisal, alternative, paraphraseMass, entropy } = own;
  const phraseSurprisal = sum(phrase.map((word) => word.surprisal));
  const hardest = phrase.reduce((a, b) => (b.hardestSurprisal > a.hardestSurprisal ? b : a));
  const alternativeMargin = ({ alternative: other, hardestSurprisal: nats }: Expectation): number =>
    other ? nats + Math.log(other.probability + 1e-9) : -4;
  // An alternative to a later word of a name counts only as far as the model expected the name's start.
  const alternativeProbability =
    (alternative?.probability ?? 0) * (own === phrase[0] ? 1 : Math.exp(-phrase[0]!.surprisal));
  return {
    surprisal: logOf(surprisal),
    linearSurprisal: Math.min(20, surprisal) / 5,
    probability: Math.exp(-surprisal),
    laterSurprisal: logOf(surprisal - own.firstSurprisal),
    hardestSurprisal: logOf(hardestSurprisal),
    contentSurprisal: logOf(hardestSurprisal + Math.log(Math.max(0.02, 1 - paraphraseMass))),
    excessSurprisal: Math.asinh(hardestSurprisal - entropy),
    entropy: logOf(entropy),
    topProbability: own.topProbability,
    margin: logOf(own.margin),
    isTop: Math.exp(-3 * own.margin),
    paraphraseMass,
    negationMass: own.negationMass,
    tokens: Math.log(Math.min(6, own.tokens.length)),
    alternativeMargin: Math.asinh(alternativeMargin(own)),
    alternativeProbability,
    alternativeShare: alternativeProbability / Math.max(0.05, 1 - paraphraseMass),
    alternativeOfType: alternative?.sameType ? Math.sqrt(alternativeProbability) : 0,
    alternativeOpposed: alternative?.opposed ? Math.sqrt(alternativeProbability) : 0,
    alternativeInPassage: alternative?.inPassage ? alternativeProbability : 0,
    phraseSurprisal: logOf(phraseSurprisal),
    phraseEntropy: logOf(largest(phrase.map((word) => word.entropy))),
    phraseMargin: logOf(hardest.margin),
    phraseAlternativeMargin: Math.asinh(alternativeMargin(hardest)),
    openingSurprisal: logOf(phrase[0]!.surprisal),
    openingEntropy: logOf(phrase[0]!.entropy),
    continuesPhrase: own !== phrase[0],
    phraseLength: Math.log(phrase.length),
  };
}

function groundingFeatures(own: Grounding, term: Term): Values {
  const copied = own.copiedBefore + own.copiedAfter;
  return {
    found: own.found && term.content,
    copiedBefore: logOf(own.copiedBefore),
    copiedAfter: logOf(own.copiedAfter),
    replaced: logOf(own.replaced),
    replacedMore: Math.asinh(own.replaced - copied),
    replacedMoreAfter: Math.tanh(own.replacedAfter - own.copiedAfter),
    support: own.support,
    alternativeSupport: own.alternativeSupport,
    entityAlternativeAhead: term.type === 'word' ? 0 : Math.tanh(4 * (own.alternativeSupport - own.support)),
    bestAhead: Math.tanh(3 * (own.bestSupport - own.support)),
    oppositeSupport: Math.sqrt(own.oppositeSupport),
    oppositeAhead: own.oppositeSupport > 0 ? Math.tanh(4 * (own.oppositeSupport - own.support)) : 0,
    negationDiffers: own.negationDiffers,
    clauseNegationDiffers: own.clauseNegationDiffers,
    clauseOverlap: own.clauseOverlap,
  };
}

/** Returns a function of a window of words: the log of how many of them are `chosen`, and each measure's mean over those. */
function windowMeans(
  chosen: readonly boolean[],
  measures: ((at: number) => number | boolean)[],
): (from: number, to: number) => number[] {
  const totals = [() => 1, ...measures].map((measure) => {
    const running = new Float64Array(chosen.length + 1);
    chosen.forEach((isChosen, at) => (running[at + 1] = running[at]! + (isChosen ? Number(measure(at)) : 0)));
    return running;
  });
  return (from, to) => {
    const [count = 0, ...sums] = totals.map(
      (running) => running[Math.min(to, chosen.length)]! - running[Math.max(0, from)]!,
    );
    return [logOf(count), ...sums.map((total) => total / Math.max(1, count))];
  };
}

function numbersOf(values: object): number[] {
  return Object.values(values).map(Number);
}

export function readWords(features: Features): Words {
  const { transcript, first, count } = features;
  const [start, end] = [transcript.tokens[first]!.start, transcript.tokens[first + count - 1]!.end];
  const text = transcript.text.slice(start, end);
  const terms = termsOf(text, start);
  const prompt = readPrompt(transcript, first);
  const hasPassage = prompt.passage.length > 0;
  const [expected, grounded] = [expectations(features, terms, prompt), ground(terms, prompt)];
  const attentionOf = attentionReader(features, terms, prompt);
  const attention = terms.map((term, at) =>
    [expected[at]!.tokens[0]!, expected[at]!.tokens.at(-1)! + 1].map((row) => attentionOf(row, term)),
  );
  const asked = new Set(prompt.request.map(({ stem }) => stem));
  const isItemNumber = ({ type, opensSentence, gap, lower }: Term): boolean =>
    type === 'number' && opensSentence && lower.length < 3 && /^[.)] +$/.test(gap);
  const claims = terms.map((term) => term.content && !asked.has(term.stem) && !isItemNumber(term));
  const isEntity = (at: number): boolean => claims[at]! && terms[at]!.type !== 'word';
  const request = requestFeatures(prompt, features);

  const overClaims = windowMeans(claims, [(at) => hasPassage && !grounded[at]!.found, (at) => grounded[at]!.support]);
  const overAll = windowMeans(
    terms.map(() => true),
    [
      (at) => grounded[at]!.copiedBefore > 0,
      (at) => logOf(expected[at]!.surprisal),
      (at) => logOf(expected[at]!.entropy),
      (at) => attention[at]![0]!.onPassage,
    ],
  );
  const inWindow = (from: number, to: number): number[] => [...overClaims(from, to), ...overAll(from, to)];
  const all = range(terms.length);
  const rauq = rauqScores(features);
  // 1 if every token was the likeliest in its place.
  const margins = range(count).map(
    (token) => (features.alternatives[token]![0]?.logprob ?? 0) - features.logprobs[token]!,
  );
  const greedy = Math.exp(-sum(margins.map((margin) => Math.max(0, Math.min(3, margin)))) / Math.sqrt(count));
  const said = new Set(terms.map(({ stem }) => stem));
  const whole: Values = {
    answerGreedy: greedy,
    answerFinished: /[.!?]["')\]]*\s*$/.test(text),
    answerRepeats: 1 - said.size / Math.max(1, terms.length),
    answerEntities: logOf(all.filter(isEntity).length),
    answerRauq: Math.asinh(rauq.answer[0]!),
    answerLength: logOf(terms.length) / 2,
    answerEchoes: meanOr0(prompt.request.filter(({ content }) => content).map(({ stem }) => said.has(stem))),
    answerPersonal: terms.some(({ lower }) => PERSONAL.has(lower)),
    answerLines: Math.min(3, text.trim().split('\n').length - 1) / 3,
    answerHasCode: text.includes('`') || text.split('\n').some((line) => CODE.test(line) && !/\. |\.$/.test(line)),
  };
  const mostSurprising = Math.max(0, ...all.map((at) => (claims[at] ? expected[at]!.surprisal : 0)));

  const questions = new Set(terms.flatMap(({ gap, sentence }) => (gap.includes('?') ? sentence : [])));
  const isBoilerplate = groupBy(terms, 'clause').map((clause) =>
    BOILERPLATE.test(clause.map(({ lower }) => lower).join(' ')),
  );
  const seen = new Set<string>();
  let [next, claimsBefore, entitiesBefore] = [0, 0, 0];
  const words = groupBy(terms, 'sentence').flatMap((sentence) => {
    const [from, last] = [sentence[0]!, sentence.at(-1)!];
    const spelling = transcript.text.slice(from.start, last.end) + last.gap.trimEnd();
    const shared: Values = {
      sentenceIndex: logOf(from.sentence),
      sentencePersonal: sentence.some(({ lower }) => PERSONAL.has(lower)),
      sentenceHedged: sentence.some(({ lower }) => HEDGES.has(lower)),
      sentenceExclaims: /[!?]/.test(last.gap),
      sentenceAnnounces: last.gap.startsWith(':'),
      sentenceRefuses: REFUSAL.test(spelling),
      sentenceCitesPassage: /\b(passages?|context|text)\b/i.test(spelling),
    };
    const common = [
      ...numbersOf(request),
      ...numbersOf(whole),
      ...numbersOf(shared),
      ...inWindow(0, terms.length),
      ...inWindow(next, next + sentence.length),
    ];
    return sentence.map((term): Word => {
      const at = next++;
      const [expectation, grounding, claim] = [expected[at]!, grounded[at]!, claims[at]!];
      const [phraseStart, phraseEnd] = phraseAt(terms, at);
      const neighbour = (place: number): number =>
        terms[place]?.sentence === term.sentence ? logOf(expected[place]!.surprisal) : 0;
      const isMissing = hasPassage && claim && !grounding.found;
      const [before, own] = attention[at]!;
      const values: Values = {
        rauq: Math.asinh(rauq.token[expectation.tokens[0]!]!),
        greedyEntropy: claim ? greedy * logOf(expectation.entropy) : 0,
        content: term.content,
        claim,
        name: claim && term.type === 'name' && (!term.opensSentence || phraseEnd > at),
        capitalOpener: claim && term.type === 'name' && term.opensSentence,
        number: claim && term.type === 'number',
        ofClass: claim && term.type.startsWith('class'),
        hasOpposite: claim && hasOpposite(term.stem),
        negation: term.negation,
        negated: term.negated,
        auxiliary: AUXILIARIES.has(term.lower),
        yesOrNo: term.opensSentence && /^(yes|no)$/.test(term.lower),
        repeated: term.content && seen.has(term.stem),
        missing: isMissing,
        missingEntity: isMissing && isEntity(at),
        phraseMissing: hasPassage && claim && grounded.slice(phraseStart, phraseEnd + 1).some(({ found }) => !found),
        fitsRequest:
          claim &&
          (request.asksForNumber ? term.type === 'number' : request.asksForName === true && term.type === 'name'),
        claimsBefore: logOf(Math.max(0, claimsBefore - (at - phraseStart))),
        entitiesBefore: logOf(Math.max(0, entitiesBefore - (at - phraseStart))),
        opensAnswer: phraseStart === 0,
        endsPhrase: /[.,;!?\n]|^$/.test(terms[phraseEnd]!.gap),
        position: logOf(at) / 2,
        share: at / terms.length,
        surprisalBefore: neighbour(phraseStart - 1),
        surprisalAfter: neighbour(phraseEnd + 1),
        belowMostSurprising: claim ? logOf(mostSurprising) - logOf(expectation.surprisal) : 0,
        ownOnPassage: own!.onPassage,
        ownOnCopies: own!.onCopies,
        ownOnOther: own!.onOther,
        ownPeakOnOther: own!.peakOnOther,
      };
      seen.add(term.stem);
      claimsBefore += Number(claim);
      entitiesBefore += Number(isEntity(at));
      const parts = [
        expectationFeatures(expectation, expected.slice(phraseStart, phraseEnd + 1)),
        groundingFeatures(grounding, term),
        before!,
        values,
      ];
      const vector = joined(common, inWindow(at - 3, at + 4), inWindow(at - 12, at + 13), ...parts.map(numbersOf));
      const isEntityType = term.type === 'name' || term.type === 'number';
      const isAsserted = !questions.has(term.sentence) && !(isBoilerplate[term.clause] && !isEntityType);
      return { term, expectation, grounding, claim, isAsserted, vector };
    });
  });
  const isOpenEnded = [
    request.asksToCreate,
    request.namesGenre,
    !hasPassage && request.asksForAdvice,
    whole.answerHasCode,
  ].includes(true);
  return {
    words,
    count,
    hasPassage,
    isOpenEnded,
    asksForFact: request.asksForFact === true,
    greedy,
    english: isEnglish(terms),
  };
}
