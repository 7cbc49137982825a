// The training loop of one model, with checkpoints from which a killed job resumes exactly.

import * as tf from '@tensorflow/tfjs-core';
import type { Curve } from '../../../protocol/lab';
import { chunks, mean } from '../../core/numbers';
import type { Task } from '../../core/task';
import { AdamW, schedule, tensorsOf, type AdamState, type Tensors } from '../../learning/adamw';
import { embeddingLookup } from '../../learning/autograd';
import { crossEntropy, overRows, softLoss, type RowLoss } from '../../learning/losses';
import type { FeatureCache } from '../data/feature-cache';
import { maskText } from './dataset';
import { optimiserOf } from './recipes';
import type { TrainableModel } from './trainable-model';

const WARM_UP = 0.05;
const CURVE_POINTS = 50;
const CHECKPOINT_MILLISECONDS = 15_000;

/**
 * `texts` is [batch][T + 1]: the inputs are all tokens but the last, and the targets all but the first. A masked model
 * hides some tokens instead, and predicts those.
 */
export interface TrainingBatch {
  texts: number[][];
  /** Absent means cross-entropy on the next token. */
  loss?: RowLoss;
}

export interface FitOptions {
  steps: number;
  rate: number;
  /** Must depend on the step alone. */
  batchAt(step: number): TrainingBatch;
  cache: FeatureCache;
  /** The cache key: it must cover everything that the result depends on. */
  key: string;
  onStep(curve: Curve, step: number): Promise<void>;
}

interface Checkpoint {
  state: AdamState;
  curve: Curve;
  diverged: boolean;
}

/** `logits` has one row for each target. */
function predictionsOf(
  model: TrainableModel,
  tensors: Tensors,
  texts: readonly number[][],
  training: boolean,
): { logits: tf.Tensor2D; targets: number[] } {
  if (!model.masked) {
    const inputs = texts.map((ids) => ids.slice(0, -1));
    return { logits: model.logits(tensors, inputs, training), targets: texts.flatMap((ids) => ids.slice(1)) };
  }
  const masked = texts.map(maskText);
  const [inputs, targets] = [masked.map((text) => text.inputs), masked.flatMap((text) => text.targets)];
  const rows = targets.flatMap((target, row) => (target < 0 ? [] : row));
  return {
    logits: embeddingLookup(model.logits(tensors, inputs, training), rows),
    targets: rows.map((row) => targets[row]!),
  };
}

/** Leaves the trained weights in the model. Returns the loss curve, or null if training diverged. */
export async function fit(model: TrainableModel, options: FitOptions): Promise<Curve | null> {
  const { steps, rate, cache } = options;
  const recipe = optimiserOf(model.config);
  const key = cache.keyOf(options.key, recipe, model.masked);
  const optimiser = new AdamW(model.weights, recipe);
  const saved = cache.has(key) ? (cache.read(key) as Checkpoint) : undefined;
  if (saved) optimiser.restore(saved.state);
  const run: Checkpoint = { curve: [], diverged: false, ...saved, state: optimiser.state };
  const stride = Math.ceil(steps / CURVE_POINTS);
  let losses: number[] = [];
  let savedAt = performance.now();
  while (run.state.steps < steps && !run.diverged) {
    const step = run.state.steps;
    await options.onStep(run.curve, step);
    const { texts, loss } = options.batchAt(step);
    const value = optimiser.step(rate * schedule((step + 1) / steps, WARM_UP, recipe.minRatio), (tensors) => {
      const { logits, targets } = predictionsOf(model, tensors, texts, true);
      return loss ? overRows(logits, loss) : crossEntropy(logits, targets);
    });
    losses.push(value);
    run.diverged = Number.isNaN(value);
    const isLast = run.diverged || step + 1 === steps;
    if (losses.length < stride && !isLast) continue;
    if (!run.diverged) run.curve.push([step + 1, Number(mean(losses).toPrecision(5))]);
    losses = [];
    if (!isLast && performance.now() - savedAt < CHECKPOINT_MILLISECONDS) continue;
    await cache.write(key, run);
    savedAt = performance.now();
  }
  return run.diverged ? null : run.curve;
}

/** Calls `reader` with the logits at each position that has a target, and that target. */
export async function forEachLogits(
  model: TrainableModel,
  texts: readonly number[][],
  task: Task,
  reader: (logits: Float32Array, target: number) => void,
): Promise<void> {
  const { vocabSize } = model.config;
  for (const batch of chunks(texts, 16)) {
    await task.yieldOrCancel();
    tf.tidy(() => {
      const { logits, targets } = predictionsOf(model, tensorsOf(model.weights), batch, false);
      const values = logits.dataSync<'float32'>();
      targets.forEach((target, row) => reader(values.subarray(row * vocabSize, (row + 1) * vocabSize), target));
    });
  }
}

/** [text] The mean cross-entropy, in nats per token. The texts are equally long. */
export async function evaluateLosses(model: TrainableModel, texts: readonly number[][], task: Task): Promise<number[]> {
  const losses: number[] = [];
  await forEachLogits(model, texts, task, (logits, target) => losses.push(softLoss(logits, target)));
  return chunks(losses, losses.length / texts.length).map(mean);
}
