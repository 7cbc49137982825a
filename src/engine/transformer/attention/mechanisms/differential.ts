// "Differential Transformer": each head subtracts lambda times a second softmax pattern from its first, and normalises its output.
// A head here is the pair: its query and key are the two halves side by side, and its pattern is signed.

import * as tf from '@tensorflow/tfjs-core';
import { dot, type FloatArray } from '../../../core/numbers';
import { normaliseGroups } from '../../../learning/autograd';
import type { Mechanism } from '../mechanism';
import { softmaxInto } from './softmax';

const LAMBDA_VECTORS = ['q1', 'k1', 'q2', 'k2'].map((name) => `self_attn.lambda_${name}`);

export function initialLambda(layer: number): number {
  return 0.8 - 0.6 * Math.exp(-0.3 * layer);
}

let scratch = new Float64Array(0);

function secondPattern(scores: FloatArray): FloatArray {
  const count = scores.length / 2;
  if (scratch.length < count) scratch = new Float64Array(2 * count);
  const pattern = scratch.subarray(0, count);
  softmaxInto(scores.subarray(count), pattern);
  return pattern;
}

export const differential: Mechanism = {
  signed: () => true,
  normaliser: {
    differential: true,
    forward(scores, pattern, parameters) {
      const second = secondPattern(scores);
      softmaxInto(scores.subarray(0, pattern.length), pattern);
      for (let i = 0; i < pattern.length; i++) pattern[i]! -= parameters[0]! * second[i]!;
    },
    backward({ scores, pattern, dPattern, parameters, dScores, dParameters }) {
      const [lambda, second, count] = [parameters[0]!, secondPattern(scores), pattern.length];
      const dotSecond = dot(dPattern, second);
      const dotFirst = dot(dPattern, pattern) + lambda * dotSecond;
      for (let i = 0; i < count; i++) {
        dScores[i] = (pattern[i]! + lambda * second[i]!) * (dPattern[i]! - dotFirst);
        dScores[count + i] = -lambda * second[i]! * (dPattern[i]! - dotSecond);
      }
      dParameters[0]! -= dotSecond;
    },
  },
  extraWeights: ({ headDim }) =>
    Object.fromEntries(LAMBDA_VECTORS.map((name) => [name, { shape: [headDim / 2], deviation: 0.1 }])),
  parameters({ extraWeight, index, config }) {
    const [first, second] = [0, 2].map((at) =>
      tf.exp(tf.sum(tf.mul(extraWeight(LAMBDA_VECTORS[at]!), extraWeight(LAMBDA_VECTORS[at + 1]!)))),
    );
    return tf.mul(tf.ones([config.heads, 1]), tf.add(tf.sub(first!, second!), initialLambda(index)));
  },
  normaliseHeads: (z, { index, config }) =>
    tf.mul(normaliseGroups(z, config.headDim, 'rms', config.epsilon), 1 - initialLambda(index)),
};
