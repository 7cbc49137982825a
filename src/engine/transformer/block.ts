// One transformer block, for every family and every attention mechanism, in inference and in training.
// T is the number of token positions in the batch.

import type { Tensor2D } from '@tensorflow/tfjs-core';
import type { BlockHookPoint } from '../../protocol/edits';
import type { Ops, RopeTable } from '../backend/ops';
import type { AttentionContext, LayerContext } from './attention/mechanism';
import { mechanismOf } from './attention/mechanisms';
import type { Block } from './weights';

/** L and N are what a linear layer and a norm are to the caller: quantised weights, or tensors to train. */
export interface BlockOps<L, N> extends Pick<Ops, 'add' | 'applyRope' | 'activate'> {
  linear(x: Tensor2D, weights: L): Tensor2D;
  normalise(x: Tensor2D, weights: N): Tensor2D;
}

/** Sees an activation, and returns it or the tensor that takes its place. */
export type BlockHook = (point: BlockHookPoint, activation: Tensor2D) => Tensor2D;

/** The residual stream [T x dModel] after this block. Call it inside `tf.tidy`. */
export function runBlock<L, N>(
  residual: Tensor2D,
  weights: Block<L, N, unknown>,
  ops: BlockOps<L, N>,
  layer: LayerContext,
  context: AttentionContext,
  ropeTable: RopeTable | undefined,
  hook: BlockHook = (_, activation) => activation,
): Tensor2D {
  const { headDim, activation, parallelResidual, layers } = layer.config;
  const { attention, mlp } = weights;
  const mechanism = mechanismOf(layers[layer.index]!);
  const norm = (x: Tensor2D, by: N | undefined): Tensor2D => (by ? ops.normalise(x, by) : x);
  const rope = (x: Tensor2D): Tensor2D =>
    ropeTable ? ops.applyRope(x, ropeTable, mechanism.normaliser.differential ? headDim / 2 : headDim) : x;
  const attend: AttentionContext['attend'] = (q, k, v) =>
    hook('z', context.attend(hook('rot_q', q), hook('rot_k', k), hook('v', v)));

  const residPre = hook('resid_pre', residual); // [T x dModel]

  const x = norm(residPre, weights.attentionNorm);
  let attnOut: Tensor2D;
  if (attention) {
    const q = hook('q', ops.linear(x, attention.query)); // [T x heads * headDim]
    const k = hook('k', ops.linear(x, attention.key)); // [T x kvHeads * headDim]
    const v = ops.linear(x, attention.value); // [T x kvHeads * headDim]
    // softmax(q k^T * scale) v for each head: [T x heads * headDim]
    const z = attend(rope(norm(q, attention.queryNorm)), rope(norm(k, attention.keyNorm)), v);
    attnOut = ops.linear(mechanism.normaliseHeads?.(z, layer) ?? z, attention.output); // [T x dModel]
  } else {
    const record: AttentionContext['record'] = (...given) => hook('z', context.record(...given));
    attnOut = mechanism.mixTokens!(x, layer, { ...context, attend, record }); // [T x dModel]
  }
  attnOut = hook('attn_out', norm(attnOut, weights.attentionOutputNorm));
  const residMid = hook('resid_mid', ops.add(residPre, attnOut));
  if (!mlp) return hook('resid_post', residMid);

  const y = norm(parallelResidual ? residPre : residMid, mlp.norm);
  const up = mlp.gate && hook('mlp_pre_linear', ops.linear(y, mlp.up)); // [T x dMlp], in a gated MLP such as SwiGLU
  const pre = hook('mlp_pre', ops.linear(y, mlp.gate ?? mlp.up)); // [T x dMlp]
  const post = hook('mlp_post', ops.activate(pre, activation, up)); // activation(pre) * up
  const mlpOut = hook('mlp_out', norm(ops.linear(post, mlp.down), mlp.outputNorm)); // [T x dModel]
  return hook('resid_post', ops.add(residMid, mlpOut));
}
