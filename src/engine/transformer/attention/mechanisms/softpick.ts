// "Softpick: No Attention Sink, No Massive Activations with Rectified Softmax": relu(e^x - 1) / sum |e^x - 1|.

import { dot, largest, type FloatArray } from '../../../core/numbers';
import type { Mechanism } from '../mechanism';

const EPSILON = 1e-6;

/** Writes (e^x - 1) / e^max to `out`. With max clamped to 0 or more nothing overflows, and an all-negative row is zero anyway. */
function shiftedExpm1(scores: FloatArray, out: FloatArray): { scaledOne: number; total: number } {
  const max = Math.max(0, largest(scores));
  const scaledOne = Math.exp(-max);
  let total = EPSILON;
  for (let i = 0; i < scores.length; i++) total += Math.abs((out[i] = Math.exp(scores[i]! - max) - scaledOne));
  return { scaledOne, total };
}

export const softpick: Mechanism = {
  normaliser: {
    forward(scores, pattern) {
      const { total } = shiftedExpm1(scores, pattern);
      for (let i = 0; i < pattern.length; i++) pattern[i] = pattern[i]! > 1e-26 ? pattern[i]! / total : 0;
    },
    backward({ scores, pattern, dPattern, dScores }) {
      const { scaledOne, total } = shiftedExpm1(scores, dScores);
      const expected = dot(pattern, dPattern);
      for (let i = 0; i < scores.length; i++) {
        const dTerm = (scores[i]! > 0 ? dPattern[i]! : 0) - (scores[i]! < 0 ? -expected : expected);
        dScores[i] = ((dScores[i]! + scaledOne) / total) * dTerm;
      }
    },
  },
};
