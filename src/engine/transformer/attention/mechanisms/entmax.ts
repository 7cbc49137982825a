// Alpha-entmax, from "Adaptively Sparse Transformers": p = relu((alpha - 1) z - tau)^(1 / (alpha - 1)), summing to 1.
// Its one parameter is alpha: 1 is softmax, and 2 is sparsemax.

import * as tf from '@tensorflow/tfjs-core';
import { largest, type FloatArray } from '../../../core/numbers';
import type { BackwardBuffers, Mechanism } from '../mechanism';
import { softmax } from './softmax';

/** Closer to 1 than this, dLoss/dAlpha is lost to cancellation, and its limit is used. */
const NEAR_SOFTMAX = 1e-6;
const MAX_STEPS = 200;

/** Finds the threshold tau by Newton's method, with bisection as a safeguard. */
function entmaxForward(scores: FloatArray, pattern: FloatArray, alpha: number): void {
  const [max, alphaMinusOne] = [largest(scores), alpha - 1];
  const power = 1 / alphaMinusOne;
  // The top key alone gives a total of 1 at `low`, and no total exceeds 1 at `high`.
  let [low, high] = [-1, -(scores.length ** -alphaMinusOne)];
  let total = 1;
  for (let step = 0, tau = low; step < MAX_STEPS; step++) {
    let derivative = (total = 0);
    for (let i = 0; i < scores.length; i++) {
      const base = alphaMinusOne * (scores[i]! - max) - tau;
      const p = base <= 0 ? 0 : power === 2 ? base * base : power === 1 ? base : Math.exp(power * Math.log(base));
      total += pattern[i] = p < 1e-26 ? 0 : p;
      if (base > 0) derivative += p / base;
    }
    if (total > 1) low = tau;
    else high = tau;
    if (Math.abs(total - 1) < 1e-9 || high - low < 1e-15) break;
    // Newton's step on total^(alpha - 1), which is nearly linear. Above alpha 2 it can overshoot, so it is bracketed.
    const next = tau + (total - total ** (1 - alphaMinusOne)) / derivative;
    tau = next > low && next <= high ? next : (low + high) / 2;
  }
  for (let i = 0; i < scores.length; i++) pattern[i]! /= total;
}

function entmaxBackward(row: BackwardBuffers): void {
  const { pattern, dPattern, dScores, dParameters } = row;
  const alpha = row.parameters[0]!;
  // Sums over the support: of s = p^(2 - alpha), h = -p ln p and p ln^2 p, each alone and times dPattern (d).
  let [s, sd, h, hd, squares, squaresD, pd] = [0, 0, 0, 0, 0, 0, 0];
  for (let i = 0; i < pattern.length; i++) {
    const [p, d] = [pattern[i]!, dPattern[i]!];
    dScores[i] = 0;
    if (!(p > 0)) continue;
    const log = Math.log(p);
    const skewed = (dScores[i] = Math.exp((2 - alpha) * log));
    s += skewed;
    sd += skewed * d;
    h -= p * log;
    hd -= p * log * d;
    squares += p * log * log;
    squaresD += p * log * log * d;
    pd += p * d;
  }
  const expected = sd / s;
  for (let i = 0; i < pattern.length; i++) dScores[i]! *= dPattern[i]! - expected;
  dParameters[0]! +=
    alpha - 1 < NEAR_SOFTMAX
      ? (pd * squares - squaresD) / 2
      : (pd - expected) / (alpha - 1) ** 2 + (hd - expected * h) / (alpha - 1);
}

export const entmax: Mechanism = {
  normaliser: {
    forward: (scores, pattern, parameters) =>
      parameters[0]! - 1 < NEAR_SOFTMAX
        ? softmax.normaliser.forward(scores, pattern, parameters)
        : entmaxForward(scores, pattern, parameters[0]!),
    backward: entmaxBackward,
  },
};

/** Each head learns its alpha, from 1.5. It stays above 1.01, under which float32 weights spoil its gradient. */
export const learnedEntmax: Mechanism = {
  ...entmax,
  extraWeights: ({ heads }) => ({ 'self_attn.alpha_logit': { shape: [heads], start: () => 0 } }),
  parameters: ({ extraWeight }) =>
    tf.transpose(tf.add<tf.Tensor2D>(tf.maximum(tf.sigmoid(extraWeight('self_attn.alpha_logit')), 0.01), 1)),
};
