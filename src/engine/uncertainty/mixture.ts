// The student of "Semantic Self-Distillation for Language Model Uncertainty": from the last prompt token's state to a
// mixture of Gaussians over where the model's answers will lie.
//
// It has one more output than the paper's: the spread of those answers. A small model's guesses are rare names, which all
// fall near the middle of the principal axes, so the mixture itself is narrowest where the model guesses most.

import * as tf from '@tensorflow/tfjs-core';
import { logSumExp, range, sigmoid, softmaxOf, type FloatArray } from '../core/numbers';
import type { Tensors } from '../learning/adamw';
import { applyLayer } from '../learning/layers';

const COMPONENTS = 5;
export const DIMENSIONS = 16;
const HIDDEN = 128;
/** Samples are often identical, which would drive a scale to 0 and the loss to minus infinity. */
const LEAST_SCALE = 0.05;

export interface Component {
  logWeight: number;
  means: ArrayLike<number>;
  scales: ArrayLike<number>;
}

export function studentShapes(width: number): Record<string, [number, number]> {
  return { first: [width, HIDDEN], second: [HIDDEN, HIDDEN], last: [HIDDEN, COMPONENTS * (2 * DIMENSIONS + 1) + 1] };
}

/** Each row has, for each component in turn: its logit, its means, and its scales before softplus. Then the spread. */
export function runStudent(
  weights: Tensors,
  states: tf.Tensor2D,
  dropout = (x: tf.Tensor2D): tf.Tensor2D => x,
): tf.Tensor2D {
  const linear = (name: string, x: tf.Tensor2D): tf.Tensor2D => applyLayer(weights, name, dropout(x));
  return linear('last', tf.relu(linear('second', tf.relu(linear('first', states)))));
}

export function mixtureOf(outputs: ArrayLike<number>, dimensions = DIMENSIONS): Component[] {
  const size = 2 * dimensions + 1;
  const parts = range(Math.floor(outputs.length / size)).map((part) =>
    range(size).map((at) => outputs[part * size + at]!),
  );
  const normaliser = logSumExp(parts.map(([logit]) => logit!));
  return parts.map(([logit, ...rest]) => ({
    logWeight: logit! - normaliser,
    means: rest.slice(0, dimensions),
    scales: rest.slice(dimensions).map((raw) => LEAST_SCALE + logSumExp([0, raw])),
  }));
}

function logNormal(x: ArrayLike<number>, means: ArrayLike<number>, variance: (axis: number) => number): number {
  let total = 0;
  for (let axis = 0; axis < x.length; axis++)
    total -= (Math.log(2 * Math.PI * variance(axis)) + (x[axis]! - means[axis]!) ** 2 / variance(axis)) / 2;
  return total;
}

function jointLogs(mixture: readonly Component[], point: ArrayLike<number>): number[] {
  return mixture.map(
    ({ logWeight, means, scales }) => logWeight + logNormal(point, means, (axis) => scales[axis]! ** 2),
  );
}

export function logDensity(mixture: readonly Component[], point: ArrayLike<number>): number {
  return logSumExp(jointLogs(mixture, point));
}

/** Order-2 Renyi entropy, -ln of the integral of the squared density. It can be negative. */
export function renyiEntropy(mixture: readonly Component[]): number {
  const overlap = (a: Component, b: Component): number =>
    a.logWeight + b.logWeight + logNormal(a.means, b.means, (axis) => a.scales[axis]! ** 2 + b.scales[axis]! ** 2);
  return -logSumExp(mixture.flatMap((a) => mixture.map((b) => overlap(a, b))));
}

/** Minus the mean log-density of the points. Adds its gradient by the outputs. */
function mixtureLoss(outputs: ArrayLike<number>, points: readonly ArrayLike<number>[], gradient?: FloatArray): number {
  const dimensions = points[0]!.length;
  const mixture = mixtureOf(outputs, dimensions);
  let loss = 0;
  for (const point of points) {
    const logs = jointLogs(mixture, point);
    loss -= logSumExp(logs) / points.length;
    if (!gradient) continue;
    softmaxOf(logs).forEach((share, part) => {
      const [{ logWeight, means, scales }, at, weight] = [
        mixture[part]!,
        part * (2 * dimensions + 1),
        share / points.length,
      ];
      gradient[at]! += Math.exp(logWeight) / points.length - weight;
      for (let axis = 0; axis < dimensions; axis++) {
        const [distance, raw] = [(point[axis]! - means[axis]!) / scales[axis]!, at + 1 + dimensions + axis];
        gradient[at + 1 + axis]! -= (weight * distance) / scales[axis]!;
        gradient[raw]! += ((weight * (1 - distance * distance)) / scales[axis]!) * sigmoid(outputs[raw]!);
      }
    });
  }
  return loss;
}

/** The mixture's loss, plus the squared error of the last output. Adds its gradient by the outputs. */
export function studentLoss(
  outputs: ArrayLike<number>,
  points: readonly ArrayLike<number>[],
  spread: number,
  gradient?: FloatArray,
): number {
  const error = outputs[outputs.length - 1]! - spread;
  if (gradient) gradient[outputs.length - 1]! += 2 * error;
  return mixtureLoss(outputs, points, gradient) + error ** 2;
}

/** The root of the summed variances of sampled answers. */
export function sampledSpread(points: readonly ArrayLike<number>[]): number {
  let squares = 0;
  for (const a of points)
    for (const b of points) for (let axis = 0; axis < a.length; axis++) squares += (a[axis]! - b[axis]!) ** 2;
  return Math.sqrt(squares / 2) / points.length;
}
