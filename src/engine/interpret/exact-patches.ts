// Exact activation patching, many patches at a time. A patched run starts at its own block and at the first position that can
// differ, and all runs go through a block together, so that its weights are dequantised once.

import * as tf from '@tensorflow/tfjs-core';
import type { PatchSite } from '../../protocol/causal';
import type { Norm } from '../backend/ops';
import { selectOps } from '../backend/select';
import { computeValues, viewOf, wrapAsTensor } from '../backend/tfjs/runtime';
import { sum } from '../core/numbers';
import type { Task } from '../core/task';
import { compileEdits } from '../inference/edits';
import { hookFunction, splitRows, type EditHook, type Segment } from '../inference/hooks';
import { KVCache } from '../inference/kv-cache';
import { chunkSize } from '../inference/prefill';
import { traceShape } from '../trace/shape';
import type { AttentionContext } from '../transformer/attention/mechanism';
import type { BlockOps } from '../transformer/block';
import type { ModelConfig } from '../transformer/config';
import { finalNorm, linear } from '../transformer/decoder';
import type { Linear } from '../transformer/network';
import { editsAfterInput, positionsOf, rerunBlock, type ActivationCache } from './activation-cache';
import type { LogitDifference } from './contrast';

/** The residual streams of the runs that are under way take at most this much. */
const GROUP_BYTES = 64 << 20;

export const PATCH_POINTS = { heads: 'z', mlps: 'mlp_out', residual: 'resid_pre' } as const;

/** `index` is the head, or the position in the residual stream; 0 for an MLP. */
export interface Patch {
  site: PatchSite;
  layer: number;
  index: number;
}

/** The base run gets each site from the source run. The two are the same before position `start`. */
export interface PatchPair {
  base: ActivationCache;
  source: ActivationCache;
  start: number;
}

interface PatchedRun extends Patch {
  first: number;
  /** [position from `first` on][dModel] */
  residual: Float32Array;
}

/** Some rows of one patched run. */
type Piece = Segment & { residual: Float32Array };

function firstRowOf({ site, index }: Patch, start: number): number {
  return site === 'residual' ? index : start;
}

/** In multiply-adds. */
export function patchingWork(config: ModelConfig, patches: readonly Patch[], start: number, length: number): number {
  const { dModel, dMlp, heads, kvHeads, headDim, layerCount, gatedMlp } = config;
  const perRow = dModel * (2 * (heads + kvHeads) * headDim + (gatedMlp ? 3 : 2) * dMlp) + heads * headDim * length;
  return perRow * sum(patches.map((patch) => (length - firstRowOf(patch, start)) * (layerCount - patch.layer)));
}

function patchHook({ site, layer, index }: Patch, source: ActivationCache): EditHook {
  const point = PATCH_POINTS[site];
  return {
    point,
    edit(activation, { first, count }) {
      const [values, width] = [source.rows(point, layer, first, first + count), activation.length / count];
      const size = site === 'heads' ? source.network.config.headDim : width;
      const [start, end] = site === 'residual' ? [index === first ? 0 : width, width] : [index * size, values.length];
      for (let at = start; at < end; at += width) activation.set(values.subarray(at, at + size), at);
    },
  };
}

/** Consecutive items, as many in each group as `limit` allows. */
function packed<T>(items: readonly T[], sizeOf: (item: T) => number, limit: number): T[][] {
  const groups: T[][] = [];
  let room = 0;
  for (const item of items) {
    if (sizeOf(item) > room) {
      groups.push([]);
      room = limit;
    }
    groups.at(-1)!.push(item);
    room -= sizeOf(item);
  }
  return groups;
}

