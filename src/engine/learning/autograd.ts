// Differentiable steps that TensorFlow.js lacks, or would need many passes over memory for.

import * as tf from '@tensorflow/tfjs-core';
import type { RopeTable } from '../backend/ops';
import { wrapAsTensor } from '../backend/tfjs/runtime';
import { kernelOps } from '../backend/wasm/kernel-ops';

interface Outcome {
  value: Float32Array;
  /** The gradient by each input, in its shape. */
  backward(upstream: Float32Array): Float32Array[];
}

/** Makes a differentiable operation of a function on arrays. */
export function operation<R extends tf.Rank = tf.Rank.R2>(
  inputs: tf.Tensor[],
  shape: number[],
  forward: (...values: Float32Array[]) => Outcome,
): tf.Tensor<R> {
  const tensorOf = (values: Float32Array, as: number[]): tf.Tensor => tf.engine().makeTensor(values, as, 'float32');
  return tf.customGrad(() => {
    const outcome = forward(...inputs.map((input) => input.dataSync<'float32'>()));
    return {
      value: tensorOf(outcome.value, shape),
      gradFunc: (upstream: tf.Tensor) =>
        outcome.backward(upstream.dataSync<'float32'>()).map((values, at) => tensorOf(values, inputs[at]!.shape)),
    };
  })(...inputs) as tf.Tensor<R>;
}

interface Step<K extends string> {
  value: tf.Tensor;
  /** The tensors that `backward` needs. Any others are gone by then. */
  kept: Record<K, tf.Tensor>;
  backward(upstream: tf.Tensor, kept: Record<K, tf.Tensor>): tf.Tensor[];
}

/** An operation on tensors whose gradient is written out, in fewer passes than automatic differentiation takes. */
export function withGradient<K extends string, T extends tf.Tensor = tf.Tensor2D>(
  inputs: tf.Tensor[],
  forward: () => Step<K>,
): T {
  return tf.customGrad((...given) => {
    const step = forward();
    (given.at(-1) as tf.GradSaveFunc)(Object.values(step.kept));
    const named = (saved: tf.Tensor[]): Record<K, tf.Tensor> =>
      Object.fromEntries(Object.keys(step.kept).map((name, at) => [name, saved[at]])) as Record<K, tf.Tensor>;
    return {
      value: step.value,
      gradFunc: (upstream: tf.Tensor, saved: tf.Tensor[]) => step.backward(upstream, named(saved)),
    };
  })(...inputs) as T;
}

/** silu(x) times `gain`. */
export function swiglu(x: tf.Tensor2D, gain: tf.Tensor2D): tf.Tensor2D {
  return withGradient([x, gain], () => {
    const open = tf.sigmoid(x);
    const active = tf.mul(x, open);
    const value = tf.mul(active, gain);
    return {
      value,
      kept: { open, active, gain, value },
      backward: (upstream, kept) => [
        tf.mul(upstream, tf.add(kept.value, tf.mul(kept.open, tf.sub(kept.gain, kept.value)))),
        tf.mul(upstream, kept.active),
      ],
    };
  });
}

type Scaling = (squares: tf.Tensor, size: number, epsilon: number) => [factor: tf.Tensor, slope: tf.Tensor];

/** From a run's sum of squares: the factor to scale it by, and twice that factor's derivative by the sum. */
const SCALINGS: Record<'rms' | 'unit' | 'tanh', Scaling> = {
  rms: (squares, size, epsilon) => {
    const factor = tf.rsqrt(tf.add(tf.div(squares, size), epsilon));
    return [factor, tf.mul(tf.square(factor), tf.div(factor, -size))];
  },
  unit: (squares, _, epsilon) => SCALINGS.rms(squares, 1, epsilon),
  tanh: (squares, _, epsilon) => {
    const length = tf.sqrt(tf.add(squares, epsilon));
    const tanh = tf.tanh(length);
    const factor = tf.div(tanh, length);
    // The slope cancels to noise for short runs, where it also has no effect.
    return [factor, tf.div(tf.sub(tf.sub(1, tf.square(tanh)), factor), tf.maximum(squares, 1e-4))];
  },
};

/** Scales each run of `size` values to a root mean square of 1, to a length of 1, or to the tanh of its length. */
export function normaliseGroups(
  x: tf.Tensor2D,
  size: number,
  kind: keyof typeof SCALINGS,
  epsilon: number,
): tf.Tensor2D {
  return withGradient([x], () => {
    const runs = tf.reshape(x, [-1, size]);
    const [factor, slope] = SCALINGS[kind](tf.sum(tf.square(runs), 1, true), size, epsilon);
    return {
      value: tf.reshape(tf.mul(runs, factor), x.shape),
      kept: { runs, factor, slope },
      backward(given, kept) {
        const upstream = tf.reshape(given, [-1, size]);
        const pull = tf.mul(kept.slope, tf.sum(tf.mul(upstream, kept.runs), 1, true));
        return [tf.reshape(tf.add(tf.mul(upstream, kept.factor), tf.mul(kept.runs, pull)), x.shape)];
      },
    };
  });
}

