// Finds the twins among any rows, and the tokens in which they differ.

import type { Transcript } from '../../../protocol/tokens';
import type { Row } from './dataset';

/** Answers that differ in more words than this are not twins. */
const MOST_WORDS = 8;

/** Each row's words that its twin lacks, as a range of its response. Twins share a prompt; one is right, and one wrong. */
export function findTwins(rows: readonly Row[]): Map<Row, [start: number, end: number]> {
  const twins = new Map<Row, [number, number]>();
  rows.forEach((row, index) => {
    const other = rows[index + 1];
    if (row.kind !== 'response' || other?.kind !== 'response' || twins.has(row)) return;
    if (row.prompt !== other.prompt || row.label === other.label) return;
    const [a, b] = [row, other].map(({ response }) => [...(response.match(/\s*([\p{L}\p{N}'’]+|\S)/gu) ?? [])]) as [
      string[],
      string[],
    ];
    // Where one only adds words, a neighbour joins the difference, so that both have something to score.
    const most = Math.min(a.length, b.length) - 1;
    let [before, after] = [0, 0];
    while (before < most && a[before] === b[before]) before++;
    while (before + after < most && a.at(-1 - after) === b.at(-1 - after)) after++;
    if (before + after === 0 && most > 2) return;
    if (Math.max(a.length, b.length) - before - after > MOST_WORDS) return;
    const rangeIn = (words: string[]): [number, number] => [
      words.slice(0, before).join('').length,
      words.slice(0, words.length - after).join('').length,
    ];
    twins.set(row, rangeIn(a)).set(other, rangeIn(b));
  });
  return twins;
}

/** The answer's tokens, counted from its first, that overlap a range of the given response. */
export function tokensIn(
  { text, tokens }: Transcript,
  first: number,
  response: string,
  [start, end]: readonly [number, number],
): number[] {
  const origin = text.endsWith(response) ? text.length - response.length : tokens[first]!.start;
  return tokens
    .slice(first)
    .flatMap((span, token) =>
      span.start < origin + end && Math.max(span.end, span.start + 1) > origin + start ? token : [],
    );
}
