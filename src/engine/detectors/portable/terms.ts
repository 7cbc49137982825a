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
/** A template with more words than this has a system prompt that may hold a passage. */
const MOST_TEMPLATE_WORDS = 40;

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
    const content = !FUNCTION_WORDS.has(lower) && !TASK_WORDS.has(lower) && !negation;
    const isName = content && /^\p{Lu}/u.test(spelling) && !(opensSentence && inLowerCase.has(lower));
    const wordClass = classOf(stem);
    terms.push({
      start: offset + index,
      end: offset + end,
      lower,
      stem,
      content,
      type: /^\d/.test(stem) ? 'number' : wordClass !== undefined ? `class ${wordClass}` : isName ? 'name' : 'word',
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
  return (QUESTION_WORDS.has(lower) || AUXILIARIES.has(lower)) && !gap.includes('.');
}

/** `first` is the answer's first token. A request is among the prompt's first three sentences or its last three. */
export function readPrompt({ text, tokens }: Transcript, first: number): Prompt {
  const textOf = (role: string): string =>
    tokens
      .slice(0, first)
      .map((token) => (token.role === role ? text.slice(token.start, token.end) : '\n'.repeat(token.end - token.start)))
      .join('');
  const sentences = groupBy(termsOf(textOf('prompt')), 'sentence');
  const asking = sentences.filter(
    (sentence, index) =>
      (index < 3 || index >= sentences.length - 3) &&
      (isRequest(sentence) || /^(question|q)$/.test(sentences[index - 1]?.at(-1)!.lower ?? '')),
  );
  const requests = asking.length === 0 && sentences.length === 1 ? sentences : asking;
  const template = termsOf(textOf('template')).map((term) => ({
    ...term,
    sentence: -1 - term.sentence,
    clause: -1 - term.clause,
  }));
  const rest = [
    ...(template.length > MOST_TEMPLATE_WORDS ? template : []),
    ...sentences.filter((sentence) => !requests.includes(sentence)).flat(),
  ];
  return {
    request: requests.flat(),
    passage: rest.filter(({ content }) => content).length >= LEAST_PASSAGE_WORDS ? rest : [],
  };
}

/** False if much of the text is in another script, or it has more of other languages' small words than of English's. */
export function isEnglish(terms: readonly Term[]): boolean {
  const count = (test: (lower: string) => boolean): number => terms.filter(({ lower }) => test(lower)).length;
  const foreign = count((lower) => FOREIGN_WORDS.has(lower));
  if (count((lower) => /[^\p{sc=Latin}\p{sc=Common}]/u.test(lower)) > terms.length / 2) return false;
  return foreign < 2 || foreign < terms.length / 8 || foreign <= count((lower) => FUNCTION_WORDS.has(lower));
}
