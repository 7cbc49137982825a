import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { dot, sum } from '../../src/engine/core/numbers';
import { mechanismOf } from '../../src/engine/transformer/attention/mechanisms';
import { initialLambda } from '../../src/engine/transformer/attention/mechanisms/differential';
import { describeLayers, parseLayers, weightlessMechanism } from '../../src/protocol/mechanisms';
import { fixture, readJson } from '../support/files';
import { gap, noise, slopes } from '../support/numbers';

const normaliserOf = (name) => mechanismOf({ mechanism: { name } }).normaliser;

function forward(name, scores, ...parameters) {
  const pattern = new Float64Array(scores.length / (normaliserOf(name).differential ? 2 : 1));
  normaliserOf(name).forward(Float64Array.from(scores), pattern, parameters);
  return pattern;
}

function backward(name, scores, dPattern, ...parameters) {
  const row = {
    scores: Float64Array.from(scores),
    pattern: forward(name, scores, ...parameters),
    dPattern: Float64Array.from(dPattern),
    parameters,
    dScores: new Float64Array(scores.length).fill(NaN),
    dParameters: new Float64Array(parameters.length),
  };
  normaliserOf(name).backward(row);
  return row;
}

const X = [2, 1, -1, 0.5];
const G = [1, -2, 0.5, 3];
const rows = fc.array(fc.double({ min: -30, max: 30, noNaN: true }), { minLength: 1, maxLength: 40 });

describe('rows worked out by hand, to six decimals', () => {
  it.each([
    ['softpick', X, [], [0.680542, 0.183026, 0, 0.0691]],
    ['softpick', X.map((x) => x + 3), [], [0.615463, 0.223777, 0.026675, 0.134085]],
    ['softpick', X.map((x) => x - 3), [], [0, 0, 0, 0]],
    ['softpick', [1, -1], [], [0.731058, 0]],
    ['entmax', X, [1], [0.60946, 0.224208, 0.030343, 0.135989]],
    ['entmax', X, [1.25], [0.71204, 0.199831, 0.000808, 0.08732]],
    ['entmax', X, [1.5], [0.814649, 0.16207, 0, 0.02328]],
    ['entmax', X, [2], [1, 0, 0, 0]],
    ['entmax', [-2, 0, 0.5], [2], [0, 0.25, 0.75]],
    ['entmax', [6, 3, 2.5, 2], [1.5], [1, 0, 0, 0]],
    ['sa-softmax', X, [1], [1.21892, 0.224208, -0.030343, 0.067994]],
    ['sa-softmax', X, [2], [1.82838, 0.448416, 0, 0.203983]],
    ['sa-softmax', X, [4], [0.60946, 0.149472, 0, 0.067994]],
    ['sa-softmax', [1, 2, 3], [4], [0.03001, 0.163152, 0.665241]],
    ['sa-softmax', [-3, -2, -1], [4], [0, 0.081576, 0.443494]],
    ['sa-softmax', [1, 2, 3], [3], [0, 0.122364, 0.665241]],
    ['sa-softmax', [2, 1], [4], [0.731059, 0.134471]],
    ['sa-softmax', [2], [4], [1]],
    ['multiscreen', [1, 0.9, 0.75, 0.5, 0], [2, 0], [1, 0.64, 0.25, 0, 0]],
    ['multiscreen', [1, 0.9, 0.75, 0.5, 0], [3, 0], [1, 0.49, 0.0625, 0, 0]],
    ['multiscreen', [1, 1, 1, 1, 1], [2, 0.25], [0, 0.146447, 0.5, 0.853553, 1]],
    ['multiscreen', [-0.408634, 0.988496, 0.942809], [2, 0.25], [0, 0.814727, 0.784319]],
    ['differential', [1, 2, 0, 0, -1, 2].map((x) => x / Math.SQRT2), [0.345358], [0.222394, 0.545602, -0.113353]],
  ])('%s of %j with %j', (name, scores, parameters, expected) => {
    expect(gap(forward(name, scores, ...parameters), expected)).toBeLessThan(2e-6);
  });

  it.each([
    ['softpick', [], [0.37638, -0.730166, 0.020447, 0.435215]],
    ['entmax', [1.5], [0.558845, -0.958475, 0, 0.39963]],
    ['sa-softmax', [4], [0.327547, -0.56377, -0.033782, 0.270006]],
  ])('the gradient of %s', (name, parameters, expected) => {
    expect(gap(backward(name, X, G, ...parameters).dScores, expected)).toBeLessThan(2e-6);
  });

  it("entmax's gradient by alpha, also at softmax", () => {
    expect(backward('entmax', X, G, 1.5).dParameters[0]).toBeCloseTo(-0.020914, 5);
    const atOne = dot(G, [0.401479, -0.075432, -0.161632, -0.164414]);
    expect(backward('entmax', X, G, 1).dParameters[0]).toBeCloseTo(atOne, 5);
  });

  it("differential attention's lambda by depth", () => {
    expect(gap([0, 1, 2, 11].map(initialLambda), [0.2, 0.355509, 0.470713, 0.77787])).toBeLessThan(1e-6);
  });
});