const inverses = new WeakMap<RopeTable, RopeTable>();

function inverseOf(rotation: RopeTable): RopeTable {
  if (!inverses.has(rotation)) inverses.set(rotation, { ...rotation, sin: rotation.sin.map((value) => -value) });
  return inverses.get(rotation)!;
}

export function applyRope(x: tf.Tensor2D, rotation: RopeTable, headDim: number): tf.Tensor2D {
  return tf.customGrad(() => ({
    value: kernelOps.applyRope(x, rotation, headDim),
    gradFunc: (upstream: tf.Tensor) => kernelOps.applyRope(upstream as tf.Tensor2D, inverseOf(rotation), headDim),
  }))(x) as tf.Tensor2D;
}

/** Rows of a table; an index of -1 gives zeros. `tf.gather` has no gradient on wasm. */
export function embeddingLookup(table: tf.Tensor2D, indices: ArrayLike<number>): tf.Tensor2D {
  const width = table.shape[1];
  return operation([table], [indices.length, width], (values) => {
    const value = new Float32Array(indices.length * width);
    for (let row = 0; row < indices.length; row++)
      if (indices[row]! >= 0)
        value.set(values.subarray(indices[row]! * width, (indices[row]! + 1) * width), row * width);
    const backward = (upstream: Float32Array): Float32Array[] => {
      const gradient = new Float32Array(values.length);
      for (let row = 0; row < indices.length; row++) {
        const [from, to] = [row * width, indices[row]! * width];
        for (let i = 0; to >= 0 && i < width; i++) gradient[to + i]! += upstream[from + i]!;
      }
      return [gradient];
    };
    return { value, backward };
  });
}

/** (a I + b L^T L) x for each head. `a` and `b` have one number for each head of each row, and `low` one matrix L. */
export function lowRankProduct(x: tf.Tensor2D, a: tf.Tensor2D, b: tf.Tensor2D, low: tf.Tensor2D): tf.Tensor2D {
  const [size, rank] = [x.size / a.size, low.size / x.size];
  return operation([x, a, b, low], x.shape, (xs, as, bs, lows) => {
    /** The matrix is symmetric, so this is also the gradient by x. `along` gets L v. */
    const apply = (v: Float32Array, along: Float32Array): Float32Array => {
      const out = new Float32Array(v.length);
      for (let head = 0, start = 0; start < v.length; head++, start += size) {
        for (let i = start; i < start + size; i++) out[i] = as[head]! * v[i]!;
        for (let line = head * rank; line < (head + 1) * rank; line++) {
          let overlap = 0;
          for (let i = 0; i < size; i++) overlap += lows[line * size + i]! * v[start + i]!;
          along[line] = overlap;
          for (let i = 0; i < size; i++) out[start + i]! += bs[head]! * overlap * lows[line * size + i]!;
        }
      }
      return out;
    };
    const alongX = new Float32Array(as.length * rank);
    const backward = (upstream: Float32Array): Float32Array[] => {
      const alongUp = new Float32Array(alongX.length);
      const byX = apply(upstream, alongUp);
      const [byA, byB, byLow] = [
        new Float32Array(as.length),
        new Float32Array(as.length),
        new Float32Array(lows.length),
      ];
      for (let head = 0, start = 0; start < xs.length; head++, start += size) {
        for (let i = start; i < start + size; i++) byA[head]! += xs[i]! * upstream[i]!;
        for (let line = head * rank; line < (head + 1) * rank; line++) {
          const [onX, onUp] = [bs[head]! * alongUp[line]!, bs[head]! * alongX[line]!];
          byB[head]! += alongX[line]! * alongUp[line]!;
          for (let i = 0; i < size; i++) byLow[line * size + i] = onX * xs[start + i]! + onUp * upstream[start + i]!;
        }
      }
      return [byX, byA, byB, byLow];
    };
    return { value: apply(xs, alongX), backward };
  });
}

/** A matrix of these values, which must not change while it lives. */
export function matrixOf(rows: readonly ArrayLike<number>[]): tf.Tensor2D {
  const values = new Float32Array(rows.length * rows[0]!.length);
  rows.forEach((row, index) => values.set(row, index * row.length));
  return wrapAsTensor(values, rows.length);
}
