// The losses that a tuned lens can be trained with. Two read the model's probabilities. The others, like their papers, have
// one label for each row: the model's top choice.

import * as tf from '@tensorflow/tfjs-core';
import type { LENS_RECIPES } from '../../../protocol/teaching';
import { computeValues, wrapAsTensor } from '../../backend/tfjs/runtime';
import { dot, largestIndices, range, sigmoid, softmaxOf, sum } from '../../core/numbers';
import { gaussian } from '../../core/random';
import { normaliseGroups } from '../../learning/autograd';
import { overRows, plackettLuceLoss } from '../../learning/losses';
import { contrastiveLoss, MUTUAL } from '../detector/peer';
import { dpsCourse } from '../detector/recipes';
import { logitsFromVotes, REWORDINGS } from '../detector/verdicts';
import { unembedder, type LensBatch } from './batches';
import {
  EPOCHS,
  logitUnit,
  RANK,
  type LayerOutput,
  type LensRecipe,
  type LensStep,
  type RecipeInputs,
  type StepLoss,
} from './fit';
import { statesAt } from './rows';

export type MakeRecipe = (inputs: RecipeInputs) => LensRecipe;

/** [rows x candidates] Each row's weight at its label. */
function oneHot({ choices, teacher, candidates }: LensBatch, weightOf: (id: number) => number = () => 1): Float32Array {
  const targets = new Float32Array(teacher.length);
  choices.forEach((column, row) => (targets[row * candidates.length + column] = weightOf(candidates[column]!)));
  return targets;
}

function towards(targetsOf: (batch: LensBatch) => Float32Array): StepLoss {
  return ({ batch, outputs, crossEntropy }) => {
    const targets = wrapAsTensor(targetsOf(batch), batch.rows.length);
    return tf.addN(outputs.map(({ logits }) => crossEntropy(logits(), targets)));
  };
}

function oncePerBatch<T>(compute: (batch: LensBatch) => T): (batch: LensBatch) => T {
  const known = new Map<LensBatch, T>();
  return (batch) => known.get(batch) ?? known.set(batch, compute(batch)).get(batch)!;
}

const distillation: MakeRecipe = () => ({ loss: towards(({ teacher }) => teacher) });

const labelLoss = towards(oneHot);

/** The control for recipes that soften their labels: `share` of each label is spread evenly over the vocabulary. */
export function labelSmoothing(share: number): MakeRecipe {
  const targetsOf = (batch: LensBatch): Float32Array => {
    const uniform = softmaxOf([...batch.offsets]);
    return oneHot(batch, () => 1 - share).map((target, at) => target + share * uniform[at % uniform.length]!);
  };
  return () => ({ loss: towards(targetsOf) });
}

const RANKED_TOKENS = 16;

/** "PLD: A Choice-Theoretic List-Wise Knowledge Distillation" */
const pld: MakeRecipe = () => {
  const rankingsOf = oncePerBatch(({ rows, teacher, candidates, exact }) =>
    rows.map((_, row) => {
      const probs = teacher.subarray(row * candidates.length, row * candidates.length + exact);
      const order = largestIndices(probs, RANKED_TOKENS);
      return { order, weights: order.map((column) => probs[column]!) };
    }),
  );
  return {
    loss({ batch, outputs }) {
      const rankings = rankingsOf(batch);
      return tf.addN(
        outputs.map(({ logits }) =>
          overRows(tf.add(logits(), wrapAsTensor(batch.offsets, 1)), (scores, gradient, row) =>
            plackettLuceLoss(scores, rankings[row]!.order, rankings[row]!.weights, gradient),
          ),
        ),
      );
    },
  };
};

/** "Deep Probabilistic Supervision for Image Classification": each layer's own predictions revise its labels. */
const dps: MakeRecipe = () => {
  const { discount, evidence } = dpsCourse(EPOCHS);
  const beliefsOf = oncePerBatch(() => ({ evidence, byLayer: [] as Float32Array[] }));
  return {
    loss({ batch, outputs, crossEntropy }) {
      const beliefs = beliefsOf(batch);
      beliefs.evidence = discount * beliefs.evidence + 1;
      const share = 1 / beliefs.evidence;
      const losses = outputs.map((output, at) => {
        const [logits, targets] = [output.logits(), beliefs.byLayer[at] ?? oneHot(batch)];
        const predicted = tf.softmax(tf.add(logits, wrapAsTensor(batch.offsets, 1))).dataSync();
        beliefs.byLayer[at] = targets.map((target, i) => (1 - share) * target + share * predicted[i]!);
        return crossEntropy(logits, wrapAsTensor(targets, batch.rows.length));
      });
      return tf.addN(losses);
    },
  };
};

