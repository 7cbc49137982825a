// Differentiable ops that TensorFlow.js lacks, or would need many passes over memory for.

import * as tf from '@tensorflow/tfjs-core';
import type { RopeTable } from '../backend/ops';
import { wrapAsTensor } from '../backend/tfjs/runtime';
import { kernelOps } from '../backend/wasm/kernel-ops';

interface ArrayOpResult {
  value: Float32Array;
  /** From dLoss/dValue to dLoss/dInput for each input, in its shape. */
  backward(dOut: Float32Array): Float32Array[];
}

/** A custom op whose forward and backward passes are plain loops over arrays. */
export function customOp<R extends tf.Rank = tf.Rank.R2>(
  inputs: tf.Tensor[],
  shape: number[],
  forward: (...values: Float32Array[]) => ArrayOpResult,
): tf.Tensor<R> {
  const tensorOf = (values: Float32Array, as: number[]): tf.Tensor => tf.engine().makeTensor(values, as, 'float32');
  return tf.customGrad(() => {
    const result = forward(...inputs.map((input) => input.dataSync<'float32'>()));
    return {
      value: tensorOf(result.value, shape),
      gradFunc: (dOut: tf.Tensor) =>
        result.backward(dOut.dataSync<'float32'>()).map((values, at) => tensorOf(values, inputs[at]!.shape)),
    };
  })(...inputs) as tf.Tensor<R>;
}

interface TensorOpResult<K extends string> {
  value: tf.Tensor;
  /** Saved for the backward pass. Any other tensor is disposed by then. */
  saved: Record<K, tf.Tensor>;
  backward(dOut: tf.Tensor, saved: Record<K, tf.Tensor>): tf.Tensor[];
}

/** A custom op on tensors with a hand-written backward pass, which reads memory fewer times than autograd would. */
export function withGradient<K extends string, T extends tf.Tensor = tf.Tensor2D>(
  inputs: tf.Tensor[],
  forward: () => TensorOpResult<K>,
): T {
  return tf.customGrad((...args) => {
    const result = forward();
    (args.at(-1) as tf.GradSaveFunc)(Object.values(result.saved));
    const named = (tensors: tf.Tensor[]): Record<K, tf.Tensor> =>
      Object.fromEntries(Object.keys(result.saved).map((name, at) => [name, tensors[at]])) as Record<K, tf.Tensor>;
    return {
      value: result.value,
      gradFunc: (dOut: tf.Tensor, saved: tf.Tensor[]) => result.backward(dOut, named(saved)),
    };
  })(...inputs) as T;
}

/** SwiGLU: silu(x) * up. */
export function swiglu(x: tf.Tensor2D, up: tf.Tensor2D): tf.Tensor2D {
  return withGradient([x, up], () => {
    const sigmoid = tf.sigmoid(x);
    const silu = tf.mul(x, sigmoid);
    const value = tf.mul(silu, up);
    return {
      value,
      saved: { sigmoid, silu, up, value },
      backward: (dOut, saved) => [
        tf.mul(dOut, tf.add(saved.value, tf.mul(saved.sigmoid, tf.sub(saved.up, saved.value)))),
        tf.mul(dOut, saved.silu),
      ],
    };
  });
}

type Scaling = (sumSquares: tf.Tensor, size: number, epsilon: number) => [factor: tf.Tensor, dFactor: tf.Tensor];

/** From a group's sum of squares s: its scale factor f, and 2 df/ds. */
const SCALINGS: Record<'rms' | 'unit' | 'tanh', Scaling> = {
  rms: (sumSquares, size, epsilon) => {
    const factor = tf.rsqrt(tf.add(tf.div(sumSquares, size), epsilon));
    return [factor, tf.mul(tf.square(factor), tf.div(factor, -size))];
  },
  unit: (sumSquares, _, epsilon) => SCALINGS.rms(sumSquares, 1, epsilon),
  tanh: (sumSquares, _, epsilon) => {
    const norm = tf.sqrt(tf.add(sumSquares, epsilon));
    const tanh = tf.tanh(norm);
    const factor = tf.div(tanh, norm);
    // Near a norm of 0 the derivative is lost to cancellation, but there it has no effect either.
    return [factor, tf.div(tf.sub(tf.sub(1, tf.square(tanh)), factor), tf.maximum(sumSquares, 1e-4))];
  },
};

