import type { Network } from '../model/load-weights';
import type { Task } from '../task';
import { step } from './forward';
import { PredictionReader } from './prediction';
import type { Sampler } from './sampler';
import type { Trace } from './trace';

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
  const { vocabulary } = network.config;
  let active = writers.map((writer) => ({ ...writer, done: limit === 0 }));
  for (let written = 0; active.length > 0; written++) {
    await task.advance('Writing', written, limit);
    const logits = await step(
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
      const own = logits.subarray(row * vocabulary, (row + 1) * vocabulary);
      writer.next = await writer.sampler(own, prediction.top[0]!.id);
      prediction.logprob = own[writer.next]! - reader.normaliser(row);
      writer.onToken(writer.next, prediction.logprob);
      writer.done = stops.has(writer.next) || written + 1 === limit;
    }
    active = active.filter(({ next }) => next >= 0);
    for (const { done, afterStep } of active) if (!done) await afterStep?.();
  }
}
