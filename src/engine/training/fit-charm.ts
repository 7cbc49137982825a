import * as tf from '@tensorflow/tfjs-core';
import '@tensorflow/tfjs-core/dist/register_all_gradients';
import { copyToTensor } from '../backend/backend';
import { threads } from '../backend/heap';
import { scoreAnswers } from '../detectors/charm';
import {
  layerShapes,
  makeBatch,
  runNetwork,
  type Batch,
  type NetworkWeights,
  type Scaling,
  type Variant,
} from '../detectors/charm-network';
import type { Example, Level, Parameters, Training } from '../detectors/detector';
import { UNIT } from '../detectors/features';
import { mean, range } from '../numbers';
import { seededRandom, shuffled, type Random } from '../random';
import { columnMeans } from './logistic';
import { auroc } from './metrics';

/** With activations a network has far more to memorise, and each step costs more. */
const EPOCHS = { attention: 10, activations: 5 };
const MOST_EPOCHS = 50;
/** Small data sets get more epochs, up to this many steps. */
const LEAST_STEPS = 150;
const BATCH_ANSWERS = 16;
const LEARNING_RATE = 3e-3;
const WEIGHT_DECAY = 0.05;
const WARM_UP = 0.1;
const DROPOUT = 0.25;
const SCALING_ANSWERS = 200;

function chunks<T>(items: readonly T[], size: number): T[][] {
  return range(Math.ceil(items.length / size)).map((index) => items.slice(index * size, (index + 1) * size));
}

/** Trains one network with AdamW on a cosine schedule, and keeps the epoch with the best validation AUROC. */
export async function fitCharm(variant: Variant, levels: readonly Level[], training: Training): Promise<Parameters> {
  const { train, validation } = training;
  const random = seededRandom(1);
  const { layers, heads, width } = train[0]!.load();
  const scaling = scalingOf(shuffled(train, random).slice(0, SCALING_ANSWERS));
  const stepsPerEpoch = Math.ceil(train.length / BATCH_ANSWERS);
  const epochs = Math.max(
    EPOCHS[variant.activations ? 'activations' : 'attention'],
    Math.min(MOST_EPOCHS, Math.ceil(LEAST_STEPS / stepsPerEpoch)),
  );
  const meanTokens = mean(train.map(({ labels }) => labels.token.length));
  const dropout = dropoutFrom(random);
  const weights = new AdamW(layerShapes(variant, layers * heads, width), random);
  let best = { quality: -Infinity, parameters: {} as Parameters };
  threads().linger = false;
  for (let epoch = 0, step = 0; epoch < epochs; epoch++) {
    for (const examples of chunks(shuffled(train, random), BATCH_ANSWERS)) {
      const done = ++step / (epochs * stepsPerEpoch);
      await training.advance(done);
      const rate =
        LEARNING_RATE *
        (done < WARM_UP ? done / WARM_UP : (1 + Math.cos((Math.PI * (done - WARM_UP)) / (1 - WARM_UP))) / 2);
      tf.tidy(() => {
        const batch = makeBatch(
          examples.map((example) => example.load()),
          variant,
          scaling,
        );
        weights.step(rate, (tensors) => {
          const logits = runNetwork(tensors, batch, dropout);
          return tf.addN(levels.map((level) => lossOf(logits[level], level, examples, batch, meanTokens)));
        });
      });
    }
    const parameters = { ...weights.snapshot(), ...scaling };
    const scores: Record<Level, number[]>[] = [];
    for (const examples of chunks(validation, BATCH_ANSWERS)) {
      await training.task.breathe();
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
    const channels = layers * heads;
    // Token 0 can only attend to itself, which says nothing about the others.
    return range(first + count - 1).map((node) =>
      Float32Array.from(self.subarray((node + 1) * channels, (node + 2) * channels)),
    );
  });
  const centre = columnMeans(rows, (value) => value / UNIT);
  const variances = columnMeans(rows, (value, channel) => (value / UNIT - centre[channel]!) ** 2);
  return { centre, gain: variances.map((variance) => 1 / Math.sqrt(variance + 0.01)) };
}

/** Cuts each mask from one long random one, at a random place: far cheaper than drawing every value. */
function dropoutFrom(random: Random): (x: tf.Tensor2D) => tf.Tensor2D {
  let pool = new Float32Array(0);
  return (x) => {
    if (pool.length < 2 * x.size)
      pool = Float32Array.from({ length: 4 * x.size }, () => (random() < DROPOUT ? 0 : 1 / (1 - DROPOUT)));
    const start = Math.floor(random() * (pool.length - x.size));
    return tf.mul(x, copyToTensor(pool.subarray(start, start + x.size), x.shape[0]));
  };
}

/** Unweighted binary cross-entropy. Every token counts alike, whatever the length of the answers in its batch. */
function lossOf(
  logits: tf.Tensor2D,
  level: Level,
  examples: readonly Example[],
  batch: Batch,
  meanTokens: number,
): tf.Scalar {
  const [targets, shares] = [new Float32Array(logits.size), new Float32Array(logits.size)];
  examples.forEach(({ labels }, index) => {
    const start = level === 'token' ? batch.placed[index]!.firstRow : index;
    targets.set(labels[level], start);
    shares.fill(1 / BATCH_ANSWERS / (level === 'token' ? meanTokens : 1), start, start + labels[level].length);
  });
  const losses = tf.sub(tf.softplus(logits), tf.mul(logits, copyToTensor(targets, logits.size)));
  return tf.sum(tf.mul(losses, copyToTensor(shares, logits.size)));
}

/** The weights are few, so one plain loop updates them faster than tfjs's optimisers, which have no decay or schedule. */
class AdamW {
  private readonly slots: {
    name: string;
    rows: number;
    values: Float32Array;
    first: Float32Array;
    second: Float32Array;
  }[];
  private steps = 0;

  constructor(shapes: Record<string, [number, number]>, random: Random) {
    this.slots = Object.entries(shapes).flatMap(([name, [inputs, outputs]]) =>
      [[name, inputs] as const, [`${name}-bias`, 1] as const].map(([name, rows]) => ({
        name,
        rows,
        values: Float32Array.from({ length: rows * outputs }, () => (2 * random() - 1) / Math.sqrt(inputs)),
        first: new Float32Array(rows * outputs),
        second: new Float32Array(rows * outputs),
      })),
    );
  }

  step(rate: number, loss: (weights: NetworkWeights) => tf.Scalar): void {
    const named = (tensors: tf.Tensor[]): NetworkWeights =>
      Object.fromEntries(this.slots.map(({ name }, i) => [name, tensors[i] as tf.Tensor2D]));
    const gradients = tf.grads((...tensors) => loss(named(tensors)))(
      this.slots.map(({ values, rows }) => copyToTensor(values, rows)),
    );
    this.steps++;
    const [firstBias, secondBias] = [1 - 0.9 ** this.steps, 1 - 0.999 ** this.steps];
    this.slots.forEach(({ values, first, second }, slot) => {
      const gradient = gradients[slot]!.dataSync();
      for (let i = 0; i < values.length; i++) {
        first[i] = 0.9 * first[i]! + 0.1 * gradient[i]!;
        second[i] = 0.999 * second[i]! + 0.001 * gradient[i]! ** 2;
        values[i]! -=
          rate * (first[i]! / firstBias / (Math.sqrt(second[i]! / secondBias) + 1e-8) + WEIGHT_DECAY * values[i]!);
      }
    });
  }

  snapshot(): Parameters {
    return Object.fromEntries(this.slots.map(({ name, values }) => [name, values.slice()]));
  }
}