/** RMSNorm, L2 normalisation or TanhNorm (to the tanh of the L2 norm) of each group of `size` values, with no learned weight. */
export function normaliseGroups(
  x: tf.Tensor2D,
  size: number,
  kind: keyof typeof SCALINGS,
  epsilon: number,
): tf.Tensor2D {
  return withGradient([x], () => {
    const groups = tf.reshape(x, [-1, size]);
    const [factor, dFactor] = SCALINGS[kind](tf.sum(tf.square(groups), 1, true), size, epsilon);
    return {
      value: tf.reshape(tf.mul(groups, factor), x.shape),
      saved: { groups, factor, dFactor },
      backward(dOut, saved) {
        const dGroups = tf.reshape(dOut, [-1, size]);
        const viaFactor = tf.mul(saved.dFactor, tf.sum(tf.mul(dGroups, saved.groups), 1, true));
        return [tf.reshape(tf.add(tf.mul(dGroups, saved.factor), tf.mul(saved.groups, viaFactor)), x.shape)];
      },
    };
  });
}

const inverses = new WeakMap<RopeTable, RopeTable>();

function inverseOf(rope: RopeTable): RopeTable {
  if (!inverses.has(rope)) inverses.set(rope, { ...rope, sin: rope.sin.map((value) => -value) });
  return inverses.get(rope)!;
}

export function applyRope(x: tf.Tensor2D, rope: RopeTable, headDim: number): tf.Tensor2D {
  return tf.customGrad(() => ({
    value: kernelOps.applyRope(x, rope, headDim),
    gradFunc: (dOut: tf.Tensor) => kernelOps.applyRope(dOut as tf.Tensor2D, inverseOf(rope), headDim),
  }))(x) as tf.Tensor2D;
}

/** [indices x width] from a table [vocab x width]; an index of -1 gives zeros. `tf.gather` has no gradient on wasm. */
export function embeddingLookup(table: tf.Tensor2D, indices: ArrayLike<number>): tf.Tensor2D {
  const width = table.shape[1];
  return customOp([table], [indices.length, width], (values) => {
    const value = new Float32Array(indices.length * width);
    for (let row = 0; row < indices.length; row++)
      if (indices[row]! >= 0)
        value.set(values.subarray(indices[row]! * width, (indices[row]! + 1) * width), row * width);
    const backward = (dOut: Float32Array): Float32Array[] => {
      const gradient = new Float32Array(values.length);
      for (let row = 0; row < indices.length; row++) {
        const [from, to] = [row * width, indices[row]! * width];
        for (let i = 0; to >= 0 && i < width; i++) gradient[to + i]! += dOut[from + i]!;
      }
      return [gradient];
    };
    return { value, backward };
  });
}

/**
 * (a I + b L^T L) x per head. x is [tokens x heads * headDim], a and b [tokens x heads], `low` (L) [tokens x heads *
 * rank * headDim].
 */
export function lowRankProduct(x: tf.Tensor2D, a: tf.Tensor2D, b: tf.Tensor2D, low: tf.Tensor2D): tf.Tensor2D {
  const [size, rank] = [x.size / a.size, low.size / x.size];
  return customOp([x, a, b, low], x.shape, (xs, as, bs, lows) => {
    /** The matrix is symmetric, so applied to dOut this gives dX. Also writes L v to `lv`. */
    const apply = (v: Float32Array, lv: Float32Array): Float32Array => {
      const out = new Float32Array(v.length);
      for (let head = 0, start = 0; start < v.length; head++, start += size) {
        for (let i = start; i < start + size; i++) out[i] = as[head]! * v[i]!;
        for (let r = head * rank; r < (head + 1) * rank; r++) {
          let projection = 0;
          for (let i = 0; i < size; i++) projection += lows[r * size + i]! * v[start + i]!;
          lv[r] = projection;
          for (let i = 0; i < size; i++) out[start + i]! += bs[head]! * projection * lows[r * size + i]!;
        }
      }
      return out;
    };
    const lx = new Float32Array(as.length * rank);
    const backward = (dOut: Float32Array): Float32Array[] => {
      const lDOut = new Float32Array(lx.length);
      const dX = apply(dOut, lDOut);
      const [dA, dB, dLow] = [new Float32Array(as.length), new Float32Array(as.length), new Float32Array(lows.length)];
      for (let head = 0, start = 0; start < xs.length; head++, start += size) {
        for (let i = start; i < start + size; i++) dA[head]! += xs[i]! * dOut[i]!;
        for (let r = head * rank; r < (head + 1) * rank; r++) {
          const [xCoefficient, dOutCoefficient] = [bs[head]! * lDOut[r]!, bs[head]! * lx[r]!];
          dB[head]! += lx[r]! * lDOut[r]!;
          for (let i = 0; i < size; i++)
            dLow[r * size + i] = xCoefficient * xs[start + i]! + dOutCoefficient * dOut[start + i]!;
        }
      }
      return [dX, dA, dB, dLow];
    };
    return { value: apply(xs, lx), backward };
  });
}

/** Stacks equally long rows into a [rows x columns] tensor. */
export function matrixOf(rows: readonly ArrayLike<number>[]): tf.Tensor2D {
  const values = new Float32Array(rows.length * rows[0]!.length);
  rows.forEach((row, index) => values.set(row, index * row.length));
  return wrapAsTensor(values, rows.length);
}
