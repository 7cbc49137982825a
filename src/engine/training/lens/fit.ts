// Trains translators by a recipe. The model stays frozen.

import * as tf from '@tensorflow/tfjs-core';
import { computeValues, wrapAsTensor } from '../../backend/tfjs/runtime';
import { dot, range } from '../../core/numbers';
import { gaussian, seededRandom, shuffled, type Random } from '../../core/random';
import type { Task } from '../../core/task';
import { asStored, type Translator } from '../../interpret/tuned-lens';
import { AdamW, schedule, tensorsOf, type Parameter, type Tensors } from '../../learning/adamw';
import { softCrossEntropy } from '../../learning/losses';
import type { Network } from '../../transformer/network';
import { unembedder, type LensBatch } from './batches';
import { statesAt, type LensRow } from './rows';

export const RANK = 32;
export const EPOCHS = 4;

const [LEARNING_RATE, WEIGHT_DECAY, WARM_UP] = [0.01, 0.1, 0.05];
/** The down-projection is stored this much smaller than it acts, so that it learns this much faster. */
const DOWN_GAIN = 4;
/** Layers train in groups of this many, spread over the depth, and are one another's peers. */
const PEERS = 3;

export interface LayerOutput {
  layer: number;
  /** [rows x RANK] */
  features: tf.Tensor2D;
  /** [rows x candidates] Through the translator's own up-projection, or the one of that name. */
  logits: (head?: string) => tf.Tensor2D;
}

export interface LensStep {
  batch: LensBatch;
  outputs: LayerOutput[];
  weights: Tensors;
  /** The share of all steps. */
  done: number;
  /** Against [rows x candidates] targets, with the batch's offsets. */
  crossEntropy: (logits: tf.Tensor2D, targets: tf.Tensor2D, temperature?: number) => tf.Scalar;
}

export type StepLoss = (step: LensStep) => tf.Scalar;

export interface LensRecipe {
  /** Further weights that it trains for each layer. Their names get the layer in front. */
  weights?: Record<string, Parameter>;
  loss: StepLoss;
  /** `gradientOf` gives a loss's gradient for the down-projections, on the latest batch or on another. */
  afterStep?(gradientOf: (loss: StepLoss, batch: 'latest' | 'another') => Float32Array): void;
}

export interface RecipeInputs {
  network: Network;
  /** How many layers train together. */
  peers: number;
  random: Random;
}

/** Each feature's mean and deviation, and the slope of the final state on its standardised value. */
function statisticsOf(
  rows: readonly LensRow[],
  layer: number,
  { dModel, layerCount }: Network['config'],
): Record<'centre' | 'deviation' | 'finalCentre' | 'slope', Float32Array> {
  const [x, y, xx, xy] = range(4).map(() => new Float64Array(dModel)) as [
    Float64Array,
    Float64Array,
    Float64Array,
    Float64Array,
  ];
  for (const { states } of rows) {
    for (let i = 0; i < dModel; i++) {
      const [own, final] = [states[layer * dModel + i]!, states[(layerCount - 1) * dModel + i]!];
      x[i]! += own / rows.length;
      y[i]! += final / rows.length;
      xx[i]! += (own * own) / rows.length;
      xy[i]! += (own * final) / rows.length;
    }
  }
  const deviation = Float32Array.from(xx, (value, i) => Math.sqrt(Math.max(value - x[i]! ** 2, 1e-8)));
  const slope = deviation.map((value, i) => (xy[i]! - x[i]! * y[i]!) / value);
  return { centre: Float32Array.from(x), deviation, finalCentre: Float32Array.from(y), slope };
}

/** The deviation of noise in the final state that gives the logits a deviation of 1. */
export function logitUnit({ output, config: { dModel } }: Network, candidates: number[]): number {
  const matrix = output.matrix.gather(candidates);
  const centre = new Float64Array(dModel);
  matrix.forEach((value, at) => (centre[at % dModel]! += value / candidates.length));
  return 1 / Math.sqrt(dot(matrix, matrix) / candidates.length - dot(centre, centre));
}