const SPECIALISTS = 3;
const SPECIALIST_TEMPERATURE = 3;
const RAMP_SHARE = 80 / 300;

/**
 * "Enriching Online Knowledge Distillation with Specialist Ensemble": further up-projections each favour half of the
 * vocabulary, and their corrected mean teaches the translator's own. An `exposure` of 1 gives an ordinary ensemble.
 */
export function specialists(exposure = 0.3): MakeRecipe {
  const leaning = (head: number, id: number): number =>
    (id + 2 * head) % (2 * SPECIALISTS) < SPECIALISTS ? 1 : exposure;
  return ({ network: { config } }) => ({
    weights: Object.fromEntries(
      range(SPECIALISTS).map((head) => [
        `head${head}`,
        { rows: config.dModel, values: new Float32Array(config.dModel * RANK) },
      ]),
    ),
    loss(step) {
      const { batch, outputs, done, crossEntropy } = step;
      const offsets = wrapAsTensor(batch.offsets, 1);
      const heads = range(SPECIALISTS).map((head) => {
        const total = sum(batch.choices.map((column) => leaning(head, batch.candidates[column]!)));
        return {
          targets: wrapAsTensor(
            oneHot(batch, (id) => (leaning(head, id) * batch.rows.length) / total),
            batch.rows.length,
          ),
          correction: wrapAsTensor(
            batch.offsets.map((offset, at) => offset - Math.log(leaning(head, batch.candidates[at]!))),
            1,
          ),
        };
      });
      const labels = wrapAsTensor(oneHot(batch), batch.rows.length);
      const weight = SPECIALIST_TEMPERATURE ** 2 * Math.exp(-5 * (1 - Math.min(1, done / RAMP_SHARE)) ** 2);
      const losses = outputs.flatMap(({ logits }) => {
        const [student, own] = [logits(), heads.map((_, head) => logits(`head${head}`))];
        const ensemble = tf.addN(own.map((scores, head) => tf.softmax(tf.add(scores, heads[head]!.correction))));
        const softened = tf.div(tf.sub(tf.log(tf.add(ensemble, 1e-30)), offsets), SPECIALIST_TEMPERATURE);
        const taught = crossEntropy(
          student,
          tf.softmax(tf.add<tf.Tensor2D>(softened, offsets)),
          SPECIALIST_TEMPERATURE,
        );
        return [
          ...own.map((scores, head) => crossEntropy(scores, heads[head]!.targets)),
          crossEntropy(student, labels),
          tf.mul<tf.Scalar>(taught, weight),
        ];
      });
      return tf.addN(losses);
    },
  });
}

const CONTRAST_TEMPERATURE = 0.1;
const MATCHING_EVERY = 10;
const MATCHING_RATE = 0.25;

/** The four contrastive terms between two layers. A row's positive is another with the same label. */
function contrast({ batch: { choices }, weights }: LensStep, pair: LayerOutput[]): tf.Scalar {
  const [a, b] = pair.map(({ layer, features }) =>
    normaliseGroups(tf.matMul(features, weights[`${layer} projection`]!), RANK, 'unit', 1e-12),
  ) as [tf.Tensor2D, tf.Tensor2D];
  const sides = [[a, a], [b, b], [a, b], [b, a]] as const; // prettier-ignore
  const cosines = tf.concat(
    sides.map(([x, y]) => tf.matMul<tf.Tensor2D>(x, y, false, true)),
    1,
  );
  const count = choices.length;
  return overRows(tf.div(cosines, CONTRAST_TEMPERATURE), (row, gradient, anchor) => {
    const others = range(count - 1).map((step) => (anchor + 1 + step) % count);
    const positive = others.find((at) => choices[at] === choices[anchor]);
    if (positive === undefined) return 0;
    const candidates = [positive, ...others.filter((at) => choices[at] !== choices[anchor])];
    const gradients = sides.map(() => new Float64Array(candidates.length));
    const loss = contrastiveLoss(
      sides.map((_, side) => candidates.map((at) => row[side * count + at]!)),
      MUTUAL,
      gradients,
    );
    gradients.forEach((own, side) => candidates.forEach((at, rank) => (gradient[side * count + at] = own[rank]!)));
    return loss;
  });
}

/**
 * "Online Knowledge Distillation via Mutual Contrastive Learning for Visual Recognition", with layers as the peers. Layer
 * matching learns a weight for each pair by a one-step meta-gradient: it rises when the pair's gradient points the way
 * of the task's on another batch.
 */
