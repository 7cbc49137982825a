// Runs tokens of one or more sequences through the decoder. They share the matrix products, and each attends within its
// own sequence, through that sequence's KV cache.

import type { Tensor2D } from '@tensorflow/tfjs-core';
import { selectOps } from '../backend/select';
import { copyToTensor, viewOf, wrapAsTensor } from '../backend/tfjs/runtime';
import type { AttentionBuffer } from '../backend/wasm/attention-buffer';
import { range } from '../core/numbers';
import type { Task } from '../core/task';
import type { AttentionContext } from '../transformer/attention/mechanism';
import { forward } from '../transformer/decoder';
import type { Network } from '../transformer/network';
import { compileEdits } from './edits';
import { hookFunction, recorder, splitRows, type ReadHook } from './hooks';
import type { KVCache } from './kv-cache';
import type { Sequence } from './sequence';

/** Runs the next `count` tokens of each sequence. Returns the final norm's output [T x dModel], which the caller disposes of. */
export function runBatch(
  network: Network,
  sequences: readonly Sequence[],
  count: number,
  hooks: readonly ReadHook[],
  task: Task,
): Promise<Tensor2D> {
  const { heads, kvHeads, headDim } = network.config;
  const edits = compileEdits(network);
  const segments = sequences.map(({ ids, cache, trace }) => {
    const first = cache.length;
    const own = ids.slice(first, (cache.length += count));
    trace?.appendTokens(own);
    // Edits come first, so that readers see what the rest of the model will.
    return {
      cache: cache as KVCache,
      first,
      count,
      ids: own,
      hooks: [...edits, ...(trace ? [recorder(trace)] : []), ...hooks],
    };
  });
  const positions = segments.flatMap(({ first }) => range(count).map((row) => first + row));
  const total = positions.length;

  const attend = (layer: number, q: Tensor2D, k: Tensor2D, v: Tensor2D): Tensor2D => {
    const queries = splitRows(padHeads(viewOf(q), total * heads, headDim), segments);
    const keys = splitRows(padHeads(viewOf(k), total * kvHeads, headDim), segments);
    const values = splitRows(viewOf(v), segments);
    const zOf = (at: number): Float32Array =>
      segments[at]!.cache.appendAndAttend(layer, segments[at]!.first, queries[at]!, keys[at]!, values[at]!);
    if (segments.length === 1) return copyToTensor(zOf(0), total);
    const z = new Float32Array(total * heads * headDim);
    splitRows(z, segments).forEach((rows, at) => rows.set(zOf(at)));
    return wrapAsTensor(z, total);
  };

  const attention = (layer: number): AttentionContext => ({
    positions,
    attend: (q, k, v) => attend(layer, q, k, v),
    record(x, z, describe) {
      attend(layer, ...describe(), x);
      return z;
    },
    earlier(x, distance) {
      const [rows, shifted] = [splitRows(viewOf(x), segments), new Float32Array(x.size)];
      splitRows(shifted, segments).forEach((to, at) =>
        shiftInto(to, rows[at]!, segments[at]!.cache.layers[layer]!, segments[at]!.first, distance),
      );
      return wrapAsTensor(shifted, total);
    },
  });

  const batch = { ids: segments.flatMap(({ ids }) => ids), positions, attention };
  return forward(network, selectOps(total), batch, hookFunction(segments), task);
}

/** Runs one cached position again, for hooks that were not there the first time. The sequence stays as it is. */
export async function replay(
  network: Network,
  sequence: Sequence,
  position: number,
  hooks: readonly ReadHook[],
  task: Task,
): Promise<void> {
  const { heads, headDim } = network.config;
  const [ids, cache] = [sequence.ids, sequence.cache as KVCache];
  const attention = (layer: number): AttentionContext => ({
    positions: [position],
    attend: (q) => copyToTensor(cache.attend(layer, position, padHeads(viewOf(q), heads, headDim)), 1),
    record: (_, z) => z,
    earlier: (x, distance) =>
      wrapAsTensor(
        position < distance ? new Float32Array(x.size) : cache.layers[layer]!.valuesAt(position - distance),
        1,
      ),
  });
  const hook = hookFunction([{ first: position, count: 1, hooks: [...compileEdits(network), ...hooks] }]);
  (
    await forward(network, selectOps(1), { ids: [ids[position]!], positions: [position], attention }, hook, task)
  ).dispose();
}

/** `rows` start at position `first`; the ones before them are the cached values. */
function shiftInto(
  shifted: Float32Array,
  rows: Float32Array,
  cached: AttentionBuffer,
  first: number,
  distance: number,
): void {
  const width = cached.sizes.kvHeads * cached.sizes.headDim;
  for (let row = Math.max(0, distance - first); row * width < rows.length; row++) {
    const from = row - distance;
    shifted.set(
      from < 0 ? cached.valuesAt(first + from) : rows.subarray(from * width, (from + 1) * width),
      row * width,
    );
  }
}

/** Pads each of `count` queries or keys with zeros, where they are shorter than the values. */
function padHeads(vectors: Float32Array, count: number, headDim: number): Float32Array {
  const size = vectors.length / count;
  if (size === headDim) return vectors;
  const padded = new Float32Array(count * headDim);
  for (let at = 0; at < count; at++) padded.set(vectors.subarray(at * size, (at + 1) * size), at * headDim);
  return padded;
}
