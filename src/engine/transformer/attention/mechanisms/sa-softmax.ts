// "Self-Adjust Softmax": softmax times (z - low) / span. Its one parameter is the variant's number in the paper's appendix.
//   1: z    2: z - min    3: (z - min) / (max - min)    4, the default: the same, with 0 counted among the scores

import { dot, type FloatArray } from '../../../core/numbers';
import type { Mechanism } from '../mechanism';
import { softmaxInto } from './softmax';

const EPSILON = 1e-10;

/** `bottom` and `top` are the keys that set the two ends, or -1 where none does. */
function endsOf(scores: FloatArray, variant: number): { bottom: number; top: number; low: number; span: number } {
  let [bottom, top] = [0, 0];
  for (let i = 1; i < scores.length; i++) {
    if (scores[i]! < scores[bottom]!) bottom = i;
    if (scores[i]! > scores[top]!) top = i;
  }
  if (variant === 1 || (variant === 4 && scores[bottom]! >= 0)) bottom = -1;
  if (variant <= 2 || (variant === 4 && scores[top]! <= 0)) top = -1;
  const [low, high] = [bottom < 0 ? 0 : scores[bottom]!, top < 0 ? 0 : scores[top]!];
  return { bottom, top, low, span: variant <= 2 ? 1 : high - low + EPSILON };
}

export const saSoftmax: Mechanism = {
  signed: (parameters) => parameters[0] === 1,
  normaliser: {
    forward(scores, weights, parameters) {
      const { low, span } = endsOf(scores, parameters[0]!);
      softmaxInto(scores, weights);
      for (let i = 0; i < scores.length; i++) weights[i]! *= (scores[i]! - low) / span;
    },
    backward({ scores, pattern, dPattern, parameters, dScores }) {
      const { bottom, top, span } = endsOf(scores, parameters[0]!);
      softmaxInto(scores, dScores);
      const [weighted, plain] = [dot(dPattern, pattern), dot(dPattern, dScores)];
      const stretch = parameters[0]! <= 2 ? 0 : weighted;
      for (let i = 0; i < scores.length; i++) {
        const p = dScores[i]!;
        const atEnds = (i === bottom ? stretch - plain : 0) - (i === top ? stretch : 0);
        dScores[i] = dPattern[i]! * pattern[i]! - p * weighted + (dPattern[i]! * p + atEnds) / span;
      }
    },
  },
};
