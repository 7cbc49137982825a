// A Trace from a writer other than our decoder: with a layer that has no attention, sizes that vary, and learned sinks.

import { join } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { exportReport } from '../../src/client/exports/report';
import { readReportFile } from '../../src/client/report-file';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { dot, mean, range, sum } from '../../src/engine/core/numbers';
import { Engine } from '../../src/engine/engine';
import { scratchFolder } from '../support/files';
import { gap } from '../support/numbers';
import { HYBRID, writeHybridTrace } from '../support/traces';

const engine = new Engine();
const client = { call: (method, params) => engine.call(method, params) };
let analysis, inputs;

beforeAll(async () => {
  await useBackend('wasm');
  const path = join(scratchFolder(), 'hybrid.safetensors');
  inputs = await writeHybridTrace(path);
  analysis = await engine.call('openTrace', { path });
});
afterAll(() => engine.dispose());

/** In float64, with the sink as one more column of the softmax that is then dropped, as gpt-oss has it. */
function patternOf(layer, head) {
  const { heads, kvHeads, headDim, scale, window, sinks } = HYBRID.layers[layer];
  const { q, k } = inputs[layer];
  const { length } = analysis.report.tokens;
  const vector = (all, index) => all.subarray(index * headDim, (index + 1) * headDim);
  return range(length).map((query) => {
    const terms = range(length).map((key) =>
      key > query || key <= query - (window ?? length)
        ? 0
        : Math.exp(
            scale *
              dot(vector(q, query * heads + head), vector(k, key * kvHeads + Math.floor((head * kvHeads) / heads))),
          ),
    );
    return terms.map((term) => term / (sum(terms) + Math.exp(sinks?.[head] ?? -Infinity)));
  });
}

it('gives each layer its own heads, and none to a layer without attention', () => {
  const { sinks, attention, spectrum, activations } = analysis.report;
  for (const table of [sinks.score, attention.entropy, attention.rowMass, spectrum.eigenvalues])
    expect(table.map(({ length }) => length)).toEqual([0, 4, 0, 2]);
  expect(activations.layers).toHaveLength(4);
  expect(sinks.looseRate).toBe(sinks.score.flat().filter((score) => score > 0.2).length / 6);
});

it.each([
  [1, 0],
  [1, 3],
  [3, 1],
])('has the pattern, sink score and mass of layer %i, head %i', async (layer, head) => {
  const { source, report } = analysis;
  const [expected, { length }] = [patternOf(layer, head), report.tokens];
  const tile = { row: 0, column: 0, step: 1, rows: length, columns: length, hideSink: false };
  const cells = await engine.call('tile', { source, layer, head, ...tile });
  const causal = (rows) => rows.map((row, query) => row.slice(0, query + 1));
  const rows = range(length).map((query) => [...cells.subarray(query * length, (query + 1) * length)]);
  expect(gap(causal(rows), causal(expected))).toBeLessThan(1e-5);
  expect(report.sinks.score[layer][head]).toBeCloseTo(mean(expected.map((row) => row[0])), 5);
  expect(report.attention.rowMass[layer][head]).toBeCloseTo(mean(expected.map(sum)), 5);
});

it('scores its answer, and survives being exported and saved again', async () => {
  const risks = analysis.report.tokens.filter(({ role }) => role === 'response').map(({ risk }) => risk);
  expect(risks.map(Number.isFinite)).toEqual(Array(6).fill(true));
  const [json, path] = ['a.json', 'a.safetensors'].map((name) => join(scratchFolder(), name));
  await exportReport(client, analysis, json, { maps: true });
  const { maps } = readReportFile(json).attention;
  expect(maps.map(({ layer, head }) => `${layer}.${head}`)).toEqual(['1.0', '1.1', '1.2', '1.3', '3.0', '3.1']);
  await exportReport(client, analysis, path);
  expect((await engine.call('openTrace', { path })).report.attention).toEqual(analysis.report.attention);
});

it('names a head that is not there', async () => {
  const { source } = analysis;
  await expect(engine.call('fiedler', { source, layer: 2, head: 0 })).rejects.toThrow('Layer 2 has no attention');
  await expect(engine.call('fiedler', { source, layer: 3, head: 2 })).rejects.toThrow('from 0 to 1');
});
