// "Differential Transformer": each head takes lambda times a second softmax map from its first, and normalises its output.
// A head here is the pair: its query and key are the two halves side by side, and its map is signed.

import * as tf from '@tensorflow/tfjs-core';
import { dot, type FloatArray } from '../../../core/numbers';
import { normaliseGroups } from '../../../learning/autograd';
import type { Mechanism } from '../mechanism';
import { softmaxInto } from './softmax';

const VECTORS = ['q1', 'k1', 'q2', 'k2'].map((name) => `self_attn.lambda_${name}`);

export function initialLambda(layer: number): number {
  return 0.8 - 0.6 * Math.exp(-0.3 * layer);
}

let spare = new Float64Array(0);

function secondMap(scores: FloatArray): FloatArray {
  const count = scores.length / 2;
  if (spare.length < count) spare = new Float64Array(2 * count);
  const map = spare.subarray(0, count);
  softmaxInto(scores.subarray(count), map);
  return map;
}

export const differential: Mechanism = {
  signed: () => true,
  normaliser: {
    differential: true,
    forward(scores, weights, parameters) {
      const second = secondMap(scores);
      softmaxInto(scores.subarray(0, weights.length), weights);
      for (let i = 0; i < weights.length; i++) weights[i]! -= parameters[0]! * second[i]!;
    },
    backward({ scores, pattern, dPattern, parameters, dScores, dParameters }) {
      const [lambda, second, count] = [parameters[0]!, secondMap(scores), pattern.length];
      const onSecond = dot(dPattern, second);
      const onFirst = dot(dPattern, pattern) + lambda * onSecond;
      for (let i = 0; i < count; i++) {
        dScores[i] = (pattern[i]! + lambda * second[i]!) * (dPattern[i]! - onFirst);
        dScores[count + i] = -lambda * second[i]! * (dPattern[i]! - onSecond);
      }
      dParameters[0]! -= onSecond;
    },
  },
  extraWeights: ({ headDim }) =>
    Object.fromEntries(VECTORS.map((name) => [name, { shape: [headDim / 2], deviation: 0.1 }])),
  parameters({ extraWeight, index, config }) {
    const [first, second] = [0, 2].map((at) =>
      tf.exp(tf.sum(tf.mul(extraWeight(VECTORS[at]!), extraWeight(VECTORS[at + 1]!)))),
    );
    return tf.mul(tf.ones([config.heads, 1]), tf.add(tf.sub(first!, second!), initialLambda(index)));
  },
  normaliseHeads: (attended, { index, config }) =>
    tf.mul(normaliseGroups(attended, config.headDim, 'rms', config.epsilon), 1 - initialLambda(index)),
};