export function mutualContrast(matching = true): MakeRecipe {
  return ({ peers, random }) => {
    const pairs = range(peers).flatMap((first) =>
      range(first).map((second) => ({ places: [first, second], logit: 0 })),
    );
    const lossOf = (step: LensStep, places: number[]): tf.Scalar =>
      contrast(
        step,
        places.map((at) => step.outputs[at]!),
      );
    let steps = 0;
    return {
      ...(peers > 1 && {
        weights: {
          projection: {
            rows: RANK,
            values: Float32Array.from({ length: RANK * RANK }, () => gaussian(random) / Math.sqrt(RANK)),
          },
        },
      }),
      loss: (step) =>
        tf.addN([
          labelLoss(step),
          ...pairs.map(({ places, logit }) => tf.mul<tf.Scalar>(lossOf(step, places), sigmoid(logit))),
        ]),
      afterStep(gradientOf) {
        if (!matching || ++steps % MATCHING_EVERY !== 0) return;
        const wanted = gradientOf(labelLoss, 'another');
        for (const pair of pairs) {
          const given = gradientOf((step) => lossOf(step, pair.places), 'latest');
          // A sign step, since the meta-gradient's own scale is tiny and varies with the learning rate.
          pair.logit += MATCHING_RATE * Math.sign(dot(wanted, given));
        }
      },
    };
  };
}

const VOTED_SHARE = 0.7;

/**
 * "Bridging the Gap between Decision and Logits in Decision-based Knowledge Distillation for Pre-trained Language Models":
 * only top choices are read, of the model as it is and under noise. The noise is added to its final state, since
 * rewording the text would cost a forward pass for each vote. Without `recover`, the shares of the votes are the target.
 */
export function decisions(recover = true): MakeRecipe {
  const softLabels = new Map<string, number[]>();
  const softLabelOf = (votes: number[]): number[] => {
    if (!recover) return votes.map((count) => count / REWORDINGS);
    if (!softLabels.has(votes.join())) softLabels.set(votes.join(), softmaxOf(logitsFromVotes(votes)));
    return softLabels.get(votes.join())!;
  };
  return ({ network, random }) => {
    const { dModel, layerCount } = network.config;
    const targetsOf = (batch: LensBatch): Float32Array => {
      const { rows, candidates, exact } = batch;
      const [finals, unit] = [statesAt(rows, layerCount - 1, dModel), logitUnit(network, candidates)];
      const noises = range(REWORDINGS).map(() => Float32Array.from({ length: dModel }, () => unit * gaussian(random)));
      const logits = computeValues(() => {
        const noisy = tf.concat(
          noises.map((noise) => tf.add<tf.Tensor2D>(wrapAsTensor(finals, rows.length), wrapAsTensor(noise, 1))),
        );
        return unembedder(network, candidates.slice(0, exact))(noisy);
      });
      const targets = oneHot(batch, () => 1 - VOTED_SHARE);
      rows.forEach((_, row) => {
        const counts = new Map<number, number>();
        for (const start of noises.map((_, vote) => (vote * rows.length + row) * exact)) {
          const [column = 0] = largestIndices(logits.subarray(start, start + exact), 1);
          counts.set(column, (counts.get(column) ?? 0) + 1);
        }
        const voted = [...counts].sort(([, a], [, b]) => b - a);
        softLabelOf(voted.map(([, count]) => count)).forEach(
          (share, rank) => (targets[row * candidates.length + voted[rank]![0]]! += VOTED_SHARE * share),
        );
      });
      return targets;
    };
    return { loss: towards(oncePerBatch(targetsOf)) };
  };
}

export interface NamedRecipe {
  name: string;
  make: MakeRecipe;
  /** What it has to beat. Absent means the logit lens. */
  baseline?: NamedRecipe;
}

const DISTILLATION: NamedRecipe = { name: 'Distillation', make: distillation };
export const TOP_CHOICES: NamedRecipe = { name: 'Top choices', make: () => ({ loss: labelLoss }) };

export const NAMED_RECIPES: Record<(typeof LENS_RECIPES)[number], NamedRecipe> = {
  kd: DISTILLATION,
  pld: { name: 'PLD', make: pld, baseline: DISTILLATION },
  peer: { name: 'Mutual contrastive learning', make: mutualContrast(), baseline: TOP_CHOICES },
  specialists: { name: 'Specialist ensemble', make: specialists(), baseline: TOP_CHOICES },
  dps: { name: 'DPS', make: dps, baseline: TOP_CHOICES },
  decisions: { name: 'Logits from votes', make: decisions(), baseline: TOP_CHOICES },
};
