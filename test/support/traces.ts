import { range } from '../../src/engine/core/numbers';
import { writeTraceFile } from '../../src/engine/trace/trace-file';
import { TraceWriter } from '../../src/engine/trace/trace-writer';
import { noise } from './numbers';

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

export const HYBRID = {
  dModel: 16,
  layers: [
    null,
    { heads: 4, kvHeads: 2, headDim: 8, window: 9, scale: 0.4, sinks: [1.5, -2, 0, 4] },
    null,
    { heads: 2, kvHeads: 1, headDim: 12, window: null, scale: 0.3 },
  ],
};

/** A trace file of that shape, from noise. Returns each layer's queries and keys. */
export async function writeHybridTrace(path) {
  const pieces =
    'The keeper of the old lighthouse wrote the weather down every night . Who wrote it ? It was the keeper Odalys .'.split(
      /(?= )/,
    );
  const { length } = pieces;
  const trace = new TraceWriter(HYBRID, length);
  trace.appendTokens(pieces.map((piece) => pieces.indexOf(piece)));
  const inputs = HYBRID.layers.map((shape, layer) => {
    trace.writeResidual(layer, 0, noise(length * HYBRID.dModel, layer));
    if (!shape) return null;
    const [q, k] = [shape.heads, shape.kvHeads].map((count) => noise(length * count * shape.headDim, layer + count, 2));
    trace.writeAttention(layer, 0, q, k);
    return { q, k };
  });
  const top = range(5).map((id) => ({ id, logprob: -1 - id }));
  trace.predictions.push(...range(length).map((at) => ({ entropy: 2, top, logprob: -1 - (at % 7) })));
  const alternatives = top.map(({ id }) => ({ id, text: pieces[id] }));
  let end = 0;
  const report = {
    model: {
      ...{ name: 'hybrid', family: 'hybrid', storage: 'F32', parameters: 1000, contextLength: 64 },
      ...{ layers: 4, heads: 4, kvHeads: 2, width: HYBRID.dModel, windows: [null, 9, null, null] },
    },
    run: { template: false, bos: false, response: 'given', stop: null, sampling: null },
    text: pieces.join(''),
    tokens: pieces.map((piece, at) => ({
      start: end,
      end: (end += piece.length),
      role: at < length - 6 ? 'prompt' : 'response',
      alternatives,
    })),
    attention: {},
    warnings: [],
  };
  await writeTraceFile(path, trace, report, undefined);
  trace.dispose();
  return inputs;
}
