import * as tf from '@tensorflow/tfjs-core';
import fc from 'fast-check';
import { beforeAll, describe, expect, it } from 'vitest';
import { ACTIVATIONS } from '../../src/engine/backend/ops';
import { tensorOps } from '../../src/engine/backend/tfjs/ops';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { AttentionBuffer, ZERO_THRESHOLD } from '../../src/engine/backend/wasm/attention-buffer';
import { Allocation, heapBytes } from '../../src/engine/backend/wasm/heap';
import { kernelOps } from '../../src/engine/backend/wasm/kernel-ops';
import { QuantisedMatrix } from '../../src/engine/backend/wasm/quantised-matrix';
import { range, sum } from '../../src/engine/core/numbers';
import { readArray, readSafetensors } from '../../src/engine/formats/safetensors';
import { TENSOR_TYPES } from '../../src/engine/formats/tensor-types';
import { PredictionReader } from '../../src/engine/trace/prediction';
import { FIELD, summariseResidual } from '../../src/engine/trace/residual-stats';
import { fixture } from '../support/files';
import { gap, noise } from '../support/numbers';

beforeAll(() => useBackend('wasm'));

const size = (min, max) => fc.integer({ min, max });
const seed = fc.nat();

function packed(type, outputs, inputs, bytes) {
  const matrix = new QuantisedMatrix(type, outputs, inputs);
  matrix.allocation.view(0, bytes.length).set(bytes);
  return matrix;
}

describe.each(TENSOR_TYPES)('$name', (type) => {
  const file = readSafetensors(fixture('quantised-blocks.safetensors'));
  const weights = readArray(file, `${type.name}.weights`, 'F32', [5, 512]);
  const matrix = () => packed(type, 5, 512, readArray(file, `${type.name}.packed`, 'U8', [5, null]));

  it('expands to what the gguf package reads', () => {
    const expanded = matrix().dequantise(0, 5);
    for (let start = 0; start < weights.length; start += 32) {
      const [actual, expected] = [expanded, weights].map((values) => values.subarray(start, start + 32));
      expect(gap(actual, expected)).toBeLessThanOrEqual(
        type.blockSize > 1 ? 1e-6 * Math.max(...expected.map(Math.abs)) : 0,
      );
    }
  });

  it.each([1, 3, 5, 19])('multiplies %i rows to float32 precision, beside outliers and at the extremes', (rows) => {
    const x = noise(rows * 512, rows);
    x[70] = 20_000;
    x.fill(-3, 96, 128).fill(3, 128, 160).fill(0, 160, 192);
    const actual = matrix().matmul(x, 0, 5);
    for (const [index, value] of actual.entries()) {
      const [inputs, row] = [x.subarray(Math.floor(index / 5) * 512), weights.subarray((index % 5) * 512)];
      // A block's scale and offset apply after its sum, so rounding is relative to the block's largest weight.
      const reach = sum(
        range(512).map((i) => Math.abs(inputs[i]) * Math.max(...row.subarray(i & ~31, (i | 31) + 1).map(Math.abs))),
      );
      expect(Math.abs(value - sum(range(512).map((i) => inputs[i] * row[i])))).toBeLessThan(1e-5 * reach);
    }
  });
});

