// Recipes for the answer level of a detector. Each gives the loss in the place of plain cross-entropy. The candidates are
// the two labels, scored 0 and the logit.

import * as tf from '@tensorflow/tfjs-core';
import { mean, range, sigmoid, softmaxOf, sum, type FloatArray } from '../../core/numbers';
import type { Recipe } from '../../detectors/charm/fit';
import { WIDTH } from '../../detectors/charm/network';
import type { Example } from '../../detectors/detector';
import { applyLayer } from '../../learning/layers';
import { overRows, softLoss } from '../../learning/losses';
import { tokenLabelsFor } from '../data/labels';

/** `softLoss` for one logit, which is `row[at]`. `target` is the share of "hallucinated". */
export function binaryLoss(
  row: ArrayLike<number>,
  at: number,
  target: number,
  gradient?: FloatArray,
  weight = 1,
  temperature = 1,
): number {
  const pair = new Float64Array(2);
  const loss = softLoss([0, row[at]!], [1 - target, target], pair, weight, temperature);
  if (gradient) gradient[at]! += pair[1]!;
  return loss;
}

export function labelOf({ labels }: Example): number {
  return labels.answer[0]!;
}

export function withTargets(targetOf: (example: Example) => number): Recipe {
  return {
    loss: ({ logits, examples }) =>
      overRows(logits, (row, gradient, at) => binaryLoss(row, 0, targetOf(examples[at]!), gradient)),
  };
}

/** What "Deep Probabilistic Supervision for Image Classification" keeps for each label. */
export interface Belief {
  target: number;
  evidence: number;
}

export function revised({ target, evidence }: Belief, predicted: number, discount: number): Belief {
  const kept = (discount * evidence) / (discount * evidence + 1);
  return { target: kept * target + (1 - kept) * predicted, evidence: discount * evidence + 1 };
}

/** The paper's settings for 200 epochs. `sharpening` is the temperature of the target that the loss sees. */
export const DPS_SETTINGS = {
  clean: { discount: 0.95, evidence: 1000, sharpening: 1 },
  noisy: { discount: 0.85, evidence: 2000, sharpening: 0.8 },
};

/** Of the steps. Our epochs are so short that the labels would otherwise fade before anything had been learned from them. */
const DPS_WARM_UP = 0.3;

/** The paper's course over 200 epochs, pressed into fewer. */
export function dpsCourse(epochs: number, paper = DPS_SETTINGS.clean): { discount: number; evidence: number } {
  const discount = paper.discount ** (200 / epochs);
  return { discount, evidence: (paper.evidence * (1 - paper.discount)) / (1 - discount) };
}

/** Each label is only a starting belief, which the detector's own predictions revise. Its tokens follow that belief too. */
export function dps(paper = DPS_SETTINGS.noisy): Recipe & { beliefs: Map<Example, Belief> } {
  const beliefs = new Map<Example, Belief>();
  const targetOf = (example: Example): number => {
    const target = beliefs.get(example)?.target ?? labelOf(example);
    return softmaxOf([Math.log(1 - target), Math.log(target)], paper.sharpening)[1]!;
  };
  return {
    beliefs,
    tokenTargets: (example) =>
      labelOf(example)
        ? example.labels.token.map((label) => label * targetOf(example))
        : tokenLabelsFor(example.load(), targetOf(example)),
    loss: ({ logits, examples, epochs, done }) =>
      overRows(logits, (row, gradient, at) => {
        const [example, { discount, evidence }] = [examples[at]!, dpsCourse(epochs, paper)];
        const loss = binaryLoss(row, 0, targetOf(example), gradient);
        const belief = beliefs.get(example) ?? { target: labelOf(example), evidence };
        beliefs.set(example, done < DPS_WARM_UP ? belief : revised(belief, sigmoid(row[0]!), discount));
        return loss;
      }),
  };
}

const SPECIALIST_TEMPERATURE = 3;
const RAMP_SHARE = 80 / 300;

/**
 * The mean of two heads' probabilities, after undoing their leaning: head t weighs class t by 1 and the other by
 * `exposure`. The paper prints `sign` as -1, which applies the leaning a second time.
 */
export function ensembleOf(logits: ArrayLike<number>, exposure: number, sign = 1): number {
  return mean([sigmoid(logits[0]! - sign * Math.log(exposure)), sigmoid(logits[1]! + sign * Math.log(exposure))]);
}

/** The student's part of the loss. `ramp` is the share of the ramp that is done. */
export function specialistStudentLoss(
  row: ArrayLike<number>,
  label: number,
  ensemble: number,
  ramp: number,
  gradient?: FloatArray,
): number {
  const softened = softmaxOf([Math.log(1 - ensemble), Math.log(ensemble)], SPECIALIST_TEMPERATURE)[1]!;
  const weight = SPECIALIST_TEMPERATURE ** 2 * Math.exp(-5 * (1 - Math.min(1, ramp)) ** 2);
  return binaryLoss(row, 0, label, gradient) + binaryLoss(row, 0, softened, gradient, weight, SPECIALIST_TEMPERATURE);
}

/** "Enriching Online Knowledge Distillation with Specialist Ensemble". Only the student's head is kept. */
export function specialists(exposure = 0.3, sign = 1): Recipe {
  return {
    shapes: () => ({
      'head0-in': [2 * WIDTH, WIDTH],
      'head0-out': [WIDTH, 1],
      'head1-in': [2 * WIDTH, WIDTH],
      'head1-out': [WIDTH, 1],
    }),
    loss({ weights, logits, summary, examples, done }) {
      const heads = range(2).map((head) =>
        applyLayer(weights, `head${head}-out`, tf.relu(applyLayer(weights, `head${head}-in`, summary))),
      );
      const leaning = (head: number, label: number): number => (label === head ? 1 : exposure);
      const totals = range(2).map(
        (head) => sum(examples.map((example) => leaning(head, labelOf(example)))) / examples.length,
      );
      return overRows(tf.concat([logits, ...heads], 1), (row, gradient, at) => {
        const label = labelOf(examples[at]!);
        const own = range(2).map((head) =>
          binaryLoss(row, 1 + head, label, gradient, leaning(head, label) / totals[head]!),
        );
        return (
          sum(own) +
          specialistStudentLoss(row, label, ensembleOf(row.subarray(1), exposure, sign), done / RAMP_SHARE, gradient)
        );
      });
    },
  };
}
