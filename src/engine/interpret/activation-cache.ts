// One forward pass with its activations kept, from which any block can be run again.

import type { Tensor2D } from '@tensorflow/tfjs-core';
import type { BlockHookPoint } from '../../protocol/edits';
import { InputError } from '../../protocol/errors';
import type { Norm, Ops } from '../backend/ops';
import { viewOf } from '../backend/tfjs/runtime';
import { range } from '../core/numbers';
import type { Task } from '../core/task';
import { runBatch } from '../inference/batch';
import { compileEdits } from '../inference/edits';
import type { EditHook, ReadHook } from '../inference/hooks';
import { KVCache } from '../inference/kv-cache';
import { chunkSize } from '../inference/prefill';
import { Sequence } from '../inference/sequence';
import { traceShape } from '../trace/shape';
import type { AttentionContext } from '../transformer/attention/mechanism';
import { runBlock, type BlockHook, type BlockOps } from '../transformer/block';
import { layerOf, type Linear, type Network } from '../transformer/network';
import { ropeTableAt } from '../transformer/rope';

type Point = BlockHookPoint | 'embed';

/** Direct attribution and the lens read these at the last position. */
const LAST_ROW: readonly Point[] = ['resid_pre', 'rot_q', 'z', 'mlp_post', 'resid_post'];

/** Runs a sequence's waiting tokens, and returns the final norm's output at the last. Nothing is unembedded. */
export async function runToEnd(
  network: Network,
  sequence: Sequence,
  hooks: readonly ReadHook[],
  task: Task,
): Promise<Float32Array> {
  const { ids, cache } = sequence;
  const waiting = ids.length - cache.length;
  const size = Math.ceil(waiting / Math.ceil(waiting / chunkSize(network.config, ids.length)));
  for (;;) {
    const states = await runBatch(network, [sequence], Math.min(size, ids.length - cache.length), hooks, task);
    const last = viewOf(states).slice(-network.config.dModel);
    states.dispose();
    if (cache.length === ids.length) return last;
  }
}

export class ActivationCache {
  readonly kv: KVCache;
  /** The final norm's output at the last position. */
  state: Float32Array = new Float32Array(0);
  private readonly kept = new Map<string, { values: Float32Array; features: number }>();

  private constructor(
    readonly network: Network,
    readonly ids: readonly number[],
  ) {
    this.kv = KVCache.create(traceShape(network.config).layers, ids.length);
  }

  /** Keeps `points` at every position. The cache lasts as long as `use`. */
  static async with<T>(
    network: Network,
    ids: readonly number[],
    points: readonly Point[],
    task: Task,
    use: (cache: ActivationCache) => T | Promise<T>,
  ): Promise<T> {
    if (network.blocks.some(({ attention }) => !attention))
      throw new InputError(
        'Attribution and patching need attention in every block, and this model mixes tokens otherwise.',
      );
    const cache = new ActivationCache(network, ids);
    try {
      const hooks = [...new Set([...points, ...LAST_ROW])].map((point) => cache.keeper(point, points.includes(point)));
      cache.state = await runToEnd(network, new Sequence([...ids], cache.kv), hooks, task);
      return await use(cache);
    } finally {
      cache.kv.dispose();
    }
  }

  /** [position `first` to `end`][features] of a point that was asked for. */
  rows(point: Point, layer: number, first = 0, end = this.ids.length): Float32Array {
    const { values, features } = this.kept.get(`${point}.${layer}`)!;
    return values.subarray(first * features, end * features);
  }

  last(point: Point, layer: number): Float32Array {
    const { values, features } = this.kept.get(`${point}.${layer}`)!;
    return values.subarray(-features);
  }

  private keeper(point: Point, isWhole: boolean): ReadHook {
    return {
      point,
      read: (activation, { layer, first, count }) => {
        const [key, features] = [`${point}.${layer}`, activation.length / count];
        if (first === 0)
          this.kept.set(key, { values: new Float32Array((isWhole ? this.ids.length : 1) * features), features });
        const { values } = this.kept.get(key)!;
        if (isWhole) values.set(activation, first * features);
        else values.set(activation.subarray(-features));
      },
    };
  }
}

/** The run's edits for a block that starts from a cached `resid_pre`, which has had its own already. */
export function editsAfterInput(network: Network): EditHook[] {
  return compileEdits(network).filter(({ point }) => point !== 'resid_pre');
}

export function positionsOf(first: number, end: number): number[] {
  return range(end - first).map((row) => first + row);
}

/** One block on rows at the given positions. Call it inside `tf.tidy`. */
export function rerunBlock(
  network: Network,
  layer: number,
  input: Tensor2D,
  positions: readonly number[],
  ops: BlockOps<Linear, Norm> & Partial<Ops>,
  attend: AttentionContext['attend'],
  hook: BlockHook,
): Tensor2D {
  const { rope } = network.config.layers[layer]!;
  const unused = (): never => {
    throw new Error('Only blocks with attention are run again.');
  };
  const context = { positions, attend, earlier: unused, record: unused };
  const table = rope ? ropeTableAt(rope, positions) : undefined;
  return runBlock(input, network.blocks[layer]!, ops, layerOf(network, layer), context, table, hook);
}
