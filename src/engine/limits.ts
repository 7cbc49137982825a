// Refuses, before any work, what would not fit the model's context or the machine's memory.

import { freemem, totalmem } from 'node:os';
import { InputError } from '../protocol/errors';
import { formatBytes, formatCount, plural } from '../protocol/format';
import { MAX_TOKENS } from './model/config';
import type { Model } from './model/model';
import { traceBytes, traceShape } from './trace/trace';

/** Node, TensorFlow, the kernels' working areas and the report. */
const OVERHEAD_BYTES = 700e6;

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

/** `HEADLIGHT_MEMORY_GB` if it is set. macOS and Windows report little as free, yet give up their caches when asked. */
export function availableBytes(): number {
  const given = Number(process.env.HEADLIGHT_MEMORY_GB);
  if (given > 0) return given * 1e9;
  const machine = process.platform === 'linux' ? freemem() + process.memoryUsage.rss() : 0.85 * totalmem();
  return Math.min(machine, process.constrainedMemory() || Infinity);
}

export function checkMemory(what: string, weightBytes: number, traceBytes: number): void {
  const [needed, available] = [OVERHEAD_BYTES + weightBytes + traceBytes, availableBytes()];
  if (needed <= available) return;
  throw new InputError(
    `${what} needs about ${formatBytes(needed)} of memory (${formatBytes(weightBytes)} of weights, ${formatBytes(traceBytes)} of trace), ` +
      `and ${formatBytes(available)} is available. Use a shorter text or a smaller model, or set HEADLIGHT_MEMORY_GB.`,
  );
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
