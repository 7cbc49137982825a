// The one forward pass, for every family. Rows are tokens, of one sequence or of several.

import * as tf from '@tensorflow/tfjs-core';
import { InputError } from '../../protocol/errors';
import type { Norm, Ops, RopeTable } from '../backend/ops';
import { wrapAsTensor } from '../backend/tfjs/runtime';
import type { Task } from '../core/task';
import { applyAdapter } from './adapter';
import type { AttentionContext } from './attention/mechanism';
import { runBlock, type BlockOps } from './block';
import type { Rope } from './config';
import { layerOf, type Linear, type Network } from './network';
import { ropeTableAt } from './rope';

/** The rows to run, and what happens where they meet other tokens or are observed. */
export interface Pass {
  ids: readonly number[];
  positions: readonly number[];
  rows(layer: number): AttentionContext;
  /** Sees each block's output, [rows x width]. */
  observe(layer: number, hidden: tf.Tensor2D): void;
}

/** Returns the normalised final hidden states, [rows x width]. The caller disposes of them. */
export async function forward(network: Network, ops: Ops, pass: Pass, task: Task): Promise<tf.Tensor2D> {
  const rotations = new Map<Rope, RopeTable>();
  const steps: BlockOps<Linear, Norm> = { ...ops, linear: (x, by) => project(ops, x, by) };
  let hidden = embed(network, pass);
  try {
    for (const [layer, { rope }] of network.config.layers.entries()) {
      await task.yieldOrCancel();
      if (rope && !rotations.has(rope)) rotations.set(rope, ropeTableAt(rope, pass.positions));
      const input = hidden;
      hidden = tf.tidy(() =>
        runBlock(
          input,
          network.blocks[layer]!,
          steps,
          layerOf(network, layer),
          pass.rows(layer),
          rope ? rotations.get(rope) : undefined,
        ),
      );
      input.dispose();
      pass.observe(layer, hidden);
    }
    return normaliseFinal(network, ops, hidden);
  } finally {
    hidden.dispose();
  }
}

function embed({ config, embeddings, positions }: Network, pass: Pass): tf.Tensor2D {
  const stranger = pass.ids.find((id) => !(id >= 0 && id < config.vocabSize));
  if (stranger !== undefined) {
    throw new InputError(
      `The tokenizer gave token ${stranger}, but the model has only ${config.vocabSize} embeddings. They do not belong together.`,
    );
  }
  let rows = embeddings.matrix.gather(pass.ids);
  if (config.scaledEmbeddings) {
    const scale = Math.fround(Math.sqrt(config.dModel));
    rows = rows.map((value) => value * scale);
  }
  const learned = positions?.matrix.gather(pass.positions);
  return wrapAsTensor(learned ? rows.map((value, index) => value + learned[index]!) : rows, pass.ids.length);
}

export function normaliseFinal({ finalNorm, adapter }: Network, ops: Ops, hidden: tf.Tensor2D): tf.Tensor2D {
  return tf.tidy(() => {
    const states = finalNorm ? ops.normalise(hidden, finalNorm) : tf.clone(hidden);
    return adapter ? applyAdapter(states, adapter) : states;
  });
}

/** Outputs `first` to `end` of a linear map. Call it inside `tf.tidy`. */
export function project(
  ops: Ops,
  x: tf.Tensor2D,
  { matrix, bias }: Linear,
  first = 0,
  end = matrix.outputs,
): tf.Tensor2D {
  const product = ops.matmul(x, matrix, first, end);
  return bias ? ops.addBias(product, bias.subarray(first, end)) : product;
}