it.each(readJson(fixture('mechanisms.json')).entmax)('entmax $alpha equals the entmax package', (row) => {
  const { pattern, dScores, dParameters } = backward('entmax', row.scores, row.upstream, row.alpha);
  expect(gap(pattern, row.weights)).toBeLessThan(1e-7);
  expect(gap(dScores, row.byScores)).toBeLessThan(1e-6);
  expect(dParameters[0]).toBeCloseTo(row.byAlpha, 5);
});

it.each([
  ['softmax', [], 0],
  ['softpick', [], 0],
  ['entmax', [1.3], 1],
  ['entmax', [2], 1],
  ['sa-softmax', [1], 0],
  ['sa-softmax', [2], 0],
  ['sa-softmax', [3], 0],
  ['sa-softmax', [4], 0],
  ['differential', [0.6], 1],
  ['multiscreen', [1.3, 0.17], 2],
  ['consensus', [], 0],
])('the gradient of %s %j matches finite differences', (name, parameters, learned) => {
  for (const [seed, shift] of [0, 0, 0, 1.2, -1.2].entries()) {
    const scores = Array.from(noise(8, seed), (value) => value + shift);
    const dPattern = noise(normaliserOf(name).differential ? 4 : 8, 100 + seed);
    const { dScores, dParameters } = backward(name, scores, dPattern, ...parameters);
    const loss = (z, given) => dot(forward(name, z, ...given), dPattern);
    expect(
      gap(
        dScores,
        slopes(scores, (z) => loss(z, parameters)),
      ),
    ).toBeLessThan(1e-4);
    if (learned)
      expect(
        gap(
          dParameters,
          slopes(parameters, (given) => loss(scores, given)),
        ),
      ).toBeLessThan(1e-4);
  }
});

it.each([
  ['softpick', [-200, -90, -1e4], []],
  ['softpick', [0, 0], []],
  ['sa-softmax', [-1, -1], [4]],
  ['sa-softmax', [0, 0], [4]],
  ['sa-softmax', [2], [3]],
  ['multiscreen', [0.1, -0.7], [2, 0.1]],
  ['differential', [3, 1], [1]],
])('%s of %j is an all-zero row with a finite gradient', (name, scores, parameters) => {
  const dPattern = G.slice(0, normaliserOf(name).differential ? 1 : scores.length);
  const { pattern, dScores, dParameters } = backward(name, scores, dPattern, ...parameters);
  expect(sum(pattern.map(Math.abs))).toBe(0);
  expect([...dScores, ...dParameters].every(Number.isFinite)).toBe(true);
});

describe('for any row', () => {
  it('entmax sums to 1, ignores a shift, and drops keys 1 / (alpha - 1) under the top', () => {
    fc.assert(
      fc.property(rows, fc.double({ min: 1.001, max: 4, noNaN: true }), (scores, alpha) => {
        const pattern = forward('entmax', scores, alpha);
        expect(sum(pattern)).toBeCloseTo(1, 9);
        expect(
          gap(
            forward(
              'entmax',
              scores.map((z) => z + 8),
              alpha,
            ),
            pattern,
          ),
        ).toBeLessThan(1e-4);
        const top = Math.max(...scores);
        expect(pattern.every((weight, key) => weight === 0 || top - scores[key] < 1 / (alpha - 1))).toBe(true);
      }),
    );
  });

  it('softpick sums to under 1, gives nothing to a negative score, and ignores a score of 0', () => {
    fc.assert(
      fc.property(rows, (scores) => {
        const pattern = forward('softpick', scores);
        expect(sum(pattern)).toBeLessThan(1);
        expect(pattern.every((weight, key) => (scores[key] > 0 ? weight >= 0 : weight === 0))).toBe(true);
        expect(gap(forward('softpick', [...scores, 0]), [...pattern, 0])).toBe(0);
      }),
    );
  });

  it('SA-Softmax never raises a weight, and a differential row sums to 1 - lambda', () => {
    fc.assert(
      fc.property(rows, (scores) => {
        const plain = forward('softmax', scores);
        expect(forward('sa-softmax', scores, 4).every((weight, key) => weight >= 0 && weight <= plain[key])).toBe(true);
        expect(sum(forward('differential', [...scores, ...scores.toReversed()], 0.3))).toBeCloseTo(0.7, 9);
      }),
    );
  });
});

it('reads names and lists of layers, and says what is wrong with others', () => {
  expect(weightlessMechanism('entmax:1.25')).toEqual({ name: 'entmax', parameters: [[1.25]] });
  expect(() => weightlessMechanism('entmax:0.5')).toThrow('from 1 to 4');
  expect(() => weightlessMechanism('differential')).toThrow('needs weights of its own');
  expect(() => weightlessMechanism('constructor')).toThrow('no attention mechanism "constructor"');
  expect(describeLayers(parseLayers('7, 0-2,1'))).toBe('layers 0–2, 7');
  for (const text of ['', '3-1', 'a', '1,,2']) expect(() => parseLayers(text)).toThrow('not a list of layers');
});
