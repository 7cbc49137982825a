// How the decoder's rows meet their sequences: through each layer's cache.

import type { Tensor2D } from '@tensorflow/tfjs-core';
import { copyToTensor, viewOf, wrapAsTensor } from '../backend/tfjs/runtime';
import type { HeadSizes, LayerCache } from '../trace/layer-cache';
import type { Sequence } from '../trace/sequence';
import type { AttentionContext } from '../transformer/attention/mechanism';
import type { Pass } from '../transformer/decoder';

/** New tokens for a sequence. */
interface Segment {
  sequence: Sequence;
  ids: readonly number[];
}

/** The rows of all segments share the matrix products; each attends within its own sequence. */
export function passOver(segments: readonly Segment[]): Pass {
  let rows = 0;
  const placed = segments.map(({ sequence, ids }) => {
    const [first, row] = [sequence.length, rows];
    rows += ids.length;
    const share = (all: Float32Array): Float32Array =>
      all.subarray((all.length / rows) * row, (all.length / rows) * (row + ids.length));
    return { sequence, first, end: first + ids.length, repeats: sequence.push(ids), share };
  });
  const positions = placed.flatMap(({ first, repeats }) => repeats.map((_, row) => first + row));

  /** `given` is the heads' output, where they have computed it themselves. */
  const attend = (layer: number, q: Tensor2D, k: Tensor2D, v: Tensor2D, given?: Tensor2D): Tensor2D => {
    const sizes = placed[0]!.sequence.layers[layer]!.shape;
    const queries = widened(viewOf(q), rows * sizes.heads, sizes.headDim);
    const [keys, values] = [widened(viewOf(k), rows * sizes.kvHeads, sizes.headDim), viewOf(v)];
    const outputs = placed.length > 1 ? new Float32Array(queries.length) : undefined;
    for (const { sequence, first, end, repeats, share } of placed) {
      const cache = sequence.layers[layer]!;
      cache.write(first, repeats, share(queries), share(keys), share(values));
      const output = cache.attend(first, end, sequence.traced);
      if (given) output.set(share(viewOf(given)));
      if (sequence.silenced?.layer === layer) silence(output, sequence.silenced.head, sizes);
      sequence.observeHeads?.(layer, output);
      if (!outputs) return copyToTensor(output, rows);
      share(outputs).set(output);
    }
    return wrapAsTensor(outputs!, rows);
  };

  return {
    ids: segments.flatMap(({ ids }) => ids),
    positions,
    rows: (layer): AttentionContext => ({
      positions,
      attend: (q, k, v) => attend(layer, q, k, v),
      record: (x, output, describe) => attend(layer, ...describe(), x, output),
      earlier(x, distance) {
        const [values, shifted] = [viewOf(x), new Float32Array(x.size)];
        for (const { sequence, first, share } of placed)
          shiftInto(share(shifted), share(values), sequence.layers[layer]!, first, distance);
        return wrapAsTensor(shifted, rows);
      },
    }),
    observe(layer, hidden) {
      const values = viewOf(hidden);
      for (const { sequence, first, share } of placed) sequence.observe?.(layer, first, share(values));
    },
  };
}

/** Runs one row of a sequence again against its caches, which stay as they are. */
export function replay(sequence: Sequence, row: number, observe: Pass['observe']): Pass {
  return {
    ids: [sequence.ids[row]!],
    positions: [row],
    observe,
    rows: (layer): AttentionContext => ({
      positions: [row],
      attend: () => copyToTensor(sequence.layers[layer]!.attend(row, row + 1, false), 1),
      record: (_, output) => output,
      earlier: (x, distance) =>
        wrapAsTensor(row < distance ? new Float32Array(x.size) : sequence.layers[layer]!.valuesAt(row - distance), 1),
    }),
  };
}

/** `rows` start at position `first`; the ones before them are the cache's values. */
function shiftInto(
  shifted: Float32Array,
  rows: Float32Array,
  cache: LayerCache,
  first: number,
  distance: number,
): void {
  const width = cache.shape.kvHeads * cache.shape.headDim;
  for (let row = Math.max(0, distance - first); row * width < rows.length; row++) {
    const from = row - distance;
    shifted.set(from < 0 ? cache.valuesAt(first + from) : rows.subarray(from * width, (from + 1) * width), row * width);
  }
}

/** Queries and keys that are shorter than values get zeros after them. */
function widened(values: Float32Array, runs: number, size: number): Float32Array {
  const given = values.length / runs;
  if (given === size) return values;
  const wide = new Float32Array(runs * size);
  for (let run = 0; run < runs; run++) wide.set(values.subarray(run * given, (run + 1) * given), run * size);
  return wide;
}

function silence(output: Float32Array, head: number, { heads, headDim }: HeadSizes): void {
  for (let start = head * headDim; start < output.length; start += heads * headDim)
    output.fill(0, start, start + headDim);
}
