// The decoder's forward pass, for every family, in prefill and in generation. T is the number of token positions in the batch.

import * as tf from '@tensorflow/tfjs-core';
import type { HookPoint } from '../../protocol/edits';
import { InputError } from '../../protocol/errors';
import type { Norm, Ops, RopeTable } from '../backend/ops';
import { wrapAsTensor } from '../backend/tfjs/runtime';
import type { Task } from '../core/task';
import { applyAdapter } from './adapter';
import type { AttentionContext } from './attention/mechanism';
import { runBlock, type BlockHook, type BlockOps } from './block';
import type { Rope } from './config';
import { layerOf, type Linear, type Network } from './network';
import { ropeTableAt } from './rope';

/** The tokens to run, of one sequence or of several. */
export interface Batch {
  ids: readonly number[];
  positions: readonly number[];
  /** How a layer's queries reach the keys and values of earlier tokens. */
  attention(layer: number): AttentionContext;
}

/** Sees the activation at a hook point, and returns it or the tensor that takes its place. Outside a block there is no layer. */
export type HookFunction = (point: HookPoint, layer: number | undefined, activation: tf.Tensor2D) => tf.Tensor2D;

/** Returns the residual stream after the final norm, [T x dModel]. The caller disposes of it. */
export async function forward(
  network: Network,
  ops: Ops,
  batch: Batch,
  hook: HookFunction,
  task: Task,
): Promise<tf.Tensor2D> {
  const ropeTables = new Map<Rope, RopeTable>();
  const blockOps: BlockOps<Linear, Norm> = { ...ops, linear: (x, weights) => linear(ops, x, weights) };
  let residual = tf.tidy(() => embed(network, ops, batch, hook));
  try {
    for (const [layer, { rope }] of network.config.layers.entries()) {
      await task.yieldOrCancel();
      if (rope && !ropeTables.has(rope)) ropeTables.set(rope, ropeTableAt(rope, batch.positions));
      const [input, ropeTable] = [residual, rope ? ropeTables.get(rope) : undefined];
      const blockHook: BlockHook = (point, activation) => hook(point, layer, activation);
      const [weights, context] = [network.blocks[layer]!, batch.attention(layer)];
      residual = tf.tidy(() =>
        runBlock(input, weights, blockOps, layerOf(network, layer), context, ropeTable, blockHook),
      );
      input.dispose();
    }
    return tf.tidy(() => hook('final_norm', undefined, finalNorm(network, ops, residual)));
  } finally {
    residual.dispose();
  }
}

function embed(network: Network, ops: Ops, { ids, positions }: Batch, hook: HookFunction): tf.Tensor2D {
  const { dModel, vocabSize, scaledEmbeddings } = network.config;
  const unknown = ids.find((id) => !(id >= 0 && id < vocabSize));
  if (unknown !== undefined) {
    throw new InputError(
      `The tokenizer gave token ${unknown}, but the model has only ${vocabSize} embeddings. They do not belong together.`,
    );
  }
  const [rows, scale] = [network.embeddings.matrix.gather(ids), Math.fround(Math.sqrt(dModel))];
  const scaled = scaledEmbeddings ? rows.map((value) => value * scale) : rows;
  const tokens = hook('embed', undefined, wrapAsTensor(scaled, ids.length)); // [T x dModel]
  const learned = network.positions?.matrix.gather(positions);
  return learned ? ops.add(tokens, hook('pos_embed', undefined, wrapAsTensor(learned, ids.length))) : tokens;
}

/** The final norm, and then the adapter if there is one. Call it inside `tf.tidy`. */
export function finalNorm(network: Network, ops: Ops, residual: tf.Tensor2D): tf.Tensor2D {
  const states = network.finalNorm ? ops.normalise(residual, network.finalNorm) : tf.clone(residual);
  return network.adapter ? applyAdapter(states, network.adapter) : states;
}

/** Logits [T x (end - first)] of tokens `first` to `end`, from the final norm's output. Call it inside `tf.tidy`. */
export function unembed(
  { output, config }: Network,
  ops: Ops,
  states: tf.Tensor2D,
  first?: number,
  end?: number,
): tf.Tensor2D {
  const [logits, cap] = [linear(ops, states, output, first, end), config.logitSoftcap];
  return cap ? tf.mul(tf.tanh(tf.div(logits, cap)), cap) : logits;
}

/** Outputs `first` to `end` of x W^T + b. Call it inside `tf.tidy`. */
export function linear(
  ops: Ops,
  x: tf.Tensor2D,
  { matrix, bias }: Linear,
  first = 0,
  end = matrix.outputs,
): tf.Tensor2D {
  const product = ops.matmul(x, matrix, first, end);
  return bias ? ops.addBias(product, bias.subarray(first, end)) : product;
}
