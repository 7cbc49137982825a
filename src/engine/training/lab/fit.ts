// The training loop of one model, with checkpoints from which a killed job resumes exactly.

import * as tf from '@tensorflow/tfjs-core';
import type { Curve } from '../../../protocol/lab';
import { chunks, mean } from '../../core/numbers';
import type { Task } from '../../core/task';
import { AdamW, schedule, tensorsOf, type AdamState } from '../../learning/adamw';
import { crossEntropy, overRows, softLoss, type RowLoss } from '../../learning/losses';
import type { FeatureCache } from '../data/feature-cache';
import type { TrainableModel } from './trainable-model';

const OPTIMISER = { decay: 0.1, beta2: 0.95, clip: 1 };
const WARM_UP = 0.05;
const MIN_LR_RATIO = 0.1;
const CURVE_POINTS = 50;
const CHECKPOINT_MILLISECONDS = 15_000;

/** `texts` is [batch][T + 1]: the inputs are all tokens but the last, and the targets all but the first. */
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

function inputsOf(texts: readonly number[][]): number[][] {
  return texts.map((ids) => ids.slice(0, -1));
}

function targetsOf(texts: readonly number[][]): number[] {
  return texts.flatMap((ids) => ids.slice(1));
}

/** Leaves the trained weights in the model. Returns the loss curve, or null if training diverged. */
export async function fit(model: TrainableModel, options: FitOptions): Promise<Curve | null> {
  const { steps, rate, cache, key } = options;
  const optimiser = new AdamW(model.weights, OPTIMISER);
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
    const value = optimiser.step(rate * schedule((step + 1) / steps, WARM_UP, MIN_LR_RATIO), (tensors) => {
      const logits = model.logits(tensors, inputsOf(texts), true);
      return loss ? overRows(logits, loss) : crossEntropy(logits, targetsOf(texts));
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

/** Calls `reader` with the logits at each position, and the next token. */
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
      const logits = model.logits(tensorsOf(model.weights), inputsOf(batch), false).dataSync<'float32'>();
      targetsOf(batch).forEach((target, row) =>
        reader(logits.subarray(row * vocabSize, (row + 1) * vocabSize), target),
      );
    });
  }
}

/** The mean cross-entropy, in nats per token. */
export async function evaluateLoss(model: TrainableModel, texts: readonly number[][], task: Task): Promise<number> {
  const losses: number[] = [];
  await forEachLogits(model, texts, task, (logits, target) => losses.push(softLoss(logits, target)));
  return mean(losses);
}
