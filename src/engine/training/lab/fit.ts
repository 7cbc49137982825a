// Trains one student, with checkpoints that let a killed job go on exactly where it was.

import * as tf from '@tensorflow/tfjs-core';
import type { Curve } from '../../../protocol/lab';
import { chunks, mean } from '../../core/numbers';
import type { Task } from '../../core/task';
import { AdamW, schedule, tensorsOf, type AdamState } from '../../learning/adamw';
import { crossEntropy, overRows, softLoss, type RowLoss } from '../../learning/losses';
import type { FeatureCache } from '../data/feature-cache';
import type { TrainableModel } from './trainable-model';

const OPTIMISER = { decay: 0.1, secondBeta: 0.95, clip: 1 };
const WARM_UP = 0.05;
const LAST_RATE_SHARE = 0.1;
const CURVE_POINTS = 50;
const CHECKPOINT_MILLISECONDS = 15_000;

/** Each text is one token longer than what the student reads of it. */
export interface Lesson {
  texts: number[][];
  /** Absent means cross-entropy on the next token. */
  loss?: RowLoss;
}

export interface Course {
  steps: number;
  rate: number;
  /** Must depend on the step alone. */
  lesson(step: number): Lesson;
  cache: FeatureCache;
  /** Names everything that the result depends on. */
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

/** Leaves the trained weights in the student. Returns the loss curve, or null if training diverged. */
export async function fit(student: TrainableModel, course: Course): Promise<Curve | null> {
  const { steps, rate, cache, key } = course;
  const optimiser = new AdamW(student.weights, OPTIMISER);
  const saved = cache.has(key) ? (cache.read(key) as Checkpoint) : undefined;
  if (saved) optimiser.restore(saved.state);
  const run: Checkpoint = { curve: [], diverged: false, ...saved, state: optimiser.state };
  const stride = Math.ceil(steps / CURVE_POINTS);
  let losses: number[] = [];
  let savedAt = performance.now();
  while (run.state.steps < steps && !run.diverged) {
    const step = run.state.steps;
    await course.onStep(run.curve, step);
    const { texts, loss } = course.lesson(step);
    const value = optimiser.step(rate * schedule((step + 1) / steps, WARM_UP, LAST_RATE_SHARE), (tensors) => {
      const logits = student.logits(tensors, inputsOf(texts), true);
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

/** Hands over the student's logits for each token of the texts but the first, with that token. */
export async function readLogits(
  student: TrainableModel,
  texts: readonly number[][],
  task: Task,
  reader: (logits: Float32Array, target: number) => void,
): Promise<void> {
  const { vocabSize } = student.config;
  for (const some of chunks(texts, 16)) {
    await task.yieldOrCancel();
    tf.tidy(() => {
      const logits = student.logits(tensorsOf(student.weights), inputsOf(some), false).dataSync<'float32'>();
      targetsOf(some).forEach((target, row) => reader(logits.subarray(row * vocabSize, (row + 1) * vocabSize), target));
    });
  }
}

/** The mean cross-entropy, in nats a token. */
export async function lossOn(student: TrainableModel, texts: readonly number[][], task: Task): Promise<number> {
  const losses: number[] = [];
  await readLogits(student, texts, task, (logits, target) => losses.push(softLoss(logits, target)));
  return mean(losses);
}
