// "Screening Is Enough". A tile (our head) lets each key pass a cosine threshold on its own, inside a learned window.
// A layer is its tiles and nothing else: no softmax, norm or MLP. The normaliser's parameters are r and 1 / w.

import * as tf from '@tensorflow/tfjs-core';
import { normaliseGroups } from '../../../learning/autograd';
import type { ModelConfig } from '../../config';
import type { LayerContext, Mechanism } from '../mechanism';

const EPSILON = 1e-12;

function sizesOf({ multiscreen }: ModelConfig): NonNullable<ModelConfig['multiscreen']> {
  return multiscreen!;
}

/** [1 x heads] Outside training, a window that is longer than any training text becomes infinite. */
function inverseWindows({ extraWeight, config, training }: LayerContext): tf.Tensor2D {
  const inverseWindow = tf.sigmoid(tf.neg(extraWeight('screen.log_window')));
  return training
    ? inverseWindow
    : tf.mul(inverseWindow, tf.step(tf.sub(inverseWindow, 1 / sizesOf(config).trainingLength)));
}

let cosineTable = { inverseWindow: NaN, cos: new Float64Array(0), sin: new Float64Array(0) };

/** cos and sin of pi * distance / w. A head's rows come one after another, so one table at a time is enough. */
function cosineTableOf(inverseWindow: number, count: number): typeof cosineTable {
  if (cosineTable.inverseWindow === inverseWindow && cosineTable.cos.length >= count) return cosineTable;
  const angles = Float64Array.from(
    { length: Math.max(64, 2 * count) },
    (_, distance) => Math.PI * distance * inverseWindow,
  );
  return (cosineTable = { inverseWindow, cos: angles.map(Math.cos), sin: angles.map(Math.sin) });
}

/** The paper's minimal positional encoding: narrow tiles rotate the first two coordinates by pi * position / w. */
function positionalRotation(layer: LayerContext, positions: readonly number[]): (x: tf.Tensor2D) => tf.Tensor2D {
  const { heads } = layer.config;
  const { keyDim, windowThreshold } = sizesOf(layer.config);
  const inverseWindow = inverseWindows(layer);
  const ratio = tf.div(1 / windowThreshold, tf.maximum(inverseWindow, 1 / windowThreshold));
  const strength = tf.mul(tf.add(tf.cos(tf.mul(ratio, Math.PI)), 1), Math.PI / 2);
  const angles = tf.matMul(
    tf.tensor2d([...positions], [positions.length, 1]),
    tf.mul<tf.Tensor2D>(strength, inverseWindow),
  );
  const [cosMinusOne, sin] = [tf.sub(tf.cos(angles), 1), tf.sin(angles)]; // [tokens x heads]
  // One-hot matrices [heads x heads * keyDim] gather and scatter one coordinate of every head, far faster than slices do.
  const [first, second] = [0, 1].map((coordinate) => {
    const oneHot = new Float32Array(heads * heads * keyDim);
    for (let head = 0; head < heads; head++) oneHot[head * (heads + 1) * keyDim + coordinate] = 1;
    return tf.tensor2d(oneHot, [heads, heads * keyDim]);
  }) as [tf.Tensor2D, tf.Tensor2D];
  return (x) => {
    const [a, b] = [tf.matMul(x, first, false, true), tf.matMul(x, second, false, true)];
    const deltaA = tf.add(tf.mul(a, cosMinusOne), tf.mul(b, sin));
    const deltaB = tf.sub(tf.mul(b, cosMinusOne), tf.mul(a, sin));
    return tf.addN([x, tf.matMul<tf.Tensor2D>(deltaA, first), tf.matMul<tf.Tensor2D>(deltaB, second)]);
  };
}

