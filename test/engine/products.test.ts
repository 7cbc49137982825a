import * as tf from '@tensorflow/tfjs-core';
import fc from 'fast-check';
import { beforeAll, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { range, sum } from '../../src/engine/core/numbers';

beforeAll(() => useBackend('wasm'));

it('products of transposed matrices on wasm equal the written-out sums, and leave no data behind', () => {
  const size = fc.integer({ min: 1, max: 19 });
  fc.assert(
    fc.property(size, size, size, fc.boolean(), fc.boolean(), (rows, inner, columns, transposeA, transposeB) => {
      const [a, b] = [(i, k) => ((3 * i + 5 * k) % 7) - 3, (k, j) => ((2 * k + 7 * j) % 5) + 1];
      const matrix = (height, width, cell) => range(height).map((i) => range(width).map((j) => cell(i, j)));
      const stored = (height, width, cell, isTransposed) =>
        isTransposed ? matrix(width, height, (j, i) => cell(i, j)) : matrix(height, width, cell);
      const before = tf.backend().numDataIds();
      const product = tf.tidy(() =>
        tf
          .matMul(stored(rows, inner, a, transposeA), stored(inner, columns, b, transposeB), transposeA, transposeB)
          .arraySync(),
      );
      expect(product).toEqual(matrix(rows, columns, (i, j) => sum(range(inner).map((k) => a(i, k) * b(k, j)))));
      expect(tf.backend().numDataIds()).toBe(before);
    }),
  );
});
