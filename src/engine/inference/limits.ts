// Refuses, before any work, what would not fit the model's context or the machine's memory.

import { InputError } from '../../protocol/errors';
import { formatCount, plural } from '../../protocol/format';
import { checkMemory, OVERHEAD_BYTES } from '../core/memory';
import { Model } from '../model/model';
import { traceBytes, traceShape } from '../trace/shape';
import { MAX_TOKENS } from '../transformer/config';
import type { AnyModel } from './choose-model';

export function checkContext({ info }: AnyModel, promptTokens: number, newTokens: number): void {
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

/** A trace with its KV cache. llama.cpp keeps keys and values once more, but as float16, which comes to the same. */
export function sequenceBytes(model: AnyModel, tokens: number): number {
  return traceBytes(model instanceof Model ? traceShape(model.config) : model.shape, tokens);
}

export function neededBytes(model: AnyModel, tokens: number): number {
  return OVERHEAD_BYTES + model.weightBytes + sequenceBytes(model, tokens);
}

/** `traces` is how many of this size are held at once. */
export function checkRun(model: AnyModel, promptTokens: number, newTokens: number, traces = 1): void {
  const tokens = promptTokens + newTokens;
  checkContext(model, promptTokens, newTokens);
  checkMemory(
    `${model.info.name} on ${plural(tokens, 'token')}`,
    model.weightBytes,
    traces * sequenceBytes(model, tokens),
  );
}