export const multiscreen: Mechanism = {
  normaliser: {
    forward(scores, pattern, parameters) {
      const [r, inverseWindow] = [parameters[0]!, parameters[1]!];
      const { cos } = cosineTableOf(inverseWindow, scores.length);
      for (let i = 0, distance = scores.length - 1; distance >= 0; i++, distance--) {
        const trimmed = 1 - r * (1 - scores[i]!);
        pattern[i] = trimmed > 0 && distance * inverseWindow < 1 ? (trimmed * trimmed * (cos[distance]! + 1)) / 2 : 0;
      }
    },
    backward({ scores, dPattern, parameters, dScores, dParameters }) {
      const [r, inverseWindow] = [parameters[0]!, parameters[1]!];
      const { cos, sin } = cosineTableOf(inverseWindow, scores.length);
      for (let i = 0, distance = scores.length - 1; distance >= 0; i++, distance--) {
        const trimmed = 1 - r * (1 - scores[i]!);
        dScores[i] = 0;
        if (trimmed <= 0 || distance * inverseWindow >= 1) continue;
        const dTrimmed = dPattern[i]! * trimmed * (cos[distance]! + 1);
        dScores[i] = dTrimmed * r;
        dParameters[0]! -= dTrimmed * (1 - scores[i]!);
        dParameters[1]! -= (dPattern[i]! * trimmed * trimmed * sin[distance]! * Math.PI * distance) / 2;
      }
    },
  },

  extraWeights(config) {
    const { dModel, heads, headDim, layerCount } = config;
    const { keyDim, windowThreshold } = sizesOf(config);
    const logWindowStep = Math.log(windowThreshold) / Math.max(1, heads - 1);
    return {
      'screen.q_proj.weight': { shape: [heads * keyDim, dModel], deviation: 0.1 / Math.sqrt(keyDim) },
      'screen.k_proj.weight': { shape: [heads * keyDim, dModel], deviation: 0.1 / Math.sqrt(keyDim) },
      'screen.v_proj.weight': { shape: [heads * headDim, dModel], deviation: 0.1 / Math.sqrt(headDim) },
      'screen.gate_proj.weight': { shape: [heads * headDim, dModel], deviation: 0.1 },
      'screen.o_proj.weight': { shape: [dModel, heads * headDim], deviation: 0.1 / Math.sqrt(dModel) },
      'screen.log_window': { shape: [heads], start: (head) => head * logWindowStep },
      'screen.log_sharpness': { shape: [heads], start: () => 0 },
      'screen.log_gain': { shape: [heads], start: () => -Math.log(heads * layerCount) / 2 },
    };
  },

  parameters: (layer) =>
    tf.transpose(
      tf.concat([tf.add<tf.Tensor2D>(tf.exp(layer.extraWeight('screen.log_sharpness')), 1), inverseWindows(layer)]),
    ),

  mixTokens(x, layer, attention) {
    const { extraWeight, config } = layer;
    const { dModel, heads, headDim } = config;
    const { keyDim } = sizesOf(config);
    const project = (name: string): tf.Tensor2D => tf.matMul(x, extraWeight(`screen.${name}_proj.weight`), false, true);
    const rotate = positionalRotation(layer, attention.positions);
    const [q, k] = ['q', 'k'].map((name) => rotate(normaliseGroups(project(name), keyDim, 'unit', EPSILON)));
    const z = attention.attend(q!, k!, normaliseGroups(project('v'), headDim, 'unit', EPSILON));
    const gateInput = project('gate');
    const gate = tf.tanh(tf.mul(gateInput, tf.sigmoid(gateInput)));
    // Each tile's gain is cheaper to apply to its columns of the output weights than to every token.
    const gains = tf.reshape(tf.exp(extraWeight('screen.log_gain')), [1, heads, 1]);
    const output = tf.reshape(
      tf.mul(tf.reshape(extraWeight('screen.o_proj.weight'), [dModel, heads, headDim]), gains),
      [dModel, -1],
    );
    return tf.matMul(tf.mul(normaliseGroups(z, headDim, 'tanh', EPSILON), gate), output, false, true);
  },
};

/**
 * Multiscreen trains one normalised embedding matrix and two log-scales. A saved model holds the embedding and
 * unembedding that they give.
 */
export function multiscreenEmbeddings(
  table: tf.Tensor2D,
  logScales: tf.Tensor2D,
): [input: tf.Tensor2D, output: tf.Tensor2D] {
  const directions = normaliseGroups(table, table.shape[1], 'unit', EPSILON);
  const scaled = (at: number): tf.Tensor2D => tf.mul(directions, tf.exp(tf.slice(logScales, [0, at], [1, 1])));
  return [scaled(0), scaled(1)];
}
