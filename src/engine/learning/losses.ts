// Losses over one row of logits. Each adds dLoss/dScores to `gradient`, if it is given one.

import * as tf from '@tensorflow/tfjs-core';
import { wrapAsTensor } from '../backend/tfjs/runtime';
import { logAddExp, logSumExp, type FloatArray } from '../core/numbers';
import { customOp, withGradient } from './autograd';

/** `weight` times KL(target || softmax(scores / temperature)). A class index as the target gives cross-entropy. */
export function softLoss(
  scores: ArrayLike<number>,
  target: ArrayLike<number> | number,
  gradient?: FloatArray,
  weight = 1,
  temperature = 1,
): number {
  const logZ = logSumExp(scores, temperature);
  let loss = 0;
  for (let i = 0; i < scores.length; i++) {
    const logprob = scores[i]! / temperature - logZ;
    const p = typeof target === 'number' ? Number(i === target) : target[i]!;
    if (p > 0) loss += p * (Math.log(p) - logprob);
    if (gradient) gradient[i]! += (weight * ((logprob < -60 ? 0 : Math.exp(logprob)) - p)) / temperature;
  }
  return weight * loss;
}

/**
 * The Plackett-Luce loss of picking the candidates in `order`, each pick with its weight. Candidates that `order` leaves
 * out stay in every denominator. Weights (1) give cross-entropy, and equal ones ListMLE.
 */
export function plackettLuceLoss(
  scores: ArrayLike<number>,
  order: readonly number[],
  weights: ArrayLike<number>,
  gradient?: FloatArray,
): number {
  const others = Float64Array.from(scores);
  for (const candidate of order) others[candidate] = -Infinity;
  // Each denominator is summed from the tail: taking terms off a total would cancel.
  const logDenominators = new Float64Array(order.length);
  for (let pick = order.length - 1, tail = logSumExp(others); pick >= 0; pick--)
    logDenominators[pick] = tail = logAddExp(tail, scores[order[pick]!]!);
  // `logTotal` is the log of the sum of weight / denominator over the picks so far.
  let [loss, logTotal] = [0, -Infinity];
  order.forEach((candidate, pick) => {
    const weight = weights[pick] ?? 0;
    loss += weight * (logDenominators[pick]! - scores[candidate]!);
    logTotal = logAddExp(logTotal, Math.log(weight) - logDenominators[pick]!);
    if (gradient) gradient[candidate]! += Math.exp(scores[candidate]! + logTotal) - weight;
  });
  for (let i = 0; gradient && i < others.length; i++)
    if (others[i]! + logTotal > -60) gradient[i]! += Math.exp(others[i]! + logTotal);
  return loss;
}

export type RowLoss = (scores: Float32Array, gradient: Float32Array, row: number) => number;

/** A loss over each row of scores, summed and divided by `divisor`, as a differentiable scalar. */
export function overRows(scores: tf.Tensor2D, loss: RowLoss, divisor = scores.shape[0]): tf.Scalar {
  const [rows, size] = scores.shape;
  return customOp<tf.Rank.R0>([scores], [], (values) => {
    const gradient = new Float32Array(values.length);
    let total = 0;
    for (let row = 0, start = 0; row < rows; row++, start += size)
      total += loss(values.subarray(start, start + size), gradient.subarray(start, start + size), row);
    return {
      value: Float32Array.of(total / divisor),
      backward: (dOut) => [scaled(gradient, dOut[0]! / divisor)],
    };
  });
}

/** Mean cross-entropy of logits [rows x classes] against class indices, in tensor ops. */
export function crossEntropy(scores: tf.Tensor2D, targets: readonly number[]): tf.Scalar {
  const [rows, size] = scores.shape;
  return withGradient([scores], () => {
    const probs = tf.softmax(scores).dataSync<'float32'>();
    let total = 0;
    targets.forEach((target, row) => {
      total -= Math.log(Math.max(probs[row * size + target]!, 1e-37));
      probs[row * size + target]! -= 1;
    });
    const backward = (dOut: tf.Tensor): tf.Tensor[] => [tf.mul(wrapAsTensor(probs, rows), tf.div(dOut, rows))];
    return { value: tf.scalar(total / rows), saved: {}, backward };
  });
}

/** The same against [rows x classes] weights, which get no gradient. */
export function softCrossEntropy(scores: tf.Tensor2D, targets: tf.Tensor2D): tf.Scalar {
  const [rows] = scores.shape;
  return withGradient([scores], () => {
    const probs = tf.softmax(scores);
    return {
      value: tf.div(tf.sum(tf.mul(targets, tf.log(tf.add(probs, 1e-37)))), -rows),
      saved: { error: tf.sub(tf.mul(probs, tf.sum(targets, 1, true)), targets) },
      backward: (dOut, { error }) => [tf.mul(error, tf.div(dOut, rows))],
    };
  });
}

function scaled(values: Float32Array, factor: number): Float32Array {
  for (let i = 0; i < values.length; i++) values[i]! *= factor;
  return values;
}
