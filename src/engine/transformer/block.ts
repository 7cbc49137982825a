// One block of the decoder, for every family and every mechanism, in inference and in training.

import type { Tensor2D } from '@tensorflow/tfjs-core';
import type { Ops, RopeTable } from '../backend/ops';
import type { AttentionContext, LayerContext } from './attention/mechanism';
import { mechanismOf } from './attention/mechanisms';
import type { Block } from './weights';

export interface BlockOps<L, N> extends Pick<Ops, 'add' | 'applyRope' | 'activate'> {
  linear(x: Tensor2D, by: L): Tensor2D;
  normalise(x: Tensor2D, by: N): Tensor2D;
}

/** Call it inside `tf.tidy`. */
export function runBlock<L, N>(
  x: Tensor2D,
  weights: Block<L, N, unknown>,
  steps: BlockOps<L, N>,
  layer: LayerContext,
  rows: AttentionContext,
  rotation: RopeTable | undefined,
): Tensor2D {
  const { headDim, activation, parallelResidual, layers } = layer.config;
  const { attention, mlp } = weights;
  const mechanism = mechanismOf(layers[layer.index]!);
  const norm = (y: Tensor2D, by: N | undefined): Tensor2D => (by ? steps.normalise(y, by) : y);
  const rotate = (y: Tensor2D): Tensor2D =>
    rotation ? steps.applyRope(y, rotation, mechanism.normaliser.differential ? headDim / 2 : headDim) : y;

  const input = norm(x, weights.attentionNorm);
  let mixed: Tensor2D;
  if (attention) {
    const q = rotate(norm(steps.linear(input, attention.query), attention.queryNorm));
    const k = rotate(norm(steps.linear(input, attention.key), attention.keyNorm));
    const attended = rows.attend(q, k, steps.linear(input, attention.value));
    mixed = steps.linear(mechanism.normaliseHeads?.(attended, layer) ?? attended, attention.output);
  } else {
    mixed = mechanism.mixTokens!(input, layer, rows);
  }
  const middle = steps.add(x, norm(mixed, weights.attentionOutputNorm));
  if (!mlp) return middle;

  const mlpInput = norm(parallelResidual ? x : middle, mlp.norm);
  const up = steps.linear(mlpInput, mlp.up); // [rows x mlpWidth]
  const active = mlp.gate
    ? steps.activate(steps.linear(mlpInput, mlp.gate), activation, up)
    : steps.activate(up, activation);
  return steps.add(middle, norm(steps.linear(active, mlp.down), mlp.outputNorm));
}
