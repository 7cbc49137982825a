// The worked examples of the papers' definitions, on traces built to have exactly their attention maps.

import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { range, sum } from '../../src/engine/core/numbers';
import { Task } from '../../src/engine/core/task';
import { kurtosis, measureActivations } from '../../src/engine/diagnostics/activations';
import { fiedlerValue } from '../../src/engine/diagnostics/fiedler';
import { measureHeads } from '../../src/engine/diagnostics/heads';
import { measureSinks } from '../../src/engine/diagnostics/sinks';
import { measureSpectrum } from '../../src/engine/diagnostics/spectrum';
import { gap, noise } from '../support/numbers';
import { traceWithMaps, TWO_HEADS } from '../support/traces';

const lowerTriangle = (length, weight) => range(length).map((row) => range(row + 1).map((key) => weight(row, key)));

it('sink score, sparsity and positional confidence', () => {
  const trace = traceWithMaps([[[1], [0.8, 0.2], [0.6, 0, 0.4], [0.5, 0.25, 0, 0.25]]]);
  expect(measureSinks(trace).score[0][0]).toBeCloseTo(0.725, 6);
  expect(measureHeads(trace).sparsity[0][0]).toBeCloseTo(0.2, 6);
  expect(measureHeads(trace).previousToken[0][0]).toBeCloseTo(0.8 / 4, 6);
});

it('uniform attention over 64 tokens scores 0.074123', () => {
  const sinks = measureSinks(traceWithMaps([lowerTriangle(64, (row) => 1 / (row + 1))]));
  expect(gap([sinks.score[0][0], sinks.uniformScore], [0.074123, 0.074123])).toBeLessThan(1e-6);
});

describe('LapEigvals', () => {
  it('ranks signed eigenvalues and remembers their tokens', () => {
    const { eigenvalues, tokens, received } = measureSpectrum(traceWithMaps(TWO_HEADS), 3);
    expect(gap(eigenvalues, [0.035, 0, -0.103333, 0.015, 0, -0.263333])).toBeLessThan(1e-6);
    expect(tokens).toEqual([
      [
        [3, 4, 2],
        [1, 4, 2],
      ],
    ]);
    expect(gap(received[0][0], [0.235, 0.1, 0.196667])).toBeLessThan(1e-4);
  });

  it('keeps its invariants on any causal map', () => {
    fc.assert(
      fc.property(fc.integer({ min: 1, max: 30 }), fc.nat(), (length, seed) => {
        const draws = noise(length * length, seed, 4).map(Math.exp);
        const map = lowerTriangle(
          length,
          (row, key) => draws[row * length + key] / sum(draws.subarray(row * length, row * length + row + 1)),
        );
        const trace = traceWithMaps([map]);
        const spectrum = measureSpectrum(trace, length);
        const [values, tokens] = [spectrum.eigenvalues[0][0], spectrum.tokens[0][0]];
        expect(values[tokens.indexOf(length - 1)]).toBe(0);
        expect(
          sum(values.map((value, rank) => (length - tokens[rank]) * (value + map[tokens[rank]][tokens[rank]]))),
        ).toBeCloseTo(length, 3);
        expect(measureSpectrum(trace, 3).eigenvalues[0][0]).toEqual(values.slice(0, 3));
        trace.dispose();
      }),
    );
  });
});

describe('kurtosis', () => {
  const of = (values) =>
    kurtosis(
      range(4).map((power) => sum(values.map((x) => x ** (power + 1)))),
      values.length,
    );

  it('is Pearson’s, and undefined for a constant', () => {
    expect(of([1, -1, 1, -1, 1, -1, 1, 20])).toBeCloseTo(5.923878, 5);
    expect(of([1, ...Array(999).fill(0)])).toBeCloseTo(998.001, 3);
    expect(of([2, 2, 2])).toBeNull();
  });
});

it('a massive activation is above 100 and a thousand times the median', () => {
  const trace = traceWithMaps(TWO_HEADS);
  const massiveAt = (median, value) => {
    const hidden = new Float32Array(5 * 16).fill(median);
    hidden[2 * 16 + 9] = value;
    trace.writeResidual(0, 0, hidden);
    return measureActivations(trace).massive;
  };
  expect(massiveAt(0.5, -600)).toEqual([{ layer: 0, token: 2, channel: 9, value: -600, ratio: 1200 }]);
  expect([massiveAt(0.5, 400), massiveAt(0.01, 90)]).toEqual([[], []]);
});

describe('the Fiedler value', () => {
  // A weight of 2 in one direction is an undirected edge of weight 1.
  const of = async (length, edge) => {
    const map = Float32Array.from(lowerTriangle(length, (row, key) => 2 * Number(edge(row, key))).flat());
    return (await fiedlerValue(map, length, new Task())).value;
  };

  it('has its textbook values', async () => {
    expect(await of(4, (row, key) => key === row - 1)).toBeCloseTo(0.585786, 6);
    expect(await of(200, (row, key) => key === row - 1)).toBeCloseTo(2 - 2 * Math.cos(Math.PI / 200), 8);
    expect(await of(7, () => true)).toBeCloseTo(7, 6);
    expect(await of(90, (row, key) => row % 2 === key % 2)).toBeCloseTo(0, 6);
  });
});
