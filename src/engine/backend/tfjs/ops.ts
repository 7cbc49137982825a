// The decoder's steps in plain TensorFlow.js operations. They define what the kernels must compute.

import * as tf from '@tensorflow/tfjs-core';
import type { ActivationName, Ops } from '../ops';
import { wrapAsTensor } from './runtime';

/** Weights are dequantised to float32 in pieces of this size, and never kept. */
const PIECE_BYTES = 16 << 20;

const ACTIVATION_FUNCTIONS: Record<ActivationName, (x: tf.Tensor2D) => tf.Tensor2D> = {
  silu: (x) => tf.mul(x, tf.sigmoid(x)),
  'gelu-tanh': (x) => {
    const cubic = tf.mul(x, tf.add(tf.mul(tf.square(x), 0.044715), 1));
    return tf.mul(x, tf.sigmoid(tf.mul(cubic, 2 * Math.sqrt(2 / Math.PI))));
  },
  gelu: (x) => tf.mul(tf.mul(x, 0.5), tf.add(tf.erf(tf.mul(x, Math.SQRT1_2)), 1)),
  relu: (x) => tf.relu(x),
};

export const tensorOps: Ops = {
  matmul: (x, weights, first, end) =>
    tf.tidy(() => {
      const step = Math.ceil(PIECE_BYTES / 4 / weights.inputs);
      const products: tf.Tensor2D[] = [];
      for (let from = first; from < end; from += step) {
        const to = Math.min(from + step, end);
        products.push(tf.tidy(() => tf.matMul(x, wrapAsTensor(weights.dequantise(from, to), to - from), false, true)));
      }
      return products.length === 1 ? products[0]! : tf.concat(products, 1);
    }),

  matmulTransposed: (dy, weights) =>
    tf.tidy(() => {
      const step = Math.ceil(PIECE_BYTES / 4 / weights.inputs);
      let total: tf.Tensor2D | undefined;
      for (let from = 0; from < weights.outputs; from += step) {
        const [to, before] = [Math.min(from + step, weights.outputs), total];
        total = tf.tidy(() => {
          const columns = to - from === weights.outputs ? dy : tf.slice(dy, [0, from], [-1, to - from]);
          const product = tf.matMul<tf.Tensor2D>(columns, wrapAsTensor(weights.dequantise(from, to), to - from));
          return before ? tf.add<tf.Tensor2D>(before, product) : product;
        });
        before?.dispose();
      }
      return total!;
    }),

  addBias: (x, bias) => tf.tidy(() => tf.add(x, wrapAsTensor(bias, 1))),

  add: (a, b) => tf.add(a, b),

  normalise: (x, { weight, bias, centre, epsilon }) =>
    tf.tidy(() => {
      let runs = tf.reshape(x, [-1, weight.length]);
      if (centre) runs = tf.sub(runs, tf.mean(runs, 1, true));
      const unit = tf.mul(runs, tf.rsqrt(tf.add(tf.mean(tf.square(runs), 1, true), epsilon)));
      const scaled = tf.mul(unit, wrapAsTensor(weight, 1));
      return tf.reshape<tf.Rank.R2>(bias ? tf.add(scaled, wrapAsTensor(bias, 1)) : scaled, x.shape);
    }),

  applyRope: (x, { pairs, cos, sin }, headDim) =>
    tf.tidy(() => {
      const [rows] = x.shape;
      const heads = tf.reshape(x, [rows, -1, headDim]);
      const [a, b] = [0, pairs].map((start) => tf.slice(heads, [0, 0, start], [-1, -1, pairs])) as [
        tf.Tensor,
        tf.Tensor,
      ];
      const [c, s] = [cos, sin].map((table) => tf.tensor3d(table, [rows, 1, pairs])) as [tf.Tensor3D, tf.Tensor3D];
      const parts = [tf.sub(tf.mul(a, c), tf.mul(b, s)), tf.add(tf.mul(b, c), tf.mul(a, s))];
      if (2 * pairs < headDim) parts.push(tf.slice(heads, [0, 0, 2 * pairs]));
      return tf.reshape<tf.Rank.R2>(tf.concat(parts, 2), x.shape);
    }),

  activate: (x, activation, up) =>
    tf.tidy(() => (up ? tf.mul(ACTIVATION_FUNCTIONS[activation](x), up) : ACTIVATION_FUNCTIONS[activation](x))),
};
