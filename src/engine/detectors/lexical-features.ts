// How an answer's words relate to the prompt's. These rules are for English; in other languages they say less.

import { textOfRole, type Transcript } from '../../protocol/tokens';
import { range } from '../core/numbers';
import { findQuestion, LEAST_CONTEXT_WORDS, splitWords, type Word } from '../text/words';

export const LEXICAL_FEATURES = [
  'word', 'content', 'claim', 'firstClaim', 'repeated', 'entityClaim', 'number', 'grounded', 'ungrounded', 'ungroundedEntity',
  'inEvidence', 'nearQuestion', 'entityNearQuestion', 'copyLength', 'fitsQuestion', 'groundedFit', 'wordStart', 'hasContext',
] as const; // prettier-ignore

export type WordFeatures = Record<(typeof LEXICAL_FEATURES)[number], number>;

export interface LexicalFeatures {
  /** [token of the answer] */
  tokens: WordFeatures[];
  /** [word of the answer] */
  words: (Word & { features: WordFeatures })[];
  /** Shares of the question's content words in the evidence and in the answer, and of the evidence's others in the answer. */
  questionInEvidence: number;
  questionInAnswer: number;
  evidenceInAnswer: number;
  contextWords: number;
  asksForName: boolean;
  asksForNumber: boolean;
  finished: boolean;
}

const NO_WORD = Object.fromEntries(LEXICAL_FEATURES.map((name) => [name, 0])) as WordFeatures;
const PROXIMITY_WORDS = 6;

/**
 * A *claim* is a content word that the question does not have; an *entity* is a name or a number. The *context* is the
 * prompt without its question, and the *evidence* is the context's sentence that shares most with the question.
 */
export function lexicalFeaturesOf(transcript: Transcript, first: number, count: number): LexicalFeatures {
  const spans = transcript.tokens.slice(first, first + count);
  const text = transcript.text.slice(spans[0]!.start, spans.at(-1)!.end);
  const prompt = textOfRole(transcript, 'prompt');
  const promptWords = splitWords(prompt);
  const question = findQuestion(prompt, promptWords);
  const asked = new Set(question.filter(({ content }) => content).map(({ stem }) => stem));
  const context = promptWords.filter(({ sentence }) => sentence !== question[0]?.sentence);
  const hasContext = context.length >= LEAST_CONTEXT_WORDS;
  const places = new Map<string, number[]>();
  context.forEach(({ stem }, place) => places.get(stem)?.push(place) ?? places.set(stem, [place]));

  // A question word that the context has many times says less about where the answer is.
  const anchors = [...asked].map((stem) => places.get(stem) ?? []).filter((found) => found.length > 0);
  const overlap = range((context.at(-1)?.sentence ?? 0) + 1).fill(0);
  for (const found of anchors)
    for (const sentence of new Set(found.map((place) => context[place]!.sentence)))
      overlap[sentence]! += found.length ** -0.5;
  const best = overlap.indexOf(Math.max(...overlap));
  const evidence = new Set(
    context.filter(({ sentence, content }) => content && sentence === best).map(({ stem }) => stem),
  );
  const proximity = (place: number): number =>
    anchors.reduce((total, found) => {
      const distance = found.reduce((least, other) => Math.min(least, Math.abs(other - place)), Infinity);
      return total + Math.exp(-distance / PROXIMITY_WORDS) / Math.sqrt(found.length);
    }, 0) / Math.sqrt(Math.max(1, asked.size));

  const questionText = ` ${question.map(({ stem }) => stem).join(' ')} `;
  const asksForNumber = / (when|how (many|much|long|old|far)|year|date|percent(age)?|number) /.test(questionText);
  const asksForName =
    !asksForNumber && / (who|whom|where|which|name|country|city|language|capital) /.test(questionText);
  const answer = splitWords(text, spans[0]!.start);
  const seen = new Set<string>();
  let claims = 0;
  const words = answer.map((word, index) => {
    const found = places.get(word.stem) ?? [];
    const copied = (place: number): number => {
      let length = 1;
      while (length < 8 && answer[index - length] && answer[index - length]!.stem === context[place - length]?.stem)
        length++;
      return length;
    };
    const claim = word.content && !asked.has(word.stem);
    const entity = claim && (word.name || word.number);
    const grounded = claim && found.length > 0;
    const near = grounded ? found.reduce((most, place) => Math.max(most, proximity(place)), 0) : 0;
    const fits = claim && (asksForNumber ? word.number : asksForName && word.name);
    const values = {
      word: true,
      content: word.content,
      claim,
      firstClaim: claim && claims++ < 2,
      repeated: word.content && seen.has(word.stem),
      entityClaim: entity,
      number: word.number,
      grounded,
      ungrounded: hasContext && claim && !grounded,
      ungroundedEntity: hasContext && entity && !grounded,
      inEvidence: grounded && evidence.has(word.stem),
      nearQuestion: near,
      entityNearQuestion: entity ? near : 0,
      copyLength: Math.log1p(found.reduce((most, place) => Math.max(most, copied(place)), 0)),
      fitsQuestion: fits,
      groundedFit: fits && grounded,
      wordStart: false,
      hasContext,
    };
    seen.add(word.stem);
    return {
      ...word,
      features: Object.fromEntries(LEXICAL_FEATURES.map((name) => [name, Number(values[name])])) as WordFeatures,
    };
  });

  const share = (stems: string[], within: Set<string>): number =>
    stems.filter((stem) => within.has(stem)).length / Math.max(1, stems.length);
  let next = 0;
  return {
    tokens: spans.map(({ start, end }) => {
      while (next < words.length && words[next]!.end <= start) next++;
      const word = words[next];
      if (!word || word.start >= Math.max(end, start + 1)) return { ...NO_WORD, hasContext: Number(hasContext) };
      return { ...word.features, wordStart: Number(word.start >= start) };
    }),
    words,
    questionInEvidence: share([...asked], evidence),
    questionInAnswer: share([...asked], seen),
    evidenceInAnswer: share(
      [...evidence].filter((stem) => !asked.has(stem)),
      seen,
    ),
    contextWords: hasContext ? context.length : 0,
    asksForName,
    asksForNumber,
    finished: /[.!?]["')\]]*\s*$/.test(text),
  };
}
