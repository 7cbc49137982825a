// Refuses, before any work, what would not fit the model's context or the machine's memory.

import { InputError } from '../../protocol/errors';
import { formatCount, plural } from '../../protocol/format';
import { checkMemory, OVERHEAD_BYTES } from '../core/memory';
import type { Model } from '../model/model';
import { traceBytes, traceShape } from '../trace/shape';
import { MAX_TOKENS } from '../transformer/config';

export function checkContext({ info }: Model, promptTokens: number, newTokens: number): void {
  const limit = Math.min(info.contextLength, MAX_TOKENS);
  if (promptTokens + newTokens <= limit) return;
  const holder = limit < info.contextLength ? "Headlight's limit" : `the context of ${info.name}`;
  const more = newTokens > 0 ? ` and up to ${formatCount(newTokens)} new ones` : '';
  const advice =
    promptTokens <= limit ? `Ask for at most ${plural(limit - promptTokens, 'new token')}` : 'Shorten the text';
  throw new InputError(
    `${plural(promptTokens, 'token')}${more} exceed ${holder}, ${formatCount(limit)} tokens. ${advice}.`,
  );
}

export function neededBytes(model: Model, tokens: number): number {
  return OVERHEAD_BYTES + model.weightBytes + traceBytes(traceShape(model.config), tokens);
}

/** `traces` is how many of this size are held at once. */
export function checkRun(model: Model, promptTokens: number, newTokens: number, traces = 1): void {
  const tokens = promptTokens + newTokens;
  checkContext(model, promptTokens, newTokens);
  checkMemory(
    `${model.info.name} on ${plural(tokens, 'token')}`,
    model.weightBytes,
    traces * traceBytes(traceShape(model.config), tokens),
  );
}
