// "Online Knowledge Distillation via Mutual Contrastive Learning for Visual Recognition": CHARM, which reads attention,
// trains beside a small network that reads hidden states. They teach each other which answers lie close together.

import * as tf from '@tensorflow/tfjs-core';
import { range, sigmoid, softmaxOf, sum } from '../../core/numbers';
import type { Recipe } from '../../detectors/charm/fit';
import { WIDTH } from '../../detectors/charm/network';
import type { AnswerFeatures } from '../../detectors/detector';
import { claimWeights, pooled, stateOf } from '../../detectors/vectors';
import type { Tensors } from '../../learning/adamw';
import { matrixOf, normaliseGroups } from '../../learning/autograd';
import { applyLayer, type Shapes } from '../../learning/layers';
import { overRows, softLoss } from '../../learning/losses';
import { binaryLoss, labelOf } from './recipes';

const CONTRAST_TEMPERATURE = 0.1;
const LOGIT_TEMPERATURE = 3;

/** How much each term counts. */
export interface Terms {
  /** Picking the positive with a network's own vectors, and with the other's. */
  within: number;
  across: number;
  /** Matching the other network's distribution over the candidates. */
  soft: number;
  logits: number;
}

export const MUTUAL: Terms = { within: 0.1, across: 0.1, soft: 1, logits: 1 };

/** One anchor's scores, the positive first: a against a, b against b, a against b, b against a. */
export function contrastiveLoss(scores: number[][], terms: Omit<Terms, 'logits'>, gradients?: Float64Array[]): number {
  return sum(
    scores.map(
      (own, at) =>
        softLoss(own, 0, gradients?.[at], at < 2 ? terms.within : terms.across) +
        softLoss(own, softmaxOf(scores[at ^ 1]!), gradients?.[at], terms.soft),
    ),
  );
}

export function peerShapes(stateWidth: number): Shapes {
  return {
    'peer-in': [stateWidth, 2 * WIDTH],
    'peer-out': [2 * WIDTH, 1],
    'project0-in': [2 * WIDTH, 2 * WIDTH],
    'project0-out': [2 * WIDTH, WIDTH],
    'project1-in': [2 * WIDTH, 2 * WIDTH],
    'project1-out': [2 * WIDTH, WIDTH],
  };
}

export function runPeer(
  weights: Tensors,
  answers: readonly AnswerFeatures[],
): { summary: tf.Tensor2D; logits: tf.Tensor2D } {
  const states = answers.map((answer) =>
    pooled(answer, (own, token) => stateOf(own, own.first + token), claimWeights(answer)),
  );
  const summary = tf.relu(applyLayer(weights, 'peer-in', matrixOf(states)));
  return { summary, logits: applyLayer(weights, 'peer-out', summary) };
}

export function peer(terms = MUTUAL): Recipe {
  return {
    shapes: peerShapes,
    loss({ weights, logits, summary, examples, answers }) {
      const other = runPeer(weights, answers);
      const [a, b] = [summary, other.summary].map((own, side) => {
        const projected = applyLayer(
          weights,
          `project${side}-out`,
          tf.relu(applyLayer(weights, `project${side}-in`, own)),
        );
        return normaliseGroups(projected, WIDTH, 'unit', 1e-12);
      }) as [tf.Tensor2D, tf.Tensor2D];
      const pairs = [[a, a], [b, b], [a, b], [b, a]] as const; // prettier-ignore
      const cosines = pairs.map(([x, y]) => tf.div<tf.Tensor2D>(tf.matMul(x, y, false, true), CONTRAST_TEMPERATURE));
      const labels = examples.map(labelOf);
      const count = labels.length;
      return overRows(tf.concat([logits, other.logits, ...cosines], 1), (row, gradient, anchor) => {
        let loss = 0;
        for (const side of [0, 1]) {
          const taught = sigmoid(row[1 - side]! / LOGIT_TEMPERATURE);
          loss += binaryLoss(row, side, labels[anchor]!, gradient);
          loss += binaryLoss(row, side, taught, gradient, terms.logits * LOGIT_TEMPERATURE ** 2, LOGIT_TEMPERATURE);
        }
        // Batches are shuffled, so the next answer of the same label is a random one.
        const others = range(count - 1).map((step) => (anchor + 1 + step) % count);
        const positive = others.find((at) => labels[at] === labels[anchor]);
        if (positive === undefined) return loss;
        const candidates = [positive, ...others.filter((at) => labels[at] !== labels[anchor])];
        const places = range(4).map((pair) => candidates.map((at) => 2 + pair * count + at));
        const gradients = places.map(({ length }) => new Float64Array(length));
        loss += contrastiveLoss(
          places.map((own) => own.map((place) => row[place]!)),
          terms,
          gradients,
        );
        places.forEach((own, pair) => own.forEach((place, at) => (gradient[place]! += gradients[pair]![at]!)));
        return loss;
      });
    },
  };
}
