// Runs the decoder over sequences, and records what a trace keeps.

import * as tf from '@tensorflow/tfjs-core';
import { selectOps } from '../backend/select';
import { backendName, computeValues, viewOf } from '../backend/tfjs/runtime';
import { STAGING_BYTES } from '../backend/wasm/heap';
import type { Task } from '../core/task';
import { PredictionReader, type Prediction } from '../trace/prediction';
import type { Sequence } from '../trace/sequence';
import { Trace, traceShape } from '../trace/trace';
import type { ModelConfig } from '../transformer/config';
import { forward, project } from '../transformer/decoder';
import type { Network } from '../transformer/network';
import { passOver } from './batch';

const MAX_CHUNK_ROWS = 512;
const LOGIT_SLICE_BYTES = 4 << 20;
/** Multiply-adds between two chances to cancel: about 0.4 s on two cores. */
const WORK_PER_BREATH = { native: 3e10, wasm: 1e10 };

/** How many tokens go through the decoder at once. */
function chunkRows({ dModel, dMlp, heads, headDim }: ModelConfig, length: number): number {
  const workPerRow = dModel * (4 * dModel + 3 * dMlp) + 2 * heads * headDim * length;
  const stagedPerRow = 3 * 4 * Math.max(dModel, dMlp, heads * headDim);
  const rows = Math.min(
    MAX_CHUNK_ROWS,
    WORK_PER_BREATH[backendName()] / workPerRow,
    (STAGING_BYTES - (1 << 20)) / stagedPerRow,
  );
  return Math.max(8, 8 * Math.floor(rows / 8));
}

/** Reads `ids` up to position `end` into a trace that already holds a prefix of them. */
export async function prefill(
  network: Network,
  trace: Trace,
  ids: readonly number[],
  end: number,
  task: Task,
): Promise<void> {
  const start = trace.length;
  // Equal chunks, so that the last is not left with too few rows for the fast path.
  const size = Math.ceil((end - start) / Math.ceil((end - start) / chunkRows(network.config, end)));
  for (let first = start; first < end; first += size) {
    await task.advance('Reading the prompt', first - start, end - start);
    const chunk = ids.slice(first, Math.min(first + size, end));
    const hidden = await forward(network, selectOps(chunk.length), passOver([{ sequence: trace, ids: chunk }]), task);
    try {
      trace.observeFinal?.(first, viewOf(hidden));
      const targets = chunk.map((_, row) => ids[first + row + 1] ?? -1);
      trace.predictions.push(...(await predict(network, hidden, targets, task)));
    } finally {
      hidden.dispose();
    }
  }
}

/** Predictions from normalised hidden states. `targets` has each row's next token, or -1. */
export async function predict(
  network: Network,
  hidden: tf.Tensor2D,
  targets: readonly number[],
  task: Task,
): Promise<Prediction[]> {
  const { vocabSize } = network.config;
  const ops = selectOps(targets.length);
  const reader = new PredictionReader(targets);
  const slice = Math.floor(LOGIT_SLICE_BYTES / 4 / targets.length);
  for (let first = 0; first < vocabSize; first += slice) {
    await task.yieldOrCancel();
    tf.tidy(() =>
      reader.read(viewOf(project(ops, hidden, network.output, first, Math.min(first + slice, vocabSize))), first),
    );
  }
  return reader.finish();
}

/** Feeds one token to each sequence, and returns the logits [sequences x vocabulary] of what follows. */
export async function decodeStep(
  network: Network,
  sequences: readonly Sequence[],
  ids: readonly number[],
  task: Task,
): Promise<Float32Array> {
  const ops = selectOps(ids.length);
  const hidden = await forward(
    network,
    ops,
    passOver(sequences.map((sequence, row) => ({ sequence, ids: [ids[row]!] }))),
    task,
  );
  const logits = computeValues(() => project(ops, hidden, network.output));
  hidden.dispose();
  return logits;
}

/** Reads a text into a trace of its own, which lasts as long as `use`. `prepare` sees the trace while it is empty. */
export async function withTrace<T>(
  network: Network,
  ids: readonly number[],
  task: Task,
  use: (trace: Trace) => T | Promise<T>,
  prepare?: (trace: Trace) => void,
): Promise<T> {
  const trace = new Trace(traceShape(network.config), ids.length);
  try {
    prepare?.(trace);
    await prefill(network, trace, ids, ids.length, task);
    return await use(trace);
  } finally {
    trace.dispose();
  }
}

/** Of every token but the first. */
export function logprobsOf({ predictions, length }: Trace): number[] {
  return predictions.slice(0, length - 1).map(({ logprob }) => logprob);
}
