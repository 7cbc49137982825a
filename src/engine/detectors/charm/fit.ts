import * as tf from '@tensorflow/tfjs-core';
import { copyToTensor } from '../../backend/tfjs/runtime';
import { chunks, mean, range } from '../../core/numbers';
import { seededRandom, shuffled } from '../../core/random';
import { AdamW, schedule, type Tensors } from '../../learning/adamw';
import { dropoutFrom, initialLayers, type Shapes } from '../../learning/layers';
import { columnMeans } from '../../learning/logistic';
import { auroc } from '../../learning/metrics';
import type { AnswerFeatures, Example, Level, Parameters, Training } from '../detector';
import { UNIT } from '../features';
import { layerShapes, makeBatch, runNetwork, scoreAnswers, type Batch, type Scaling, type Variant } from './network';

/** With activations a network has far more to memorise, and each step costs more. */
const EPOCHS = { attention: 10, activations: 5, further: 4 };
const MOST_EPOCHS = 50;
/** Small data sets get more epochs, up to this many steps. */
const LEAST_STEPS = 150;
const BATCH_ANSWERS = 16;
const LEARNING_RATE = 3e-3;
const WEIGHT_DECAY = 0.05;
const WARM_UP = 0.1;
const DROPOUT = 0.25;
const SCALING_ANSWERS = 200;

export interface Step {
  weights: Tensors;
  examples: readonly Example[];
  answers: readonly AnswerFeatures[];
  /** By answer: [answers x 1], and what they are read from. */
  logits: tf.Tensor2D;
  summary: tf.Tensor2D;
  epochs: number;
  /** The share of all steps. */
  done: number;
}

/** Another loss for the answer level. */
export interface Recipe {
  /** Further layers that it trains. */
  shapes?(stateWidth: number): Shapes;
  loss(step: Step): tf.Scalar;
  /** For a teacher that takes the labels' place: what the tokens are held to instead of theirs. */
  tokenTargets?(example: Example): number[];
}

/** Trains one network with AdamW on a cosine schedule, and keeps the epoch with the best validation AUROC. */
export async function fitCharm(
  variant: Variant,
  levels: readonly Level[],
  training: Training,
  seed = 1,
  recipe?: Recipe,
): Promise<Parameters> {
  const { train, validation, start } = training;
  const random = seededRandom(seed);
  const { layers, heads, width } = train[0]!.load();
  const scaling = start
    ? { centre: start.centre!, gain: start.gain! }
    : scalingOf(shuffled(train, random).slice(0, SCALING_ANSWERS));
  const stepsPerEpoch = Math.ceil(train.length / BATCH_ANSWERS);
  const epochs = Math.max(
    EPOCHS[start ? 'further' : variant.activations ? 'activations' : 'attention'],
    Math.min(MOST_EPOCHS, Math.ceil(LEAST_STEPS / stepsPerEpoch)),
  );
  const meanTokens = mean(train.map(({ labels }) => labels.token.length));
  const dropout = dropoutFrom(random, DROPOUT);
  const weights = new AdamW(
    {
      ...initialLayers(layerShapes(variant, layers * heads, width), random),
      ...initialLayers(recipe?.shapes?.(width) ?? {}, seededRandom(-seed)),
    },
    { decay: WEIGHT_DECAY },
  );
  for (const [name, { values }] of Object.entries(weights.weights)) values.set(start?.[name] ?? []);
  let best = { quality: -Infinity, parameters: {} as Parameters };
  for (let epoch = 0, step = 0; epoch < epochs; epoch++) {
    for (const examples of chunks(shuffled(train, random), BATCH_ANSWERS)) {
      const done = ++step / (epochs * stepsPerEpoch);
      await training.advance(done);
      const rate = LEARNING_RATE * schedule(done, WARM_UP);
      tf.tidy(() => {
        const answers = examples.map((example) => example.load());
        const batch = makeBatch(answers, variant, scaling);
        weights.step(rate, (tensors) => {
          const logits = runNetwork(tensors, batch, dropout);
          const lossAt = (level: Level): tf.Scalar => {
            if (recipe && level === 'answer') {
              const loss = recipe.loss({
                weights: tensors,
                examples,
                answers,
                logits: logits.answer,
                summary: logits.summary,
                epochs,
                done,
              });
              return tf.mul(loss, examples.length / BATCH_ANSWERS);
            }
            const targets = examples.map((example) => recipe?.tokenTargets?.(example) ?? example.labels[level]);
            return lossOf(logits[level], level, targets, batch, meanTokens);
          };
          return tf.addN(levels.map(lossAt));
        });
      });
    }
    const parameters = { ...weights.snapshot(), ...scaling };
    const scores: Record<Level, number[]>[] = [];
    for (const examples of chunks(validation, BATCH_ANSWERS)) {
      await training.task.yieldOrCancel();
      scores.push(
        ...scoreAnswers(
          examples.map((example) => example.load()),
          variant,
          parameters,
        ),
      );
    }
    const qualities = levels.map((level) =>
      auroc(
        scores.flatMap((own) => own[level]),
        validation.flatMap(({ labels }) => labels[level]),
      ),
    );
    const quality = mean(qualities.map((value) => value || 0));
    if (quality >= best.quality) best = { quality, parameters };
  }
  return best.parameters;
}

function scalingOf(examples: readonly Example[]): Scaling {
  const rows = examples.flatMap((example) => {
    const { self, layers, heads, first, count } = example.load();
    const flatHeads = layers * heads;
    // Token 0 can only attend to itself, which says nothing about the others.
    return range(first + count - 1).map((node) =>
      Float32Array.from(self.subarray((node + 1) * flatHeads, (node + 2) * flatHeads)),
    );
  });
  const centre = columnMeans(rows, (value) => value / UNIT);
  const variances = columnMeans(rows, (value, flatHead) => (value / UNIT - centre[flatHead]!) ** 2);
  return { centre, gain: variances.map((variance) => 1 / Math.sqrt(variance + 0.01)) };
}

/** Unweighted binary cross-entropy. Every token counts alike, whatever the length of the answers in its batch. */
function lossOf(
  logits: tf.Tensor2D,
  level: Level,
  labels: readonly number[][],
  batch: Batch,
  meanTokens: number,
): tf.Scalar {
  const [targets, shares] = [new Float32Array(logits.size), new Float32Array(logits.size)];
  labels.forEach((own, index) => {
    const start = level === 'token' ? batch.placed[index]!.firstRow : index;
    targets.set(own, start);
    shares.fill(1 / BATCH_ANSWERS / (level === 'token' ? meanTokens : 1), start, start + own.length);
  });
  const losses = tf.sub(tf.softplus(logits), tf.mul(logits, copyToTensor(targets, logits.size)));
  return tf.sum(tf.mul(losses, copyToTensor(shares, logits.size)));
}
