// Which sentences a token rests on, by leaving each out. It misses a fact that is stated twice.

import type { Explanation } from '../../protocol/causal';
import type { Params, Result } from '../../protocol/messages';
import { sentencesOf, type TextRange } from '../../protocol/sentences';
import type { Transcript } from '../../protocol/tokens';
import { chunks, rounded } from '../core/numbers';
import type { Task } from '../core/task';
import { Sequence } from '../inference/sequence';
import type { Workspace } from '../inference/workspace';
import { ActivationCache, runToEnd } from './activation-cache';
import { chooseRivals, LogitDifference, probabilityOf, tokenOf, type Rivals } from './contrast';
import { logitsOf, openOwnRun } from './own-run';

/** Beyond this many, neighbouring sentences are left out together. */
const MAX_PARTS = 24;

/** A part of the text, which is tokens `first` to `last`. */
type Part = TextRange & { first: number; last: number };

/** The sentences before `token`, without the template's text and without the one that predicts it. */
function partsBefore({ text, tokens, turns }: Transcript, token: number): Part[] {
  const spanOf = (role: string): TextRange[] => {
    const own = tokens.filter((span) => span.role === role);
    return own.length > 0 ? [{ start: own[0]!.start, end: own.at(-1)!.end }] : [];
  };
  const groups = [...(turns ?? spanOf('prompt')), ...spanOf('response')].map(({ start: offset, end: limit }) =>
    sentencesOf(text.slice(offset, limit))
      .map(({ start, end }) => ({
        start: offset + start,
        end: offset + end,
        first: tokens.findIndex((span) => span.end > offset + start),
        last: tokens.findLastIndex((span) => span.start < offset + end),
      }))
      .filter(({ last }) => last < token - 1),
  );
  const size = Math.ceil(groups.flat().length / MAX_PARTS) || 1;
  return groups.flatMap((sentences) =>
    chunks(sentences, size).map((own) => ({ ...own[0]!, end: own.at(-1)!.end, last: own.at(-1)!.last })),
  );
}

export async function leaveOutSentences(
  { network, ids, kv }: ActivationCache,
  transcript: Transcript,
  rivals: Rivals,
  task: Task,
): Promise<Explanation['sentences']> {
  const [parts, metric] = [partsBefore(transcript, rivals.token), new LogitDifference(network, rivals)];
  const sentences: NonNullable<Explanation['sentences']> = [];
  const cache = kv.copy(ids.length);
  try {
    // Last first, so that the cached prefix of each is still the whole text's.
    for (const { start, end, first, last } of parts.toReversed()) {
      await task.advance('Leaving out sentences', sentences.length, parts.length);
      cache.length = first;
      const state = await runToEnd(network, new Sequence(ids.toSpliced(first, last + 1 - first), cache), [], task);
      const probability = probabilityOf(logitsOf(network, state), rivals.targetId);
      sentences.unshift({ start, end, metric: rounded(metric.at(state)), probability });
    }
  } finally {
    cache.dispose();
  }
  return sentences;
}

export async function leaveOut(
  workspace: Workspace,
  request: Params<'leaveOut'>,
  task: Task,
): Promise<Result<'leaveOut'>> {
  const token = tokenOf(request, request);
  if (partsBefore(request.report, token).length === 0) return [];
  const { model, network, ids } = await openOwnRun(workspace, request, token, 2, task);
  return ActivationCache.with(network, ids.slice(0, token), [], task, (cache) => {
    const rivals = chooseRivals(model.tokenizer, ids, token, logitsOf(network, cache.state), request);
    return leaveOutSentences(cache, request.report, rivals, task);
  });
}
