import { expect } from 'vitest';
import { readArray, readSafetensors } from '../../src/engine/formats/safetensors';
import { fixture } from './files';
import { gap } from './numbers';

/** What transformers computed; see scripts/fixtures. */
export function reference(name) {
  const file = readSafetensors(fixture('expected', `${name}.safetensors`));
  const arrays = file.tensors.map(({ name, type, shape }) => [name, readArray(file, name, type as 'F32', shape)]);
  return { text: file.metadata.text('text'), ...Object.fromEntries(arrays) };
}

/** For every model, quantised or not: the reference ran on the same dequantised weights. */
export const STRICT = { logprob: 2e-4, attention: 1e-4 };

/** Holds every number of an analysis to the reference. */
export async function expectParity(engine, { report, source }, expected, tolerance) {
  const { layers, heads } = report.model;
  const later = report.tokens.slice(1);
  const length = report.tokens.length;
  expect(report.tokens.map(({ id }) => id)).toEqual([...expected.ids]);

  const attention = [];
  for (let layer = 0; layer < layers; layer++) {
    for (let head = 0; head < heads; head++) {
      for (const row of expected.rows) {
        const tile = await engine.call('tile', {
          source,
          layer,
          head,
          row,
          column: 0,
          step: 1,
          rows: 1,
          columns: length,
          hideSink: false,
        });
        attention.push(...tile);
      }
    }
  }
  const gaps = {
    logprob: gap(
      later.map(({ logprob }) => logprob),
      expected.logprobs,
    ),
    entropy: gap(
      later.map(({ entropy }) => entropy),
      expected.entropies,
    ),
    alternatives: gap(
      later.map((token) => token.alternatives.map(({ probability }) => probability)),
      expected.topProbabilities,
    ),
    attention: gap(attention, expected.attention),
  };
  if (process.env.HEADLIGHT_TEST_VERBOSE) console.log('gaps', report.model.name, report.backend, JSON.stringify(gaps));
  expect(gaps.logprob).toBeLessThan(tolerance.logprob);
  expect(gaps.attention).toBeLessThan(tolerance.attention);
  expect(gaps.entropy).toBeLessThan(tolerance.logprob);
  expect(gaps.alternatives).toBeLessThan(tolerance.logprob);

  expect(gap(report.sinks.score, expected.sinks)).toBeLessThan(tolerance.attention);
  expect(report.sinks.rate).toBe(expected.sinks.filter((score) => score > 0.3).length / (layers * heads));
  expect(report.sinks.looseRate).toBe(expected.sinks.filter((score) => score > 0.2).length / (layers * heads));
  expect(gap(report.sinks.tokenScore, expected.tokenSinks)).toBeLessThan(tolerance.attention);
  expect(gap(report.spectrum.eigenvalues, expected.eigenvalues)).toBeLessThan(tolerance.attention);
  expect(gap(report.attention.entropy, expected.headEntropy)).toBeLessThan(tolerance.attention);
  for (const role of ['previousToken', 'duplicateToken', 'induction']) {
    expect(gap(report.attention[role], expected[role]), role).toBeLessThan(tolerance.attention);
  }
  // A weight right at the threshold may fall on either side of it.
  expect(gap(report.attention.sparsity, expected.sparsity)).toBeLessThan(1e-3);
  const fiedler = await engine.call('fiedler', { source, layer: layers - 1, head: heads - 1 });
  expect(gap([fiedler.value], expected.fiedler)).toBeLessThan(tolerance.attention);

  for (const measure of ['max', 'min', 'kurtosis', 'median']) {
    expect(
      gap(
        report.activations.layers.map((layer) => layer[measure]),
        expected[measure],
        true,
      ),
      measure,
    ).toBeLessThan(1e-3);
  }
  expect(gap([report.activations.kurtosis], expected.pooledKurtosis, true)).toBeLessThan(1e-3);

  if (expected.rows.length < 2) return;
  const mean = expected.meanAttention.subarray(length, 2 * length);
  const attended = await engine.call('attended', { source, token: expected.rows[1] + 1 });
  expect(attended).toEqual(report.tokens[expected.rows[1] + 1].attended);
  const heaviest = [mean[0], ...mean.slice(1).sort().reverse().slice(0, 5)];
  expect(gap([attended.firstToken, ...attended.tokens.map(({ index }) => mean[index])], heaviest)).toBeLessThan(1e-3);
}
