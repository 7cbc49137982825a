// The student of "Semantic Self-Distillation for Language Model Uncertainty": a mixture density network (MDN) from the
// last prompt token's hidden state to a Gaussian mixture over the embeddings of the model's answers.
//
// It has one more output than the paper's: the spread of those answers. A small model's guesses are rare names, which all
// fall near the middle of the principal components, so the mixture itself is narrowest where the model guesses most.

import * as tf from '@tensorflow/tfjs-core';
import { logSumExp, range, sigmoid, softmaxOf, type FloatArray } from '../core/numbers';
import type { Tensors } from '../learning/adamw';
import { applyLayer } from '../learning/layers';

const COMPONENTS = 5;
export const DIMENSIONS = 16;
const HIDDEN = 128;
/** Samples are often identical, which would drive a scale to 0 and the loss to minus infinity. */
const MIN_SCALE = 0.05;

export interface Component {
  logWeight: number;
  means: ArrayLike<number>;
  scales: ArrayLike<number>;
}

export function mdnShapes(width: number): Record<string, [number, number]> {
  return { first: [width, HIDDEN], second: [HIDDEN, HIDDEN], last: [HIDDEN, COMPONENTS * (2 * DIMENSIONS + 1) + 1] };
}

/** [prompts x dModel] to [prompts x outputs]: each component's logit, means and scales before softplus, then the spread. */
export function runMdn(
  weights: Tensors,
  states: tf.Tensor2D,
  dropout = (x: tf.Tensor2D): tf.Tensor2D => x,
): tf.Tensor2D {
  const linear = (name: string, x: tf.Tensor2D): tf.Tensor2D => applyLayer(weights, name, dropout(x));
  return linear('last', tf.relu(linear('second', tf.relu(linear('first', states)))));
}

export function mixtureOf(outputs: ArrayLike<number>, dimensions = DIMENSIONS): Component[] {
  const size = 2 * dimensions + 1;
  const components = range(Math.floor(outputs.length / size)).map((component) =>
    range(size).map((at) => outputs[component * size + at]!),
  );
  const logZ = logSumExp(components.map(([logit]) => logit!));
  return components.map(([logit, ...rest]) => ({
    logWeight: logit! - logZ,
    means: rest.slice(0, dimensions),
    scales: rest.slice(dimensions).map((raw) => MIN_SCALE + logSumExp([0, raw])),
  }));
}

function logNormal(x: ArrayLike<number>, means: ArrayLike<number>, variance: (axis: number) => number): number {
  let total = 0;
  for (let axis = 0; axis < x.length; axis++)
    total -= (Math.log(2 * Math.PI * variance(axis)) + (x[axis]! - means[axis]!) ** 2 / variance(axis)) / 2;
  return total;
}

function logJoint(mixture: readonly Component[], point: ArrayLike<number>): number[] {
  return mixture.map(
    ({ logWeight, means, scales }) => logWeight + logNormal(point, means, (axis) => scales[axis]! ** 2),
  );
}

export function logDensity(mixture: readonly Component[], point: ArrayLike<number>): number {
  return logSumExp(logJoint(mixture, point));
}

/** Order-2 Renyi entropy, -ln of the integral of the squared density. It can be negative. */
export function renyiEntropy(mixture: readonly Component[]): number {
  const overlap = (a: Component, b: Component): number =>
    a.logWeight + b.logWeight + logNormal(a.means, b.means, (axis) => a.scales[axis]! ** 2 + b.scales[axis]! ** 2);
  return -logSumExp(mixture.flatMap((a) => mixture.map((b) => overlap(a, b))));
}

/** The mean negative log-likelihood of the points. Adds dLoss/dOutputs to `gradient`. */
function mixtureNll(outputs: ArrayLike<number>, points: readonly ArrayLike<number>[], gradient?: FloatArray): number {
  const dimensions = points[0]!.length;
  const mixture = mixtureOf(outputs, dimensions);
  let loss = 0;
  for (const point of points) {
    const logs = logJoint(mixture, point);
    loss -= logSumExp(logs) / points.length;
    if (!gradient) continue;
    softmaxOf(logs).forEach((responsibility, component) => {
      const [{ logWeight, means, scales }, at, weight] = [
        mixture[component]!,
        component * (2 * dimensions + 1),
        responsibility / points.length,
      ];
      gradient[at]! += Math.exp(logWeight) / points.length - weight;
      for (let axis = 0; axis < dimensions; axis++) {
        const [z, raw] = [(point[axis]! - means[axis]!) / scales[axis]!, at + 1 + dimensions + axis];
        gradient[at + 1 + axis]! -= (weight * z) / scales[axis]!;
        gradient[raw]! += ((weight * (1 - z * z)) / scales[axis]!) * sigmoid(outputs[raw]!);
      }
    });
  }
  return loss;
}

/** The mixture's loss, plus the squared error of the last output. Adds dLoss/dOutputs to `gradient`. */
export function mdnLoss(
  outputs: ArrayLike<number>,
  points: readonly ArrayLike<number>[],
  spread: number,
  gradient?: FloatArray,
): number {
  const error = outputs[outputs.length - 1]! - spread;
  if (gradient) gradient[outputs.length - 1]! += 2 * error;
  return mixtureNll(outputs, points, gradient) + error ** 2;
}

/** The dispersion of sampled embeddings: the square root of their total variance. */
export function sampledSpread(points: readonly ArrayLike<number>[]): number {
  let squares = 0;
  for (const a of points)
    for (const b of points) for (let axis = 0; axis < a.length; axis++) squares += (a[axis]! - b[axis]!) ** 2;
  return Math.sqrt(squares / 2) / points.length;
}
