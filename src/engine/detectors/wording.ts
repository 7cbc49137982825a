// How an answer's words relate to the prompt's. These rules are for English; in other languages they say less.

import { textOfRole, type Transcript } from '../../protocol/tokens';
import { range } from '../numbers';

export interface Word {
  start: number;
  end: number;
  /** Lower case, without accents or a plural s. */
  stem: string;
  /** Not a function word. */
  content: boolean;
  number: boolean;
  /** A capitalised content word. */
  name: boolean;
  sentence: number;
}

const FUNCTION_WORDS = new Set(
  (
    'a about according after all also an and answer answers any are as at based be because been before being between both but by ' +
    'called can context could did do does during each for from given had has have he her here his how however i if in into is it its ' +
    'known located many may mentioned more most much no not of often on one or other our out over passage provided question s she so ' +
    'some specifically such t text than that the their them then there these they this those through to under up was we were what ' +
    'when where which while who whom whose why will with would yes you your'
  ).split(' '),
);
const ASKS = /^(what|which|who|whom|whose|when|where|why|how)$/;

export function splitWords(text: string, offset = 0): Word[] {
  const words: Word[] = [];
  let sentence = 0;
  let last = 0;
  for (const { 0: spelling, index } of text.matchAll(/[\p{L}\p{M}\p{N}]+(?:[.,]\p{N}+)*/gu)) {
    const opens = words.length === 0 || /[.?!:]["')\]]*\s|\n/.test(text.slice(last, index));
    // An initial or a title, as in "J. Smith" or "Dr. Who", does not end a sentence.
    const abbreviated = /(^|\P{L})(\p{Lu}|Mrs?|Dr|St)\. $/u.test(text.slice(Math.max(0, index - 6), index));
    if (opens && !abbreviated && words.length > 0) sentence++;
    const lower = spelling.toLowerCase().normalize('NFD').replace(/\p{M}/gu, '');
    const content = !FUNCTION_WORDS.has(lower);
    last = index + spelling.length;
    words.push({
      start: offset + index,
      end: offset + last,
      stem: lower.length > 3 ? lower.replace(/s$/, '') : lower,
      content,
      number: /\p{N}/u.test(spelling),
      name: content && /^\p{Lu}/u.test(spelling),
      sentence,
    });
  }
  return words;
}

/** The sentence of a prompt that is most like a question; the later one of equals. */
function findQuestion(prompt: string, words: Word[]): Word[] {
  const sentences: Word[][] = [];
  for (const word of words) (sentences[word.sentence] ??= []).push(word);
  const likeness = (sentence: Word[], index: number): number => {
    const labelled = /\b(question|q)\W*:\s*$/i.test(
      prompt.slice(Math.max(0, sentence[0]!.start - 14), sentence[0]!.start),
    );
    const ending = /^[^\p{L}\p{N}]*/u.exec(prompt.slice(sentence.at(-1)!.end))![0];
    const isOuter = index < 2 || index >= sentences.length - 3;
    const hasContent = sentence.some(({ content }) => content);
    return (
      3 * Number(ending.includes('?')) +
      3 * Number(labelled) +
      2 * Number(ASKS.test(sentence[0]!.stem)) +
      Number(sentence.some(({ stem }) => ASKS.test(stem))) +
      1.5 * Number(!/[.:]/.test(ending)) +
      2 * Number(isOuter) -
      10 * Number(!hasContent)
    );
  };
  const scores = sentences.map(likeness);
  return sentences[scores.lastIndexOf(Math.max(...scores))] ?? [];
}

export const WORDING_FEATURES = [
  'word', 'content', 'claim', 'firstClaim', 'repeated', 'keyClaim', 'number', 'grounded', 'invented', 'inventedKey',
  'inEvidence', 'nearQuestion', 'keyNearQuestion', 'copyLength', 'fitsQuestion', 'groundedFit', 'wordStart', 'hasContext',
] as const; // prettier-ignore

export type WordFeatures = Record<(typeof WORDING_FEATURES)[number], number>;

export interface Wording {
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

const NO_WORD = Object.fromEntries(WORDING_FEATURES.map((name) => [name, 0])) as WordFeatures;
const LEAST_CONTEXT_WORDS = 15;
const NEARNESS_WORDS = 6;

/**
 * A *claim* is a content word that the question does not have; a *key* claim is a name or a number. The *context* is the
 * prompt without its question, and the *evidence* is the context's sentence that shares most with the question.
 */
export function describeWording(transcript: Transcript, first: number, count: number): Wording {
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
  const nearness = (place: number): number =>
    anchors.reduce((total, found) => {
      const distance = found.reduce((least, other) => Math.min(least, Math.abs(other - place)), Infinity);
      return total + Math.exp(-distance / NEARNESS_WORDS) / Math.sqrt(found.length);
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
    const key = claim && (word.name || word.number);
    const grounded = claim && found.length > 0;
    const near = grounded ? found.reduce((most, place) => Math.max(most, nearness(place)), 0) : 0;
    const fits = claim && (asksForNumber ? word.number : asksForName && word.name);
    const values = {
      word: true,
      content: word.content,
      claim,
      firstClaim: claim && claims++ < 2,
      repeated: word.content && seen.has(word.stem),
      keyClaim: key,
      number: word.number,
      grounded,
      invented: hasContext && claim && !grounded,
      inventedKey: hasContext && key && !grounded,
      inEvidence: grounded && evidence.has(word.stem),
      nearQuestion: near,
      keyNearQuestion: key ? near : 0,
      copyLength: Math.log1p(found.reduce((most, place) => Math.max(most, copied(place)), 0)),
      fitsQuestion: fits,
      groundedFit: fits && grounded,
      wordStart: false,
      hasContext,
    };
    seen.add(word.stem);
    return {
      ...word,
      features: Object.fromEntries(WORDING_FEATURES.map((name) => [name, Number(values[name])])) as WordFeatures,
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
