// Direct preference optimisation, and the spectral term of "TARS: MinMax Token-Adaptive Preference Strategy for MLLM
// Hallucination Reduction". Both are a choice between two candidates, the preferred answer first.

import type { FloatArray } from '../../core/numbers';
import { softLoss } from '../../learning/losses';

export const SPECTRAL_WEIGHT = 0.1;
/**
 * Of the correction's negative log-likelihood, which neither paper has. Words that both answers share cancel in DPO, so
 * without it nothing keeps them likely.
 */
export const LIKELIHOOD_WEIGHT = 0.2;

/** `rewards` are the two answers' log-ratios to the reference. */
export function preferenceLoss(rewards: readonly number[], gradient?: FloatArray, weight = 1): number {
  return softLoss(rewards, 0, gradient, weight);
}

/**
 * The logarithm of the norm of the real part of the states' Fourier transform along tokens. That real part is the
 * transform of the states' even part, so no transform is needed. `states` is [tokens x dModel].
 * Adds `scale` times its gradient.
 */
export function logSpectralNorm(states: ArrayLike<number>, dModel: number, gradient?: FloatArray, scale = 1): number {
  const length = states.length / dModel;
  const even = new Float64Array(states.length);
  let squares = 0;
  for (let token = 0; token < length; token++) {
    const [start, mirror] = [token * dModel, ((length - token) % length) * dModel];
    for (let i = 0; i < dModel; i++) squares += (even[start + i] = (states[start + i]! + states[mirror + i]!) / 2) ** 2;
  }
  for (let i = 0; gradient && i < even.length; i++) gradient[i]! += (scale * even[i]!) / squares;
  return Math.log(length * squares) / 2;
}