/** Takes the runs through one block, in place. They take turns in one copy of the layer's KV cache. */
async function runLayer(
  { base, source }: PatchPair,
  layer: number,
  runs: readonly PatchedRun[],
  task: Task,
): Promise<void> {
  const { network, ids, kv } = base;
  const { dModel, kvHeads, headDim } = network.config;
  const [size, width] = [chunkSize(network.config, ids.length), kvHeads * headDim];
  const [edits, laterEdits] = [editsAfterInput(network), compileEdits(network)];
  const pieces = runs.flatMap((run) => {
    const hooks = run.layer === layer ? [...edits, patchHook(run, source)] : laterEdits;
    const own: (Piece & { runStart: number })[] = [];
    for (let first = run.first; first < ids.length; first += size) {
      const [count, offset] = [Math.min(size, ids.length - first), (first - run.first) * dModel];
      own.push({
        first,
        count,
        hooks,
        runStart: run.first,
        residual: run.residual.subarray(offset, offset + count * dModel),
      });
    }
    return own;
  });
  const [keys, values] = [kv.layers[layer]!.keys(ids.length), kv.layers[layer]!.values(ids.length)];
  const scratch = new KVCache(
    [traceShape(network.config).layers[layer]!],
    [kv.layers[layer]!.copy(ids.length, ids.length)],
  );
  /** Before this position the copy still holds the base run. */
  let intact = ids.length;
  try {
    for (const batch of packed(pieces, ({ count }) => count, size)) {
      await task.yieldOrCancel();
      const positions = batch.flatMap(({ first, count }) => positionsOf(first, first + count));
      const attend: AttentionContext['attend'] = (...given) => {
        const [q, k, v] = given.map((tensor) => splitRows(viewOf(tensor), batch));
        const z = new Float32Array(given[0].size);
        splitRows(z, batch).forEach((rows, at) => {
          const { first, runStart } = batch[at]!;
          const [from, to] = [intact * width, runStart * width];
          if (from < to) scratch.layers[0]!.write(intact, q![at]!, keys.subarray(from, to), values.subarray(from, to));
          intact = runStart;
          rows.set(scratch.appendAndAttend(0, first, q![at]!, k![at]!, v![at]!));
        });
        return wrapAsTensor(z, positions.length);
      };
      const [ops, hook, input] = [
        selectOps(positions.length),
        hookFunction(batch),
        new Float32Array(positions.length * dModel),
      ];
      const blockOps: BlockOps<Linear, Norm> = { ...ops, linear: (x, weights) => linear(ops, x, weights) };
      splitRows(input, batch).forEach((rows, at) => rows.set(batch[at]!.residual));
      tf.tidy(() => {
        const x = wrapAsTensor(input, positions.length);
        const output = rerunBlock(network, layer, x, positions, blockOps, attend, (point, own) =>
          hook(point, layer, own),
        );
        splitRows(viewOf(output), batch).forEach((rows, at) => batch[at]!.residual.set(rows));
      });
    }
  } finally {
    scratch.dispose();
  }
}

/** The metric of the base run under each patch. Both caches must have the patched points, and the base `resid_pre`. */
export async function patchExactly(
  pair: PatchPair,
  patches: readonly Patch[],
  metric: LogitDifference,
  task: Task,
): Promise<number[]> {
  const { network, ids } = pair.base;
  const { config } = network;
  const work = (own: readonly Patch[]): number => patchingWork(config, own, pair.start, ids.length);
  const bytesOf = (patch: Patch): number => 4 * config.dModel * (ids.length - firstRowOf(patch, pair.start));
  const finalHook = hookFunction([{ first: ids.length - 1, count: 1, hooks: compileEdits(network) }]);
  const [metrics, total] = [[] as number[], work(patches)];
  let done = 0;
  for (const group of packed(patches, bytesOf, GROUP_BYTES)) {
    const runs = group.map((patch): PatchedRun => {
      const first = firstRowOf(patch, pair.start);
      return { ...patch, first, residual: pair.base.rows('resid_pre', patch.layer, first).slice() };
    });
    for (let layer = 0; layer < config.layerCount; layer++) {
      const started = runs.filter((run) => run.layer <= layer);
      if (started.length === 0) continue;
      await task.advance('Patching', Math.floor((100 * done) / total), 100);
      await runLayer(pair, layer, started, task);
      done += work(started.map((run) => ({ ...run, layer: config.layerCount - 1 })));
    }
    for (const { residual } of runs) {
      const last = (): tf.Tensor2D => finalNorm(network, selectOps(1), wrapAsTensor(residual.slice(-config.dModel), 1));
      metrics.push(metric.at(computeValues(() => finalHook('final_norm', undefined, last()))));
    }
  }
  return metrics;
}
