// Prefill: runs known tokens through the decoder a chunk at a time, filling the KV cache and the trace.

import { backendName } from '../backend/tfjs/runtime';
import { STAGING_BYTES } from '../backend/wasm/heap';
import { range } from '../core/numbers';
import type { Task } from '../core/task';
import { LlamaNetwork } from '../llama/network';
import { PredictionReader, type Prediction } from '../trace/prediction';
import type { Trace } from '../trace/trace';
import type { ModelConfig } from '../transformer/config';
import { runBatch } from './batch';
import type { AnyNetwork } from './choose-model';
import type { ReadHook } from './hooks';
import { runOnLlama } from './llama-batch';
import { predict } from './logits';
import { TracedSequence } from './sequence';

const MAX_CHUNK_TOKENS = 512;
/** Multiply-adds between two chances to cancel: about 0.4 s on two cores. */
const WORK_PER_YIELD = { native: 3e10, wasm: 1e10 };

/** How many tokens go through the decoder at once. */
export function chunkSize({ dModel, dMlp, heads, headDim }: ModelConfig, length: number): number {
  const workPerToken = dModel * (4 * dModel + 3 * dMlp) + 2 * heads * headDim * length;
  const stagedPerToken = 3 * 4 * Math.max(dModel, dMlp, heads * headDim);
  const tokens = Math.min(
    MAX_CHUNK_TOKENS,
    WORK_PER_YIELD[backendName()] / workPerToken,
    (STAGING_BYTES - (1 << 20)) / stagedPerToken,
  );
  return Math.max(8, 8 * Math.floor(tokens / 8));
}

/** Runs the sequence's waiting tokens, up to position `end`. */
export async function prefill(
  network: AnyNetwork,
  sequence: TracedSequence,
  task: Task,
  { hooks = [], end = sequence.ids.length }: { hooks?: readonly ReadHook[]; end?: number } = {},
): Promise<void> {
  const start = sequence.cache.length;
  const most = network instanceof LlamaNetwork ? network.context.chunkSize : chunkSize(network.config, end);
  // Equal chunks, so that the last is not left with too few tokens for the fast path.
  const size = Math.ceil((end - start) / Math.ceil((end - start) / most));
  for (let first = start; first < end; first += size) {
    await task.advance('Reading the prompt', first - start, end - start);
    const targets = range(Math.min(size, end - first)).map((row) => sequence.ids[first + row + 1] ?? -1);
    sequence.trace.predictions.push(...(await runChunk(network, sequence, targets, hooks, task)));
  }
  if (network instanceof LlamaNetwork && end > start) network.context.saveCheckpoint();
}

/** `targets` has the token after each that is run, or -1. */
async function runChunk(
  network: AnyNetwork,
  sequence: TracedSequence,
  targets: readonly number[],
  hooks: readonly ReadHook[],
  task: Task,
): Promise<Prediction[]> {
  if (network instanceof LlamaNetwork) {
    await runOnLlama(network, sequence, targets.length, hooks, task);
    return targets.flatMap((target, row) => {
      const reader = new PredictionReader([target]);
      reader.read(network.context.logits(row), 0);
      return reader.finish();
    });
  }
  const states = await runBatch(network, [sequence], targets.length, hooks, task);
  return predict(network, states, targets, task).finally(() => states.dispose());
}

/** Prefills a text into a sequence of its own, which lasts as long as `use`. */
export async function withTrace<T>(
  network: AnyNetwork,
  ids: readonly number[],
  task: Task,
  use: (trace: Trace, sequence: TracedSequence) => T | Promise<T>,
  hooks: readonly ReadHook[] = [],
): Promise<T> {
  const sequence = TracedSequence.create(network, ids);
  try {
    await prefill(network, sequence, task, { hooks });
    return await use(sequence.trace, sequence);
  } finally {
    sequence.dispose();
  }
}
