// The one forward pass, for every family. Rows are tokens, of one sequence or of several.

import * as tf from '@tensorflow/tfjs-core';
import { InputError } from '../../protocol/errors';
import { wrapAsTensor } from '../backend/backend';
import type { Norm, Ops, Rotation } from '../backend/ops';
import type { Task } from '../task';
import type { Rope } from './config';
import type { Linear, Network } from './load-weights';
import { rotationAt } from './rope';

/** The rows to run, and what happens where they meet other tokens or are observed. */
export interface Pass {
  ids: readonly number[];
  positions: readonly number[];
  /** q is [rows x heads * headDim], k and v are [rows x kvHeads * headDim]. Returns the shape of q. */
  attend(layer: number, q: tf.Tensor2D, k: tf.Tensor2D, v: tf.Tensor2D): tf.Tensor2D;
  /** Sees each block's output, [rows x width]. */
  observe(layer: number, hidden: tf.Tensor2D): void;
}

/** Returns the normalised final hidden states, [rows x width]. The caller disposes of them. */
export async function decode(network: Network, ops: Ops, pass: Pass, task: Task): Promise<tf.Tensor2D> {
  const rotations = new Map<Rope, Rotation>();
  let hidden = embed(network, pass);
  try {
    for (const [layer, { rope }] of network.config.layers.entries()) {
      await task.breathe();
      if (rope && !rotations.has(rope)) rotations.set(rope, rotationAt(rope, pass.positions));
      const input = hidden;
      hidden = tf.tidy(() => block(network, layer, ops, pass, input, rope ? rotations.get(rope) : undefined));
      input.dispose();
      pass.observe(layer, hidden);
    }
    return ops.normalise(hidden, network.finalNorm);
  } finally {
    hidden.dispose();
  }
}

function embed({ config, embeddings, positions }: Network, pass: Pass): tf.Tensor2D {
  const stranger = pass.ids.find((id) => !(id >= 0 && id < config.vocabulary));
  if (stranger !== undefined) {
    throw new InputError(
      `The tokenizer gave token ${stranger}, but the model has only ${config.vocabulary} embeddings. They do not belong together.`,
    );
  }
  let rows = embeddings.matrix.gather(pass.ids);
  if (config.scaledEmbeddings) {
    const scale = Math.fround(Math.sqrt(config.width));
    rows = rows.map((value) => value * scale);
  }
  const learned = positions?.matrix.gather(pass.positions);
  return wrapAsTensor(learned ? rows.map((value, index) => value + learned[index]!) : rows, pass.ids.length);
}

function block(
  network: Network,
  layer: number,
  ops: Ops,
  pass: Pass,
  x: tf.Tensor2D,
  rotation?: Rotation,
): tf.Tensor2D {
  const { headDim, activation, parallelMlp } = network.config;
  const weights = network.blocks[layer]!;
  const norm = (y: tf.Tensor2D, by: Norm | undefined): tf.Tensor2D => (by ? ops.normalise(y, by) : y);
  const rotate = (y: tf.Tensor2D): tf.Tensor2D => (rotation ? ops.rotate(y, rotation, headDim) : y);
  const linear = (y: tf.Tensor2D, by: Linear): tf.Tensor2D => project(ops, y, by);

  const attentionInput = norm(x, weights.attentionNorm);
  const q = rotate(norm(linear(attentionInput, weights.query), weights.queryNorm));
  const k = rotate(norm(linear(attentionInput, weights.key), weights.keyNorm));
  const v = linear(attentionInput, weights.value);
  const attended = linear(pass.attend(layer, q, k, v), weights.attentionOutput);
  const middle = ops.add(x, norm(attended, weights.attentionOutputNorm));

  const mlpInput = norm(parallelMlp ? x : middle, weights.mlpNorm);
  const up = linear(mlpInput, weights.up); // [rows x mlpWidth]
  const active = weights.gate
    ? ops.activate(linear(mlpInput, weights.gate), activation, up)
    : ops.activate(up, activation);
  return ops.add(middle, norm(linear(active, weights.down), weights.mlpOutputNorm));
}

/** Outputs `first` to `end` of a linear map. Call it inside `tf.tidy`. */
export function project(
  ops: Ops,
  x: tf.Tensor2D,
  { matrix, bias }: Linear,
  first = 0,
  end = matrix.outputs,
): tf.Tensor2D {
  const product = ops.multiply(x, matrix, first, end);
  return bias ? ops.addBias(product, bias.subarray(first, end)) : product;
}
