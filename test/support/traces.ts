import { range } from '../../src/engine/core/numbers';
import { TraceWriter } from '../../src/engine/trace/trace-writer';

export const TWO_HEADS = [
  [[1], [0.7, 0.3], [0.6, 0.1, 0.3], [0.5, 0.04, 0.26, 0.2], [0.4, 0.2, 0.03, 0.27, 0.1]],
  [[1], [0.9, 0.1], [0.2, 0.3, 0.5], [0.03, 0.02, 0.15, 0.8], [0.1, 0.04, 0.06, 0.2, 0.6]],
];

/** A one-layer trace with these heads' maps: keys are one-hot positions, and queries the logarithms of the rows. */
export function traceWithMaps(maps) {
  const length = maps[0].length;
  const trace = new TraceWriter(
    { dModel: 16, layers: [{ heads: maps.length, kvHeads: 1, headDim: length, window: null, scale: 1 }] },
    length,
  );
  const queries = range(length).flatMap((row) =>
    maps.flatMap((map) => range(length).map((key) => Math.log(map[row][key] || 1e-40))),
  );
  const keys = range(length).flatMap((row) => range(length).map((i) => Number(i === row)));
  trace.appendTokens(range(length));
  trace.writeAttention(0, 0, Float32Array.from(queries), Float32Array.from(keys));
  return trace;
}
