// From the final norm's output to logits and predictions.

import * as tf from '@tensorflow/tfjs-core';
import { selectOps } from '../backend/select';
import { computeValues, viewOf, wrapAsTensor } from '../backend/tfjs/runtime';
import type { Task } from '../core/task';
import { LlamaNetwork } from '../llama/network';
import { PredictionReader, type Prediction } from '../trace/prediction';
import { unembed } from '../transformer/decoder';
import type { Network } from '../transformer/network';
import { useEdits } from './llama-batch';

const LOGIT_BYTES = 12 << 20;
const LOGIT_SLICE_BYTES = 4 << 20;

/** A network, and the output of its final norm as [position][dModel]. */
export type FinalStates = [Network, Float32Array];

/** [position][vocabSize] for positions `first` to `end`. */
export function logitsAt([network, finals]: FinalStates, first: number, end: number): Float32Array[] {
  const { dModel, vocabSize } = network.config;
  const states = finals.subarray(first * dModel, end * dModel);
  const all = computeValues(() => unembed(network, selectOps(end - first), wrapAsTensor(states, end - first)));
  return Array.from({ length: end - first }, (_, row) => all.subarray(row * vocabSize, (row + 1) * vocabSize));
}

/** How many positions' logits are held at once. */
export function logitRows({ config }: Network): number {
  return Math.max(1, Math.min(256, Math.floor(LOGIT_BYTES / 4 / config.vocabSize)));
}

/** The logits of a text, for positions that are asked for in order, `rows` at a time at most. */
export interface LogitSource {
  rows: number;
  /** [position][vocabSize] */
  at(first: number, end: number): Float32Array[] | Promise<Float32Array[]>;
}

export function logitSource(states: FinalStates): LogitSource {
  return { rows: logitRows(states[0]), at: (first, end) => logitsAt(states, first, end) };
}

/** llama.cpp gives no final states to unembed, so it runs the text once more. */
export function llamaLogitSource(network: LlamaNetwork, ids: readonly number[], task: Task): LogitSource {
  const { context } = network;
  return {
    rows: context.chunkSize,
    async at(first, end) {
      useEdits(network);
      await context.seek(ids, first, ids.length, task);
      context.decode(ids.slice(first, end));
      return Array.from({ length: end - first }, (_, row) => context.logits(row));
    },
  };
}

/** Reads the logits a slice of the vocabulary at a time. `targets` has each position's next token, or -1. */
export async function predict(
  network: Network,
  states: tf.Tensor2D,
  targets: readonly number[],
  task: Task,
): Promise<Prediction[]> {
  const { vocabSize } = network.config;
  const ops = selectOps(targets.length);
  const reader = new PredictionReader(targets);
  const slice = Math.floor(LOGIT_SLICE_BYTES / 4 / targets.length);
  for (let first = 0; first < vocabSize; first += slice) {
    await task.yieldOrCancel();
    tf.tidy(() => reader.read(viewOf(unembed(network, ops, states, first, Math.min(first + slice, vocabSize))), first));
  }
  return reader.finish();
}
