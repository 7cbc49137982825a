// Direct attribution: what each head, MLP and neuron wrote into the metric at the last position, with every norm frozen.

import type { Explanation } from '../../protocol/causal';
import type { Norm } from '../backend/ops';
import { selectOps } from '../backend/select';
import { computeValues, wrapAsTensor } from '../backend/tfjs/runtime';
import { dot, largestIndices, range, rounded, sum } from '../core/numbers';
import type { Task } from '../core/task';
import { mechanismOf } from '../transformer/attention/mechanisms';
import { linear } from '../transformer/decoder';
import { layerOf, type Linear } from '../transformer/network';
import type { ActivationCache } from './activation-cache';
import { product } from './backward/arrays';
import { throughFinalNorm } from './backward/pass';
import { normBackward } from './backward/rules';
import type { LogitDifference } from './contrast';

const TOP_NEURONS = 16;
const READS_PER_HEAD = 3;

export type DirectAttribution = Pick<
  Explanation,
  'heads' | 'mlps' | 'embedding' | 'rest' | 'neurons' | 'reads' | 'attended'
>;

/** The direction of the residual stream, as seen from a projection's input. Gemma and OLMo normalise its output. */
function beforeProjection(direction: Float32Array, input: Float32Array, projection: Linear, norm?: Norm): Float32Array {
  const ops = selectOps(1);
  const own = norm
    ? normBackward(
        computeValues(() => linear(ops, wrapAsTensor(input, 1), projection)),
        direction,
        norm,
        true,
      )
    : direction;
  return computeValues(() => ops.matmulTransposed(wrapAsTensor(own, 1), projection.matrix));
}

function largestMagnitudes(values: Float32Array, count: number): number[] {
  return largestIndices(values.map(Math.abs), count);
}

/** The direction as seen from z. A norm on each head's output is frozen too. */
function atHeads(cache: ActivationCache, layer: number, direction: Float32Array): Float32Array {
  const { network } = cache;
  const { attention, attentionOutputNorm } = network.blocks[layer]!;
  const [z, mechanism] = [cache.last('z', layer), mechanismOf(network.config.layers[layer]!)];
  if (!mechanism.normaliseHeads) return beforeProjection(direction, z, attention!.output, attentionOutputNorm);
  const normalised = computeValues(() => mechanism.normaliseHeads!(wrapAsTensor(z, 1), layerOf(network, layer)));
  const seen = beforeProjection(direction, normalised, attention!.output, attentionOutputNorm);
  return seen.map((value, at) => (z[at] === 0 ? 0 : (value * normalised[at]!) / z[at]!));
}

export async function attributeDirectly(
  cache: ActivationCache,
  metric: LogitDifference,
  task: Task,
): Promise<DirectAttribution> {
  const { network, ids, kv } = cache;
  const { heads: headCount, kvHeads, headDim } = network.config;
  const direction = throughFinalNorm(cache, metric.direction(cache.state, true), true);
  const [heads, mlps, reads] = [[] as number[][], [] as number[], [] as Explanation['reads']];
  const [neurons, attended] = [[] as Explanation['neurons'], new Float64Array(ids.length)];
  for (const [layer, { mlp }] of network.blocks.entries()) {
    await task.yieldOrCancel();
    const [seen, values] = [atHeads(cache, layer, direction), kv.layers[layer]!.values(ids.length)];
    const sliceOf = (row: Float32Array, at: number): Float32Array => row.subarray(at * headDim, (at + 1) * headDim);
    heads.push(range(headCount).map((head) => dot(sliceOf(cache.last('z', layer), head), sliceOf(seen, head))));
    reads.push(
      range(headCount).map((head) => {
        const pattern = kv.pattern(layer, head, ids.length - 1, cache.last('rot_q', layer));
        const [group, own] = [Math.floor(head / (headCount / kvHeads)), sliceOf(seen, head)];
        const parts = pattern.map((weight, token) => weight * dot(sliceOf(values, token * kvHeads + group), own));
        parts.forEach((part, token) => (attended[token]! += part));
        return largestMagnitudes(parts, READS_PER_HEAD).map((token) => ({
          token,
          value: rounded(parts[token]!, 4),
          weight: rounded(pattern[token]!, 3),
        }));
      }),
    );
    const post = cache.last('mlp_post', layer);
    const parts = product(post, beforeProjection(direction, post, mlp!.down, mlp!.outputNorm));
    mlps.push(sum(parts));
    neurons.push(
      ...largestMagnitudes(parts, TOP_NEURONS).map((neuron) => ({ layer, neuron, value: rounded(parts[neuron]!) })),
    );
  }
  const embedding = dot(direction, cache.last('resid_pre', 0));
  return {
    heads: heads.map((row) => row.map((value) => rounded(value))),
    mlps: mlps.map((value) => rounded(value)),
    embedding: rounded(embedding),
    rest: rounded(metric.at(cache.state) - sum(heads.flat()) - sum(mlps) - embedding),
    neurons: neurons.sort((a, b) => Math.abs(b.value) - Math.abs(a.value)).slice(0, TOP_NEURONS),
    reads,
    attended: Array.from(attended, (value) => rounded(value)),
  };
}
