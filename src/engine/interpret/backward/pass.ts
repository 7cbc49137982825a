// The backward pass. Each block is run again from its cached input, a chunk of rows at a time and last rows first, so that
// only one chunk's activations are ever held, and the pass can be cancelled between any two.

import * as tf from '@tensorflow/tfjs-core';
import type { Edit, HookPoint } from '../../../protocol/edits';
import { selectOps } from '../../backend/select';
import { copyToTensor, viewOf } from '../../backend/tfjs/runtime';
import { multiply } from '../../backend/wasm/product';
import type { Task } from '../../core/task';
import { compileEdits } from '../../inference/edits';
import { hookFunction, type EditHook, type HookSite } from '../../inference/hooks';
import { chunkSize } from '../../inference/prefill';
import type { AttentionContext } from '../../transformer/attention/mechanism';
import { initialLambda } from '../../transformer/attention/mechanisms/differential';
import type { BlockHook } from '../../transformer/block';
import type { Network } from '../../transformer/network';
import { editsAfterInput, positionsOf, rerunBlock, type ActivationCache } from '../activation-cache';
import type { LogitDifference } from '../contrast';
import { addInto, scaleInPlace, transposed } from './arrays';
import { AttentionBackward } from './attention';
import { normBackward, type Rules } from './rules';
import { Tape } from './tape';

/** Sees the metric's gradient [count x features] at a hook point. It is neither to be changed nor kept. */
export type GradientReader = (point: HookPoint, gradient: Float32Array, site: HookSite) => void;

/** What an edit zeroes or replaces no longer depends on anything before it. These zero the gradient there. */
function gradientMasks(network: Network): EditHook[] {
  const cutting = (network.edits ?? []).filter(({ op }) => op !== 'add');
  return compileEdits(
    network,
    cutting.map((edit): Edit => ({ ...edit, op: 'zero', values: undefined })),
  );
}

function applyMasks(
  masks: readonly EditHook[],
  point: HookPoint,
  gradient: Float32Array,
  site: HookSite,
): Float32Array {
  for (const mask of masks) if (mask.point === point && (mask.layer ?? 0) === site.layer) mask.edit(gradient, site);
  return gradient;
}

/** Takes a direction at the final norm's output back to the last block's output, at the last position. */
export function throughFinalNorm(cache: ActivationCache, direction: Float32Array, frozen: boolean): Float32Array {
  const { network, ids } = cache;
  const { adapter, finalNorm, config } = network;
  const dy = applyMasks(gradientMasks(network), 'final_norm', direction.slice(), {
    layer: 0,
    first: ids.length - 1,
    count: 1,
  });
  if (adapter) {
    const rank = adapter.up.length / config.dModel;
    const inner = multiply(dy, transposed(adapter.up, rank), config.dModel).slice();
    addInto(dy, multiply(inner, transposed(adapter.down, config.dModel), rank));
  }
  return finalNorm ? normBackward(cache.last('resid_post', config.layerCount - 1), dy, finalNorm, frozen) : dy;
}

/** The cache must have `resid_pre`. Returns the gradient [T x dModel] of the token embeddings. */
export async function backward(
  cache: ActivationCache,
  metric: LogitDifference,
  rules: Rules,
  task: Task,
  read?: GradientReader,
): Promise<Float32Array> {
  const { network, ids, kv } = cache;
  const { config } = network;
  const { dModel, layerCount, headDim, epsilon } = config;
  const [edits, masks] = [editsAfterInput(network), gradientMasks(network)];
  const gradient = new Float32Array(ids.length * dModel);
  gradient.set(
    throughFinalNorm(cache, metric.direction(cache.state, false), rules.linearised),
    gradient.length - dModel,
  );
  const size = Math.ceil(ids.length / Math.ceil(ids.length / chunkSize(config, ids.length)));

  const chunkBackward = (layer: number, first: number, end: number, attention: AttentionBackward): void => {
    const site = { layer, first, count: end - first };
    const tape = new Tape(selectOps(site.count), rules);
    const edit = hookFunction([{ ...site, hooks: edits }]);
    let z: tf.Tensor2D | undefined;
    const hook: BlockHook = (point, activation) => {
      const output = tape.record(edit(point, layer, activation), [activation], (dy) => {
        read?.(point, dy, site);
        return [applyMasks(masks, point, dy, site)];
      });
      if (point === 'z') z = output;
      return output;
    };
    const attend: AttentionContext['attend'] = (q, k, v) =>
      tape.record(copyToTensor(kv.attend(layer, first, viewOf(q)), site.count), [q, k, v], (dz) =>
        attention
          .backward(first, viewOf(q), dz)
          .map((part, at) => scaleInPlace(part, at < 2 ? rules.queryKey : rules.value)),
      );
    const ops = Object.create(tape) as Tape;
    ops.linear = (x, weights) => {
      // A differential head's own norm stands between z and the output projection.
      if (weights === network.blocks[layer]!.attention!.output && x !== z) {
        const weight = new Float32Array(headDim).fill(1 - initialLambda(layer));
        tape.recordNorm(x, z!, { weight, bias: undefined, centre: false, epsilon });
      }
      return tape.linear(x, weights);
    };
    const input = copyToTensor(cache.rows('resid_pre', layer, first, end), site.count);
    const output = rerunBlock(network, layer, input, positionsOf(first, end), ops, attend, hook);
    gradient.set(tape.gradient(output, gradient.slice(first * dModel, end * dModel), input), first * dModel);
  };

  for (let layer = layerCount - 1; layer >= 0; layer--) {
    const attention = new AttentionBackward(config, kv, layer);
    for (let end = ids.length; end > 0; end -= size) {
      await task.advance('Running the backward pass', layerCount - 1 - layer, layerCount);
      tf.tidy(() => chunkBackward(layer, Math.max(0, end - size), end, attention));
    }
  }
  return applyMasks(masks, 'embed', gradient, { layer: 0, first: 0, count: ids.length });
}
