// "Softpick: No Attention Sink, No Massive Activations with Rectified Softmax": relu(e^x - 1) / sum |e^x - 1|.

import { dot, largest, type FloatArray } from '../../../core/numbers';
import type { Mechanism } from '../mechanism';

const EPSILON = 1e-6;

/** Writes e^x - 1, divided by e^peak. A peak of at least 0 cannot overflow, and rows under it are empty anyway. */
function terms(scores: FloatArray, to: FloatArray): { one: number; total: number } {
  const peak = Math.max(0, largest(scores));
  const one = Math.exp(-peak);
  let total = EPSILON;
  for (let i = 0; i < scores.length; i++) total += Math.abs((to[i] = Math.exp(scores[i]! - peak) - one));
  return { one, total };
}

export const softpick: Mechanism = {
  normaliser: {
    forward(scores, weights) {
      const { total } = terms(scores, weights);
      for (let i = 0; i < weights.length; i++) weights[i] = weights[i]! > 1e-26 ? weights[i]! / total : 0;
    },
    backward({ scores, pattern, dPattern, dScores }) {
      const { one, total } = terms(scores, dScores);
      const expected = dot(pattern, dPattern);
      for (let i = 0; i < scores.length; i++) {
        const pull = (scores[i]! > 0 ? dPattern[i]! : 0) - (scores[i]! < 0 ? -expected : expected);
        dScores[i] = ((dScores[i]! + one) / total) * pull;
      }
    },
  },
};
