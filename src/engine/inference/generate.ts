import type { AnswerRange } from '../../protocol/tokens';
import { requireWhole } from '../core/numbers';
import type { Task } from '../core/task';
import { detokenise, type Tokenizer } from '../text/tokenizer';
import { PredictionReader } from '../trace/prediction';
import type { Trace } from '../trace/trace';
import type { Network } from '../transformer/network';
import { decodeStep } from './forward';
import type { Sampler } from './sampler';

/** One answer in the making. `sequence` holds the prompt except for its last token, `next`. */
export interface Writer {
  sequence: Trace;
  next: number;
  sampler: Sampler;
  onToken(id: number, logprob: number): void;
  /** Runs between steps, when the sequence has read every token but the newest. */
  afterStep?: () => Promise<void>;
}

/**
 * Lets all writers go on together until each has written a stop token or `limit` tokens. Each trace also reads its
 * final token, so that every token of a report has a row.
 */
export async function generate(
  network: Network,
  writers: readonly Writer[],
  limit: number,
  stops: Pick<ReadonlySet<number>, 'has'>,
  task: Task,
): Promise<void> {
  const { vocabSize } = network.config;
  let active = writers.map((writer) => ({ ...writer, done: limit === 0 }));
  for (let written = 0; active.length > 0; written++) {
    await task.advance('Writing', written, limit);
    const logits = await decodeStep(
      network,
      active.map(({ sequence }) => sequence),
      active.map(({ next }) => next),
      task,
    );
    const reader = new PredictionReader(active.map(() => -1));
    reader.read(logits, 0);
    for (const [row, prediction] of reader.finish().entries()) {
      const writer = active[row]!;
      writer.sequence.predictions.push(prediction);
      if (writer.done) {
        writer.next = -1;
        continue;
      }
      const own = logits.subarray(row * vocabSize, (row + 1) * vocabSize);
      writer.next = await writer.sampler(own, prediction.top[0]!.id);
      prediction.logprob = own[writer.next]! - reader.logSumExp(row);
      writer.onToken(writer.next, prediction.logprob);
      writer.done = stops.has(writer.next) || written + 1 === limit;
    }
    active = active.filter(({ next }) => next >= 0);
    for (const { done, afterStep } of active) if (!done) await afterStep?.();
  }
}

/** Cuts the trace back to before its answer, and writes that again greedily, at most as long as it was. */
export async function answerAgain(
  network: Network,
  tokenizer: Tokenizer,
  trace: Trace,
  { first, count }: AnswerRange,
  task: Task,
): Promise<string> {
  // The trace need not hold the answer's last token.
  requireWhole("The answer's start", first, 1, trace.length);
  requireWhole("The answer's length", count, 1, trace.length + 1 - first);
  const ids: number[] = [];
  const writer: Writer = {
    sequence: trace,
    next: trace.ids[first - 1]!,
    sampler: (_, best) => best,
    onToken: (id) => ids.push(id),
  };
  await trace.truncate(first - 1, task);
  await generate(network, [writer], count, tokenizer.stops, task);
  return detokenise(tokenizer, ids);
}
