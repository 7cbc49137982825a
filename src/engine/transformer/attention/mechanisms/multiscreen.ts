// "Screening Is Enough". A tile (our head) lets each key pass a cosine threshold on its own, inside a learned window.
// A layer is its tiles and nothing else: no softmax, norm or MLP. The rule's parameters are r and 1 / w.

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
  const inverse = tf.sigmoid(tf.neg(extraWeight('screen.log_window')));
  return training ? inverse : tf.mul(inverse, tf.step(tf.sub(inverse, 1 / sizesOf(config).trainingLength)));
}

let ramp = { inverse: NaN, cos: new Float64Array(0), sin: new Float64Array(0) };

/** cos and sin of pi * distance / w. A head's rows come one after another, so one table at a time is enough. */
function rampOf(inverse: number, count: number): typeof ramp {
  if (ramp.inverse === inverse && ramp.cos.length >= count) return ramp;
  const angles = Float64Array.from({ length: Math.max(64, 2 * count) }, (_, distance) => Math.PI * distance * inverse);
  return (ramp = { inverse, cos: angles.map(Math.cos), sin: angles.map(Math.sin) });
}

/** The paper's minimal positional encoding: narrow tiles turn the first two coordinates by pi * position / w. */
function positionTurner(layer: LayerContext, positions: readonly number[]): (x: tf.Tensor2D) => tf.Tensor2D {
  const { heads } = layer.config;
  const { keyDim, windowThreshold } = sizesOf(layer.config);
  const inverse = inverseWindows(layer);
  const share = tf.div(1 / windowThreshold, tf.maximum(inverse, 1 / windowThreshold));
  const strength = tf.mul(tf.add(tf.cos(tf.mul(share, Math.PI)), 1), Math.PI / 2);
  const angles = tf.matMul(tf.tensor2d([...positions], [positions.length, 1]), tf.mul<tf.Tensor2D>(strength, inverse));
  const [cosLessOne, sin] = [tf.sub(tf.cos(angles), 1), tf.sin(angles)]; // [rows x heads]
  // Products with these pick one coordinate of every head and put it back, far faster than slices do.
  const [first, second] = [0, 1].map((coordinate) => {
    const picker = new Float32Array(heads * heads * keyDim);
    for (let head = 0; head < heads; head++) picker[head * (heads + 1) * keyDim + coordinate] = 1;
    return tf.tensor2d(picker, [heads, heads * keyDim]);
  }) as [tf.Tensor2D, tf.Tensor2D];
  return (x) => {
    const [a, b] = [tf.matMul(x, first, false, true), tf.matMul(x, second, false, true)];
    const changeA = tf.add(tf.mul(a, cosLessOne), tf.mul(b, sin));
    const changeB = tf.sub(tf.mul(b, cosLessOne), tf.mul(a, sin));
    return tf.addN([x, tf.matMul<tf.Tensor2D>(changeA, first), tf.matMul<tf.Tensor2D>(changeB, second)]);
  };
}

export const multiscreen: Mechanism = {
  normaliser: {
    forward(scores, weights, parameters) {
      const [r, inverse] = [parameters[0]!, parameters[1]!];
      const { cos } = rampOf(inverse, scores.length);
      for (let i = 0, distance = scores.length - 1; distance >= 0; i++, distance--) {
        const trimmed = 1 - r * (1 - scores[i]!);
        weights[i] = trimmed > 0 && distance * inverse < 1 ? (trimmed * trimmed * (cos[distance]! + 1)) / 2 : 0;
      }
    },
    backward({ scores, dPattern, parameters, dScores, dParameters }) {
      const [r, inverse] = [parameters[0]!, parameters[1]!];
      const { cos, sin } = rampOf(inverse, scores.length);
      for (let i = 0, distance = scores.length - 1; distance >= 0; i++, distance--) {
        const trimmed = 1 - r * (1 - scores[i]!);
        dScores[i] = 0;
        if (trimmed <= 0 || distance * inverse >= 1) continue;
        const byTrimmed = dPattern[i]! * trimmed * (cos[distance]! + 1);
        dScores[i] = byTrimmed * r;
        dParameters[0]! -= byTrimmed * (1 - scores[i]!);
        dParameters[1]! -= (dPattern[i]! * trimmed * trimmed * sin[distance]! * Math.PI * distance) / 2;
      }
    },
  },

  extraWeights(config) {
    const { dModel, heads, headDim, layerCount } = config;
    const { keyDim, windowThreshold } = sizesOf(config);
    const spread = Math.log(windowThreshold) / Math.max(1, heads - 1);
    return {
      'screen.q_proj.weight': { shape: [heads * keyDim, dModel], deviation: 0.1 / Math.sqrt(keyDim) },
      'screen.k_proj.weight': { shape: [heads * keyDim, dModel], deviation: 0.1 / Math.sqrt(keyDim) },
      'screen.v_proj.weight': { shape: [heads * headDim, dModel], deviation: 0.1 / Math.sqrt(headDim) },
      'screen.gate_proj.weight': { shape: [heads * headDim, dModel], deviation: 0.1 },
      'screen.o_proj.weight': { shape: [dModel, heads * headDim], deviation: 0.1 / Math.sqrt(dModel) },
      'screen.log_window': { shape: [heads], start: (head) => head * spread },
      'screen.log_sharpness': { shape: [heads], start: () => 0 },
      'screen.log_gain': { shape: [heads], start: () => -Math.log(heads * layerCount) / 2 },
    };
  },

  parameters: (layer) =>
    tf.transpose(
      tf.concat([tf.add<tf.Tensor2D>(tf.exp(layer.extraWeight('screen.log_sharpness')), 1), inverseWindows(layer)]),
    ),

  mixTokens(x, layer, rows) {
    const { extraWeight, config } = layer;
    const { dModel, heads, headDim } = config;
    const { keyDim } = sizesOf(config);
    const project = (name: string): tf.Tensor2D => tf.matMul(x, extraWeight(`screen.${name}_proj.weight`), false, true);
    const turn = positionTurner(layer, rows.positions);
    const [q, k] = ['q', 'k'].map((name) => turn(normaliseGroups(project(name), keyDim, 'unit', EPSILON)));
    const mixed = rows.attend(q!, k!, normaliseGroups(project('v'), headDim, 'unit', EPSILON));
    const gateInput = project('gate');
    const gate = tf.tanh(tf.mul(gateInput, tf.sigmoid(gateInput)));
    // Each tile's gain is cheaper to apply to its columns of the output weights than to every row.
    const gains = tf.reshape(tf.exp(extraWeight('screen.log_gain')), [1, heads, 1]);
    const output = tf.reshape(
      tf.mul(tf.reshape(extraWeight('screen.o_proj.weight'), [dModel, heads, headDim]), gains),
      [dModel, -1],
    );
    return tf.matMul(tf.mul(normaliseGroups(mixed, headDim, 'tanh', EPSILON), gate), output, false, true);
  },
};

/** Multiscreen trains one table of directions and two log-scales. A saved model holds the two tables that they give. */
export function screenTables(table: tf.Tensor2D, logScales: tf.Tensor2D): [input: tf.Tensor2D, output: tf.Tensor2D] {
  const directions = normaliseGroups(table, table.shape[1], 'unit', EPSILON);
  const scaled = (at: number): tf.Tensor2D => tf.mul(directions, tf.exp(tf.slice(logScales, [0, at], [1, 1])));
  return [scaled(0), scaled(1)];
}
