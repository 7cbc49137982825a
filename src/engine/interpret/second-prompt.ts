// A run's tokens with another prompt in the place of the user's last turn.

import { InputError } from '../../protocol/errors';
import { plural } from '../../protocol/format';
import { conversationOf, type Run } from '../../protocol/messages';
import { modelSource } from '../inference/runs';
import { preparePrompt } from '../text/prompt';
import type { Tokenizer } from '../text/tokenizer';
import { showTokens } from './contrast';

/** How many shared tokens are shown on either side of a difference. */
const CONTEXT = 6;

function sharedStart(a: readonly number[], b: readonly number[]): number {
  const differs = a.findIndex((id, at) => id !== b[at]);
  return differs < 0 ? a.length : differs;
}

function sharedEnd(a: readonly number[], b: readonly number[]): number {
  return Math.min(sharedStart(a.toReversed(), b.toReversed()), Math.min(a.length, b.length) - sharedStart(a, b));
}

/** The run's conversation up to its answer, with `prompt` as the user's last turn if one is given. */
export function promptIdsWith(tokenizer: Tokenizer, run: Run, prompt?: string): number[] {
  if (prompt === '') throw new InputError('The second prompt is empty.');
  const conversation = conversationOf(run);
  const last = conversation.messages.findLastIndex(({ role }) => role === 'user');
  if (last < 0) throw new InputError("A second prompt takes the place of the user's last turn, and this run has none.");
  const messages = conversation.messages.with(last, {
    ...conversation.messages[last]!,
    ...(prompt && { content: prompt }),
  });
  return preparePrompt(tokenizer, { messages: { ...conversation, messages }, raw: !run.report.run.template }).ids;
}

export function requireEqualLengths(tokenizer: Tokenizer, first: readonly number[], second: readonly number[]): void {
  if (first.length === second.length) return;
  const [from, after] = [sharedStart(first, second), sharedEnd(first, second)].map((shared) =>
    Math.max(0, shared - CONTEXT),
  );
  const [one, other] = [first, second].map(
    (ids) => `${from ? '…' : ''}${showTokens(tokenizer, ids.slice(from, ids.length - after!))}${after ? '…' : ''}`,
  );
  throw new InputError(
    `The prompts must have equally many tokens. The first has ${plural(first.length, 'token')}: “${one}”. The second has ${second.length}: “${other}”.`,
  );
}

/** All of the run's tokens, the answer included, with the second prompt's where the two differ. */
export function againstIdsOf(tokenizer: Tokenizer, run: Run, against: string, token: number): number[] {
  const { ids } = modelSource(run.source);
  const [own, other] = [promptIdsWith(tokenizer, run), promptIdsWith(tokenizer, run, against)];
  requireEqualLengths(tokenizer, own, other);
  const [start, end] = [sharedStart(own, other), own.length - sharedEnd(own, other)];
  if (start >= Math.min(token, own.length))
    throw new InputError('The two prompts have the same tokens up to the one that is explained.');
  if (ids.slice(start, end).join() !== own.slice(start, end).join())
    throw new InputError(
      "The prompt's last token is joined to the answer's first, or the chat template has changed since this run.",
    );
  return ids.toSpliced(start, end - start, ...other.slice(start, end));
}