describe('the kernels equal plain TensorFlow.js operations', () => {
  const agree = (run, tolerance = 2e-5) =>
    tf.tidy(() => void expect(gap(run(kernelOps).dataSync(), run(tensorOps).dataSync())).toBeLessThan(tolerance));
  const matrixOf = (rows, columns, from, scale = 1) => tf.tensor2d(noise(rows * columns, from, scale), [rows, columns]);

  it('in products of any shape, and over any range of outputs', () => {
    fc.assert(
      fc.property(size(1, 40), size(1, 90), size(1, 150), size(0, 9), seed, (rows, inputs, outputs, skipped, from) => {
        const total = outputs + skipped;
        const weights = packed(TENSOR_TYPES[0], total, inputs, new Uint8Array(noise(total * inputs, from).buffer));
        agree((ops) =>
          ops.addBias(ops.matmul(matrixOf(rows, inputs, from + 1), weights, skipped, total), noise(outputs, 2)),
        );
        weights.allocation.free();
      }),
    );
  });

  it('in norms, over whole rows or heads', () => {
    fc.assert(
      fc.property(size(1, 9), size(1, 3), size(3, 70), fc.boolean(), seed, (rows, runs, width, centre, from) => {
        const norm = { weight: noise(width, 1), bias: centre ? noise(width, 2) : undefined, centre, epsilon: 1e-5 };
        agree((ops) => ops.normalise(matrixOf(rows, runs * width, from, 50), norm));
      }),
    );
  });

  it('in whole and partial rotations', () => {
    fc.assert(
      fc.property(size(1, 9), size(1, 4), size(1, 9), size(0, 6), seed, (rows, heads, pairs, rest, from) => {
        const rotation = { pairs, cos: noise(rows * pairs, 1), sin: noise(rows * pairs, 2) };
        agree((ops) => ops.applyRope(matrixOf(rows, heads * (2 * pairs + rest), from), rotation, 2 * pairs + rest));
      }),
    );
  });

  it.each(ACTIVATIONS)('in %s, near zero and far from it', (activation) => {
    agree((ops) => ops.activate(matrixOf(7, 4999, 1, 8), activation), 1e-5);
    agree((ops) => ops.activate(matrixOf(3, 101, 1, 500), activation, matrixOf(3, 101, 2)), 1e-4);
  });
});

describe('fused attention', () => {
  function bufferOf(sizes, length) {
    const buffer = new AttentionBuffer(sizes, length, { values: true, statistics: true });
    buffer.repeats.fill(-1);
    return buffer;
  }

  const shapes = fc.record({
    kvHeads: size(1, 2),
    group: size(1, 3),
    headDim: fc.constantFrom(2, 8, 32, 40, 64),
    window: fc.option(size(1, 90)),
    length: size(1, 140),
    hasSinks: fc.boolean(),
    chunk: fc.constantFrom(1, 3, 33, 200),
    from: seed,
  });

  it('equals the whole map in float64, however the rows arrive', () => {
    fc.assert(
      fc.property(shapes, ({ kvHeads, group, headDim, window, length, hasSinks, chunk, from }) => {
        const heads = kvHeads * group;
        const [q, k, v] = [heads, kvHeads, kvHeads].map((count, i) => noise(length * count * headDim, from + i, 3));
        const cache = bufferOf({ heads, kvHeads, headDim }, length);
        const scoring = {
          window,
          scale: headDim ** -0.5,
          sinks: hasSinks ? [...noise(heads, from + 3, 8)] : undefined,
        };
        const output = [];
        for (let first = 0; first < length; first += chunk) {
          const end = Math.min(first + chunk, length);
          const part = (all) => all.subarray((first * all.length) / length, (end * all.length) / length);
          cache.write(first, part(q), part(k), part(v));
          output.push(...cache.attend(scoring, first, part(q), true));
        }

        const head = from % heads;
        const vector = (all, row, count, index) => [
          ...all.subarray((row * count + index) * headDim).subarray(0, headDim),
        ];
        const [keys, values] = [k, v].map((all) =>
          range(length).map((key) => vector(all, key, kvHeads, Math.floor(head / group))),
        );
        const map = range(length).map((row) => {
          const query = vector(q, row, heads, head);
          const exponentials = keys.map((key, at) =>
            at > row || at <= row - (window ?? length)
              ? 0
              : Math.exp(sum(key.map((x, i) => x * query[i])) / Math.sqrt(headDim)),
          );
          const total = sum(exponentials) + Math.exp(scoring.sinks?.[head] ?? -Infinity);
          return exponentials.map((value) => value / total);
        });
        const mixed = map.map((weights) =>
          range(headDim).map((i) => sum(weights.map((weight, key) => weight * values[key][i]))),
        );
        const own = Float32Array.from(output);
        expect(
          gap(
            range(length).map((row) => vector(own, row, heads, head)),
            mixed,
          ),
        ).toBeLessThan(2e-5);
        expect(gap(cache.pattern(scoring, 0, length, head, 1), map)).toBeLessThan(1e-5);
        expect(
          gap(
            cache.columnSums(head, length),
            range(length).map((key) => sum(map.map((row) => row[key]))),
          ),
        ).toBeLessThan(2e-5);
        expect(
          gap(
            cache.rowStatistic('self', head, length),
            map.map((weights, row) => weights[row]),
          ),
        ).toBeLessThan(1e-5);
        expect(gap(cache.rowStatistic('mass', head, length), map.map(sum))).toBeLessThan(1e-5);
        const zeros = map.map(
          (weights, row) => weights.slice(0, row + 1).filter((weight) => weight <= ZERO_THRESHOLD).length,
        );
        expect(gap(cache.rowStatistic('zeros', head, length), zeros)).toBeLessThanOrEqual(1);
        expect(cache.keys(length)).toEqual(k);
        cache.free();
      }),
      { numRuns: 40 },
    );
  });

  it('works in smaller blocks when a row of scores is very long', () => {
    const length = 40_000;
    const cache = bufferOf({ heads: 1, kvHeads: 1, headDim: 2 }, length);
    const positions = Float32Array.from({ length: 2 * length }, (_, i) => (i >> 1) / length);
    cache.write(0, new Float32Array(2 * length), noise(2 * length, 1), positions);
    const means = range(80).map((i) => (length - 40 + (i >> 1)) / length / 2);
    expect(gap(cache.attend({ window: null, scale: 1 }, length - 40, new Float32Array(80), true), means)).toBeLessThan(
      1e-4,
    );
    cache.free();
  });
});

