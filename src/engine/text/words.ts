// The words of a text, and the question among them. These rules are for English; in other languages they say less.

import { InputError } from '../../protocol/errors';
import type { TextRange } from '../../protocol/sentences';
import type { Transcript } from '../../protocol/tokens';

export const LEAST_CONTEXT_WORDS = 15;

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
export function findQuestion(prompt: string, words: Word[]): Word[] {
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

export function questionOf(prompt: string): Word[] {
  return findQuestion(prompt, splitWords(prompt));
}

export function questionText(prompt: string): string {
  const words = questionOf(prompt);
  return words[0] ? `${prompt.slice(words[0].start, words.at(-1)!.end)}?` : prompt;
}

/**
 * Where a run's question and its context lie in its text. The context is `given`, or else the other turns and the
 * rest of the last one, where they are long enough to be one.
 */
export function splitPrompt(
  { text, tokens, turns = [] }: Transcript,
  given?: string,
): { question: TextRange; context: TextRange[] } {
  const own = tokens.filter(({ role }) => role === 'prompt');
  const asked = turns.findLast(({ role }) => role === 'user');
  const whole = { start: asked?.start ?? own[0]?.start ?? 0, end: asked?.end ?? own.at(-1)?.end ?? 0 };
  const others = turns.filter((turn) => turn !== asked).map(({ start, end }) => ({ start, end }));
  const prompt = text.slice(whole.start, whole.end);
  const wanted = given?.trim() ?? '';
  const holder = [whole, ...others].find(({ start, end }) => text.slice(start, end).includes(wanted));
  if (!holder) throw new InputError('The context is not part of the prompt as the model read it.');
  const words = questionOf(prompt.replace(wanted, '\n'.repeat(wanted.length)));
  const question = words[0] ? { start: whole.start + words[0].start, end: whole.start + words.at(-1)!.end } : whole;
  const start = text.indexOf(wanted, holder.start);
  if (wanted) return { question, context: [{ start, end: start + wanted.length }] };
  const ending = /^[^\p{L}\p{N}\s]*/u.exec(text.slice(question.end, whole.end))![0].length;
  const rest = [
    { ...whole, end: question.start },
    { ...whole, start: question.end + ending },
  ];
  const isLong = ({ start, end }: TextRange): boolean =>
    splitWords(text.slice(start, end)).length >= LEAST_CONTEXT_WORDS;
  return { question, context: [...others, ...rest].filter(isLong).sort((a, b) => a.start - b.start) };
}
