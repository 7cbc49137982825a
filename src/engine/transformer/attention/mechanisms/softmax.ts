// Inference runs softmax in a kernel (`backend/assembly/attention.ts`). This one serves training and the other rules.

import * as tf from '@tensorflow/tfjs-core';
import { wrapAsTensor } from '../../../backend/tfjs/runtime';
import { dot, largest, type FloatArray } from '../../../core/numbers';
import { withGradient } from '../../../learning/autograd';
import type { Mechanism } from '../mechanism';

/** Weights under e^-60 of the largest become 0, which keeps slow subnormal numbers out of the products. */
export function softmaxInto(scores: FloatArray, weights: FloatArray): void {
  const peak = largest(scores);
  let total = 0;
  for (let i = 0; i < scores.length; i++)
    total += weights[i] = scores[i]! - peak < -60 ? 0 : Math.exp(scores[i]! - peak);
  for (let i = 0; i < scores.length; i++) weights[i]! /= total;
}

export const softmax: Mechanism = {
  normaliser: {
    forward: softmaxInto,
    backward({ pattern, dPattern, dScores }) {
      const expected = dot(pattern, dPattern);
      for (let i = 0; i < pattern.length; i++) dScores[i] = pattern[i]! * (dPattern[i]! - expected);
    },
    forwardBatch: (scores) =>
      withGradient([scores], () => {
        const length = scores.shape[3];
        const mask = new Float32Array(length * length);
        for (let row = 0; row < length; row++) mask.fill(-1e30, row * length + row + 1, (row + 1) * length);
        const weights = tf.softmax(tf.add(scores, wrapAsTensor(mask, length)));
        return {
          value: weights,
          kept: { weights },
          backward(upstream, kept) {
            const pulls = tf.mul(upstream, kept.weights);
            return [tf.sub(pulls, tf.mul(kept.weights, tf.sum(pulls, -1, true)))];
          },
        };
      }),
  },
};