describe('summaries', () => {
  it('of logits do not depend on how the vocabulary is sliced', () => {
    fc.assert(
      fc.property(size(5, 700), size(1, 300), seed, (vocabulary, slice, from) => {
        const logits = noise(vocabulary, from, 30);
        const reader = new PredictionReader([from % vocabulary]);
        for (let first = 0; first < vocabulary; first += slice)
          reader.read(logits.subarray(first, first + slice), first);
        const [{ logprob, entropy, top }] = reader.finish();
        const normaliser = Math.log(sum([...logits].map(Math.exp)));
        expect(logprob).toBeCloseTo(logits[from % vocabulary] - normaliser, 5);
        expect(entropy).toBeCloseTo(-sum([...logits].map((x) => Math.exp(x - normaliser) * (x - normaliser))), 5);
        expect(top.map(({ id }) => id)).toEqual(
          range(vocabulary)
            .sort((a, b) => logits[b] - logits[a])
            .slice(0, 5),
        );
      }),
    );
  });

  it('of hidden states have the exact median, extremes and top channels', () => {
    fc.assert(
      fc.property(size(8, 300), seed, (width, from) => {
        const hidden = noise(width, from, 1e5);
        const record = summariseResidual(hidden, width, 0);
        const byMagnitude = range(width).sort((a, b) => Math.abs(hidden[b]) - Math.abs(hidden[a]));
        expect(record[FIELD.medianMagnitude]).toBe(Math.abs(hidden[byMagnitude[width >> 1]]));
        expect([record[FIELD.min], record[FIELD.max]]).toEqual([Math.min(...hidden), Math.max(...hidden)]);
        expect([...record.subarray(FIELD.top)]).toEqual(
          byMagnitude.slice(0, 8).flatMap((channel) => [channel, hidden[channel]]),
        );
      }),
    );
  });
});

describe('the heap', () => {
  it('never hands out a byte twice, and takes everything back', () => {
    const before = heapBytes();
    fc.assert(
      fc.property(fc.array(fc.tuple(size(1, 400e6), fc.boolean()), { maxLength: 12 }), (steps) => {
        const live = [];
        for (const [bytes, freesOldest] of steps) {
          const region = new Allocation(bytes);
          const overlaps = ([other, length]) =>
            other.arena === region.arena &&
            other.address < region.address + bytes &&
            region.address < other.address + length;
          expect(live.some(overlaps)).toBe(false);
          live.push([region, bytes]);
          if (freesOldest) live.shift()[0].free();
        }
        for (const [region] of live) region.free();
        expect(heapBytes()).toBe(before);
      }),
    );
  });

  it('reaches weights beyond 2 GB in one bank, on every thread', () => {
    const matrix = new QuantisedMatrix(TENSOR_TYPES[0], 10_000_000, 64);
    const [first, end] = [matrix.outputs - 4096, matrix.outputs];
    const weights = noise(4096 * 64, 1);
    matrix.allocation.view(first * matrix.rowBytes, weights.byteLength).set(new Uint8Array(weights.buffer));
    const expected = range(4096).map((row) => sum(weights.subarray(64 * row, 64 * row + 64)));
    expect(gap(matrix.matmul(new Float32Array(64).fill(1), first, end), expected)).toBeLessThan(1e-5);
    matrix.allocation.free();
  });
});