async function fitPeers(
  network: Network,
  batches: readonly LensBatch[],
  layers: readonly number[],
  recipe: LensRecipe,
  random: Random,
  task: Task,
): Promise<Translator[]> {
  const { dModel } = network.config;
  const unit = logitUnit(network, batches[0]!.candidates);
  const statistics = layers.map((layer) =>
    statisticsOf(
      batches.flatMap(({ rows }) => rows),
      layer,
      network.config,
    ),
  );
  // Inputs are standardised and outputs are in units of logits, so that one learning rate suits every model.
  const parameters: Record<string, Parameter> = {};
  layers.forEach((layer, at) => {
    const own: Record<string, Parameter> = {
      scale: { rows: 1, values: statistics[at]!.slope.map((slope) => slope / unit), noDecay: true },
      bias: { rows: 1, values: new Float32Array(dModel), noDecay: true },
      down: { rows: dModel, values: Float32Array.from({ length: dModel * RANK }, () => gaussian(random) / DOWN_GAIN) },
      up: { rows: dModel, values: new Float32Array(dModel * RANK) },
      ...structuredClone(recipe.weights),
    };
    for (const [name, parameter] of Object.entries(own)) parameters[`${layer} ${name}`] = parameter;
  });
  const downScale = DOWN_GAIN / Math.sqrt(dModel);
  const stepOn = (batch: LensBatch, weights: Tensors, done: number): LensStep => {
    const unembed = unembedder(network, batch.candidates);
    const outputs = layers.map((layer, at): LayerOutput => {
      const { centre, deviation, finalCentre } = statistics[at]!;
      const states = statesAt(batch.rows, layer, dModel);
      for (let start = 0; start < states.length; start += dModel)
        for (let i = 0; i < dModel; i++) states[start + i] = (states[start + i]! - centre[i]!) / deviation[i]!;
      const x = wrapAsTensor(states, batch.rows.length);
      const features = tf.mul<tf.Tensor2D>(tf.matMul(x, weights[`${layer} down`]!), downScale);
      const bias = tf.add(tf.mul(weights[`${layer} bias`]!, unit), wrapAsTensor(finalCentre, 1));
      const diagonal = tf.add(tf.mul(x, tf.mul(weights[`${layer} scale`]!, unit)), bias);
      const logits = (head = 'up'): tf.Tensor2D =>
        unembed(tf.add(diagonal, tf.matMul(tf.mul(features, unit), weights[`${layer} ${head}`]!, false, true)));
      return { layer, features, logits };
    });
    const crossEntropy: LensStep['crossEntropy'] = (logits, targets, temperature) =>
      softCrossEntropy(
        tf.add(temperature ? tf.div(logits, temperature) : logits, wrapAsTensor(batch.offsets, 1)),
        targets,
      );
    return { batch, outputs, weights, done, crossEntropy };
  };
  const optimiser = new AdamW(parameters, { decay: WEIGHT_DECAY, beta2: 0.95 });
  const order = range(EPOCHS).flatMap(() => shuffled(batches, random));
  for (const [index, batch] of order.entries()) {
    await task.advance('Training the lens', index, order.length);
    const done = (index + 1) / order.length;
    optimiser.step(LEARNING_RATE * schedule(done, WARM_UP), (weights) => recipe.loss(stepOn(batch, weights, done)));
    recipe.afterStep?.((loss, which) =>
      computeValues(() => {
        const weights = tensorsOf(parameters);
        const on = which === 'latest' ? batch : order[(index + 1) % order.length]!;
        const downs = layers.map((layer) => weights[`${layer} down`]!);
        // The second term gives a layer that the loss leaves out a gradient of zero.
        const total = (): tf.Scalar => tf.add(loss(stepOn(on, weights, done)), tf.mul(tf.sum(tf.addN(downs)), 0));
        return tf.concat(tf.grads(total)(downs));
      }),
    );
  }
  return layers.map((layer, at) => {
    const { centre, deviation, finalCentre } = statistics[at]!;
    const valuesOf = (name: string): Float32Array => parameters[`${layer} ${name}`]!.values;
    return asStored({
      centre,
      scale: valuesOf('scale').map((value, i) => (value * unit) / deviation[i]!),
      bias: valuesOf('bias').map((value, i) => value * unit + finalCentre[i]!),
      down: valuesOf('down').map((value, i) => (value * downScale) / deviation[Math.floor(i / RANK)]!),
      up: valuesOf('up').map((value) => value * unit),
    });
  });
}

/** One for each of `layers`. */
export async function fitTranslators(
  network: Network,
  batches: readonly LensBatch[],
  layers: readonly number[],
  makeRecipe: (inputs: RecipeInputs) => LensRecipe,
  seed: number,
  task: Task,
): Promise<Translator[]> {
  const groups = Math.ceil(layers.length / PEERS);
  const translators: Translator[] = [];
  for (const group of range(groups)) {
    const peers = layers.filter((_, at) => at % groups === group);
    const recipe = makeRecipe({ network, peers: peers.length, random: seededRandom(-seed) });
    const fitted = await fitPeers(
      network,
      batches,
      peers,
      recipe,
      seededRandom(seed),
      task.within('Training the lens', group, groups),
    );
    fitted.forEach((translator, at) => (translators[layers.indexOf(peers[at]!)] = translator));
  }
  return translators;
}
