// Finds the reasoning that some models write before their answer.

import type { TextRange } from '../../protocol/sentences';

/** Of Qwen3 and DeepSeek-R1, Magistral, gpt-oss and Gemma 4. */
const DELIMITERS = [
  ['<think>', '</think>'],
  ['[THINK]', '[/THINK]'],
  ['<|channel|>analysis', '<|channel|>final<|message|>'],
  ['<|channel>thought', '<channel|>'],
] as const;

/**
 * The assistant's turn starts at `start`. It reasons if it opens a block there, or if the template has just opened one for it.
 * The range takes in the closing delimiter and the line breaks after it, or else runs to the end of the text.
 */
export function reasoningIn(text: string, start: number): TextRange | undefined {
  const [before, turn] = [text.slice(0, start).trimEnd(), text.slice(start)];
  const [, close] = DELIMITERS.find(([open]) => before.endsWith(open) || turn.trimStart().startsWith(open)) ?? [];
  if (close === undefined) return undefined;
  const at = turn.indexOf(close);
  return { start, end: at < 0 ? text.length : text.length - turn.slice(at + close.length).replace(/^\n+/, '').length };
}
