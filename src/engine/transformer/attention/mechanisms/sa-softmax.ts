// "Self-Adjust Softmax": softmax times (z - min) / span. Its one parameter is the variant's number in the paper's appendix.
//   1: z    2: z - min    3: (z - min) / (max - min)    4, the default: the same, with 0 counted among the scores

import { dot, type FloatArray } from '../../../core/numbers';
import type { Mechanism } from '../mechanism';
import { softmaxInto } from './softmax';

const EPSILON = 1e-10;

/** `argmin` and `argmax` are -1 where that end of the range is a constant and not a score. */
function rangeOf(scores: FloatArray, variant: number): { argmin: number; argmax: number; min: number; span: number } {
  let [argmin, argmax] = [0, 0];
  for (let i = 1; i < scores.length; i++) {
    if (scores[i]! < scores[argmin]!) argmin = i;
    if (scores[i]! > scores[argmax]!) argmax = i;
  }
  if (variant === 1 || (variant === 4 && scores[argmin]! >= 0)) argmin = -1;
  if (variant <= 2 || (variant === 4 && scores[argmax]! <= 0)) argmax = -1;
  const [min, max] = [argmin < 0 ? 0 : scores[argmin]!, argmax < 0 ? 0 : scores[argmax]!];
  return { argmin, argmax, min, span: variant <= 2 ? 1 : max - min + EPSILON };
}

export const saSoftmax: Mechanism = {
  signed: (parameters) => parameters[0] === 1,
  normaliser: {
    forward(scores, pattern, parameters) {
      const { min, span } = rangeOf(scores, parameters[0]!);
      softmaxInto(scores, pattern);
      for (let i = 0; i < scores.length; i++) pattern[i]! *= (scores[i]! - min) / span;
    },
    backward({ scores, pattern, dPattern, parameters, dScores }) {
      const { argmin, argmax, span } = rangeOf(scores, parameters[0]!);
      softmaxInto(scores, dScores);
      const [dotPattern, dotSoftmax] = [dot(dPattern, pattern), dot(dPattern, dScores)];
      const viaSpan = parameters[0]! <= 2 ? 0 : dotPattern;
      for (let i = 0; i < scores.length; i++) {
        const p = dScores[i]!;
        const viaRange = (i === argmin ? viaSpan - dotSoftmax : 0) - (i === argmax ? viaSpan : 0);
        dScores[i] = dPattern[i]! * pattern[i]! - p * dotPattern + (dPattern[i]! * p + viaRange) / span;
      }
    },
  },
};
