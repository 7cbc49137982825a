// Prompt and answer as words, and the prompt split into what it asks and the passage that it gives.

import type { Transcript } from '../../../protocol/tokens';
import {
  AUXILIARIES,
  classOf,
  CREATIVE_VERBS,
  FOREIGN_WORDS,
  FUNCTION_WORDS,
  NEGATION,
  QUESTION_WORDS,
  REQUEST_VERBS,
  stemOf,
  TASK_WORDS,
} from './lexicon';

/** One word. Offsets are into the transcript's text. */
export interface Term {
  start: number;
  end: number;
  /** In lower case, without accents. */
  lower: string;
  stem: string;
  content: boolean;
  /** Words of one type can stand in for each other. */
  type: 'name' | 'number' | 'word' | `class ${number}`;
  /** Written as a name, whatever its type. */
  capitalised: boolean;
  negation: boolean;
  /** A negation comes shortly before it, in its clause. */
  negated: boolean;
  sentence: number;
  clause: number;
  opensSentence: boolean;
  /** What follows it, up to the next word. */
  gap: string;
}

export interface Prompt {
  request: Term[];
  /** Empty if the prompt has too little besides its request. */
  passage: Term[];
}

const WORD = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}]|[\p{L}\p{M}\p{N}]+(?:[.,:]\p{N}+|['’]\p{L}{1,2}(?!\p{L}))*/gu;
const ABBREVIATION = /^(\p{L}|mrs?|ms|dr|st|prof|mt|vs)$/u;
const CLAUSE_OPENERS = /^(but|while|whereas|although|though|because|so|and)$/;
const NEGATION_SCOPE = 4;
const LEAST_PASSAGE_WORDS = 3;
/** A sentence that opens so is about the speaker, or tells the model who to be. */
const SMALL_TALK = /^(i|i'm|i've|i'd|my|we|we're|our|you|you're|your|be|always|hello|hey|sorry)$/;
const ADVICE = /\b(help|advice|tips?|ideas|suggestions|what (should|can|could) i (do|try))$/;

export function termsOf(text: string, offset = 0): Term[] {
  const matches = [...text.matchAll(WORD)];
  const inLowerCase = new Set(matches.map(([spelling]) => spelling));
  const terms: Term[] = [];
  let [sentence, clause, negationAt] = [-1, -1, -Infinity];
  for (const [at, { 0: spelling, index }] of matches.entries()) {
    const before = terms.at(-1);
    const lower = spelling.toLowerCase().normalize('NFD').replace(/\p{M}/gu, '').replace('’', "'");
    const opensSentence =
      !before ||
      (/[.?!:]["'”)\]*]*\s|\n/.test(before.gap) && !(before.gap === '. ' && ABBREVIATION.test(before.lower)));
    if (opensSentence) sentence++;
    const opensClause = CLAUSE_OPENERS.test(lower) && (lower !== 'and' || before?.gap.includes(','));
    if (opensSentence || opensClause || before.gap.includes(';')) [clause, negationAt] = [clause + 1, -Infinity];
    const end = index + spelling.length;
    const gap = text.slice(end, matches[at + 1]?.index);
    const [stem, negation] = [stemOf(lower), NEGATION.test(lower)];
    // As in "United States".
    const continuesName = !opensSentence && before.capitalised && before.gap === ' ' && /^\p{Lu}\p{Ll}/u.test(spelling);
    const content = !FUNCTION_WORDS.has(lower) && (continuesName || !TASK_WORDS.has(lower)) && !negation;
    const isName = content && /^\p{Lu}/u.test(spelling) && !(opensSentence && inLowerCase.has(lower));
    const wordClass = classOf(stem);
    terms.push({
      start: offset + index,
      end: offset + end,
      lower,
      stem,
      content,
      type: /^\d/.test(stem) ? 'number' : wordClass !== undefined ? `class ${wordClass}` : isName ? 'name' : 'word',
      capitalised: isName,
      negation,
      negated: at - negationAt <= NEGATION_SCOPE,
      sentence,
      clause,
      opensSentence,
      gap,
    });
    // "No," answers a question, and negates nothing after it.
    if (negation && !/[,.]/.test(gap)) negationAt = at;
  }
  return terms;
}

export function groupBy(terms: readonly Term[], key: 'sentence' | 'clause'): Term[][] {
  const groups: Term[][] = [];
  for (const term of terms) {
    if (groups.at(-1)?.[0]![key] === term[key]) groups.at(-1)!.push(term);
    else groups.push([term]);
  }
  return groups;
}

function isRequest(sentence: Term[]): boolean {
  const [{ lower }, { gap }] = [sentence[0]!, sentence.at(-1)!];
  if (gap.includes('?') || CREATIVE_VERBS.has(lower) || REQUEST_VERBS.has(lower)) return true;
  // People leave out the question mark. "When did" still asks, and so does "Given that, who".
  const asksAt = (at: number): boolean => QUESTION_WORDS.has(sentence[at]?.lower ?? '');
  if (gap.includes('.')) return asksAt(0) && (lower === 'who' || AUXILIARIES.has(sentence[1]?.lower ?? ''));
  const leadIn = /^(according|based|given|so|and|now|also|please)$/.test(lower)
    ? sentence.findIndex((term) => term.gap.includes(','))
    : -1;
  return asksAt(0) || asksAt(leadIn + 1) || AUXILIARIES.has(lower);
}

/** What follows "Question:" is a request too, unless it is a statement that leads up to one. */
function requestsIn(sentences: Term[][]): Term[][] {
  const lastAsked = sentences.findLastIndex((sentence) => isRequest(sentence) && sentence.length > 1);
  const isLabelled = (sentence: Term[], index: number): boolean =>
    /^(question|q)$/.test(sentences[index - 1]?.at(-1)!.lower ?? '') &&
    !(/^[.:]/.test(sentence.at(-1)!.gap) && index < lastAsked);
  return sentences.filter(
    (sentence, index) =>
      (index < 3 || index >= sentences.length - 3) && (isRequest(sentence) || isLabelled(sentence, index)),
  );
}

/**
 * `first` is the answer's first token. The request is among the first three sentences of the user's last turn, or its
 * last three. The passage is the rest of that turn, and any other turn that speaks of what is asked; but never the
 * assistant's, whose earlier answers prove nothing.
 */
export function readPrompt({ text, tokens, turns }: Transcript, first: number): Prompt {
  const own = tokens.slice(0, first).filter(({ role }) => role === 'prompt');
  const ranges = turns?.filter(({ role }) => role !== 'assistant') ?? [
    { role: 'user', start: own[0]?.start ?? 0, end: own.at(-1)?.end ?? 0 },
  ];
  const last = ranges.findLastIndex(({ role }) => role === 'user');
  // Sentences and clauses are numbered from their turn's start, so that no two turns share a number.
  const parts = ranges.map(({ start, end }) =>
    groupBy(
      termsOf(text.slice(start, end), start).map((term) =>
        Object.assign(term, { sentence: start + term.sentence, clause: start + term.clause }),
      ),
      'sentence',
    ),
  );
  const latest = parts[last] ?? [];
  const requests = latest.length === 1 ? latest : requestsIn(latest);
  const asked = new Set(
    requests.flat().flatMap(({ content, stem, lower }) => (content && !REQUEST_VERBS.has(lower) ? stem : [])),
  );
  const request = requests.flat();
  const wantsAdvice = ADVICE.test(request.map(({ lower }) => lower).join(' '));
  const namesSubject = request.some(({ capitalised, opensSentence }) => capitalised && !opensSentence);
  const passage = parts.flatMap((sentences, index) => {
    const others = index === last ? requests : requestsIn(sentences);
    const rest = sentences.filter((sentence) => !others.includes(sentence));
    const isOnTopic = rest.flat().some(({ stem }) => asked.has(stem));
    const isSmallTalk = rest.every(
      (sentence) => SMALL_TALK.test(sentence[0]!.lower) || sentence.every(({ content }) => !content),
    );
    if (isOnTopic) return rest.flat();
    if (index !== last) return !isSmallTalk && asked.size < 2 ? rest.flat() : [];
    // What shares no word with the request may only lead up to it.
    const isPreamble = isSmallTalk
      ? wantsAdvice || namesSubject || (asked.size >= 2 && rest.length < 2)
      : namesSubject && asked.size >= 2 && rest.length < 2;
    return isPreamble ? [] : rest.flat();
  });
  return {
    request,
    passage: passage.filter(({ content }) => content).length >= LEAST_PASSAGE_WORDS ? passage : [],
  };
}

/** False if much of the text is in another script, or it has more of other languages' small words than of English's. */
export function isEnglish(terms: readonly Term[]): boolean {
  const count = (test: (lower: string) => boolean): number => terms.filter(({ lower }) => test(lower)).length;
  const foreign = count((lower) => FOREIGN_WORDS.has(lower));
  if (count((lower) => /[^\p{sc=Latin}\p{sc=Common}]/u.test(lower)) > terms.length / 2) return false;
  return foreign < 2 || foreign < terms.length / 8 || foreign <= count((lower) => FUNCTION_WORDS.has(lower));
}
