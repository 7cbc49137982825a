import { expect } from 'vitest';
import { seededRandom } from '../../src/engine/core/random';

const flatten = (values) => (Array.isArray(values) ? values.flat(Infinity) : Array.from(values));

/** The largest difference between two arrays of the same size; with `relative`, as a share of the expected value. */
export function gap(actual, expected, relative = false) {
  const [a, b] = [flatten(actual), flatten(expected)];
  expect(a.length).toBe(b.length);
  expect(a.length).toBeGreaterThan(0);
  return a.reduce(
    (worst, value, i) => Math.max(worst, Math.abs((value ?? NaN) - b[i]) / (relative ? Math.abs(b[i]) : 1)),
    0,
  );
}

export function noise(count, seed, scale = 1) {
  const random = seededRandom(seed);
  return Float32Array.from({ length: count }, () => scale * (2 * random() - 1));
}

/** The gradient of `f` at `point`, by central differences. */
export function slopes(point, f, step = 1e-5) {
  const moved = (at, by) => f(Array.from(point, (value: number, i) => value + (i === at ? by : 0)));
  return Array.from(point, (_, at) => (moved(at, step) - moved(at, -step)) / (2 * step));
}
