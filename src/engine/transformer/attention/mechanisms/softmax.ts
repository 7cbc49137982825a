// Inference runs softmax in a kernel (`backend/wasm/assembly/attention.ts`). This one serves training and the other normalisers.

import * as tf from '@tensorflow/tfjs-core';
import { wrapAsTensor } from '../../../backend/tfjs/runtime';
import { dot, largest, type FloatArray } from '../../../core/numbers';
import { withGradient } from '../../../learning/autograd';
import type { Mechanism } from '../mechanism';

/** Probabilities under e^-60 of the largest become 0, which keeps slow subnormal numbers out of the products. */
export function softmaxInto(scores: FloatArray, pattern: FloatArray): void {
  const max = largest(scores);
  let total = 0;
  for (let i = 0; i < scores.length; i++) total += pattern[i] = scores[i]! - max < -60 ? 0 : Math.exp(scores[i]! - max);
  for (let i = 0; i < scores.length; i++) pattern[i]! /= total;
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
        const pattern = tf.softmax(tf.add(scores, wrapAsTensor(mask, length)));
        return {
          value: pattern,
          saved: { pattern },
          backward(dPattern, saved) {
            const weighted = tf.mul(dPattern, saved.pattern);
            return [tf.sub(weighted, tf.mul(saved.pattern, tf.sum(weighted, -1, true)))];
          },
        };
      }),
  },
};
