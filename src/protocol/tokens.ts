// Reading a report's tokens as text.

import { showToken } from './format';
import type { Report, Token } from './report';

export type Span = Pick<Token, 'start' | 'end' | 'partial' | 'role'>;

export type Turn = NonNullable<Report['turns']>[number];

export interface Transcript<T extends Span = Span> {
  text: string;
  tokens: T[];
  /** Absent where one turn, the prompt, is all that comes before the answer. */
  turns?: Turn[];
  reasoning?: Report['reasoning'];
}

/** Tokens `first` to `last`, which together make whole characters. Usually that is one token. */
export interface Cluster {
  first: number;
  last: number;
  start: number;
  end: number;
}

export function clusterOf(tokens: readonly Span[], index: number): Cluster {
  let first = index;
  let last = index;
  while (tokens[first - 1]?.partial) first--;
  while (tokens[last]!.partial && last + 1 < tokens.length) last++;
  return { first, last, start: tokens[first]!.start, end: tokens[last]!.end };
}

export function clusters(tokens: readonly Span[]): Cluster[] {
  const all: Cluster[] = [];
  for (let index = 0; index < tokens.length; index = all.at(-1)!.last + 1) all.push(clusterOf(tokens, index));
  return all;
}

/** The cluster that covers a UTF-16 offset. */
export function clusterAt(tokens: readonly Span[], offset: number): Cluster | undefined {
  const index = tokens.findIndex((token) => token.start <= offset && offset < token.end);
  return index < 0 ? undefined : clusterOf(tokens, index);
}

/** The whole characters that a token is part of. */
export function tokenText({ text, tokens }: Transcript, index: number): string {
  const { start, end } = clusterOf(tokens, index);
  return text.slice(start, end);
}

export function tokenLabel(transcript: Transcript, index: number): string {
  return showToken(tokenText(transcript, index));
}

export function quoted(transcript: Transcript, index: number): string {
  return `“${tokenLabel(transcript, index)}”`;
}

export function textOfRole({ text, tokens }: Transcript, role: Token['role']): string {
  return tokens.map((token) => (token.role === role ? text.slice(token.start, token.end) : '')).join('');
}

/** The turns before the answer, also where there is only one. */
export function turnsOf({ tokens, turns }: Transcript): Turn[] {
  const own = tokens.filter(({ role }) => role === 'prompt');
  return turns ?? (own[0] ? [{ role: 'user', start: own[0].start, end: own.at(-1)!.end }] : []);
}

/** What was asked last: the user's latest turn, or else the whole prompt. */
export function questionText(transcript: Transcript): string {
  const turn = transcript.turns?.findLast(({ role }) => role === 'user');
  return turn ? transcript.text.slice(turn.start, turn.end) : textOfRole(transcript, 'prompt');
}

/** The highest risk among tokens `first` to `last`, or null if none of them is scored. */
export function riskOf(
  tokens: readonly Pick<Token, 'risk'>[],
  { first, last }: Pick<Cluster, 'first' | 'last'>,
): number | null {
  const risks = tokens.slice(first, last + 1).flatMap((token) => token.risk ?? []);
  return risks.length > 0 ? Math.max(...risks) : null;
}

/** Tokens grouped into words: a cluster joins the one before it when both sides of the seam are letters or digits. */
export function words({ text, tokens }: Transcript): Cluster[] {
  const all: Cluster[] = [];
  for (const cluster of clusters(tokens)) {
    const word = all.at(-1);
    const joins =
      word !== undefined &&
      tokens[word.last]!.role === tokens[cluster.first]!.role &&
      joinsWord(text.slice(word.start, word.end), text.slice(cluster.start, cluster.end));
    if (joins) Object.assign(word, { last: cluster.last, end: cluster.end });
    else all.push(cluster);
  }
  return all;
}

// Scripts that are written without spaces would otherwise make a whole sentence one word.
const LETTER = '(?![\\p{sc=Han}\\p{sc=Hiragana}\\p{sc=Katakana}\\p{sc=Thai}])[\\p{L}\\p{M}\\p{N}]';
const WORD_END = new RegExp(`${LETTER}$`, 'u');
const WORD_START = new RegExp(`^${LETTER}`, 'u');

/** Whether two texts, with nothing between them, make one word of their two ends. */
export function joinsWord(before: string, after: string): boolean {
  return WORD_END.test(before.slice(-2)) && WORD_START.test(after);
}

export interface AnswerRange {
  first: number;
  count: number;
}

/** The answer's first token and its length, within the first `length` tokens. Token 0 is never part of it: no row predicts it. */
export function answerRange({ tokens }: Transcript, length = tokens.length): AnswerRange | undefined {
  const first = tokens.findIndex(({ role }, index) => role === 'response' && index > 0);
  const end = Math.min(length, tokens.findLastIndex(({ role }) => role === 'response') + 1);
  return first > 0 && end > first ? { first, count: end - first } : undefined;
}

/** The first token of the model's turn, which may open with reasoning. Undefined if the run has only a prompt. */
export function turnStart({ tokens, reasoning }: Transcript): number | undefined {
  const first = tokens.findIndex(
    ({ role, start }, index) => index > 0 && (role === 'response' || start >= (reasoning?.start ?? Infinity)),
  );
  return first < 0 ? undefined : first;
}

/** Runs of neighbouring words whose risk reaches the threshold, without the space before them. Punctuation alone is none. */
export function riskySpans(
  transcript: Transcript<Span & Pick<Token, 'risk'>>,
  threshold: number,
): { start: number; end: number; risk: number }[] {
  const { text, tokens } = transcript;
  const spans: ReturnType<typeof riskySpans> = [];
  for (const word of words(transcript)) {
    const [risk, spelling, last] = [riskOf(tokens, word) ?? -1, text.slice(word.start, word.end), spans.at(-1)];
    if (risk < threshold || !/[\p{L}\p{N}]/u.test(spelling)) continue;
    const start = word.start + spelling.search(/\S/);
    if (last && /^([ ,'’-]*|\.)$/.test(text.slice(last.end, start)))
      Object.assign(last, { end: word.end, risk: Math.max(last.risk, risk) });
    else spans.push({ start, end: word.end, risk });
  }
  return spans;
}
