// L2 logistic regression with scikit-learn's objective: |w|^2 / 2 + C times the weighted log loss. The bias is free.

import { dot, sigmoid, sum } from '../core/numbers';
import type { Task } from '../core/task';

export interface Table {
  rows: Float32Array[];
  labels: number[];
}

export interface LogisticOptions {
  /** scikit-learn's C. */
  inverseStrength: number;
  /** Weigh each class by N / (2 N_class). */
  balanced?: boolean;
  /** Where to start from: weights, then the bias. */
  start?: Float64Array;
  iterations?: number;
}

const HISTORY = 10;
const TOLERANCE = 1e-6;
const INVERSE_STRENGTHS = [1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 1];
const TUNING_ITERATIONS = 40;

export function logLoss(logit: number, label: number): number {
  return Math.max(logit, 0) - logit * label + Math.log1p(Math.exp(-Math.abs(logit)));
}

function logitOf(row: Float32Array, weights: Float64Array): number {
  let [even, odd] = [weights[row.length]!, row.length % 2 ? row.at(-1)! * weights[row.length - 1]! : 0];
  for (let i = 1; i < row.length; i += 2) {
    even += row[i - 1]! * weights[i - 1]!;
    odd += row[i]! * weights[i]!;
  }
  return even + odd;
}

/** Returns the weights, then the bias. Minimises by L-BFGS with a backtracking line search. */
export async function fitLogistic(
  { rows, labels }: Table,
  options: LogisticOptions,
  task: Task,
): Promise<Float64Array> {
  const size = rows[0]!.length;
  const positives = sum(labels);
  const classWeights = [rows.length - positives, positives].map((count) =>
    options.balanced ? 1 / (2 * count) : 1 / rows.length,
  );
  const penalty = 1 / (options.inverseStrength * rows.length);

  const evaluate = (weights: Float64Array): { weights: Float64Array; loss: number; gradient: Float64Array } => {
    const gradient = weights.map((weight, i) => (i < size ? penalty * weight : 0));
    let loss = dot(gradient, weights) / 2;
    rows.forEach((row, index) => {
      const [logit, label] = [logitOf(row, weights), labels[index]!];
      const residual = classWeights[label]! * (sigmoid(logit) - label);
      loss += classWeights[label]! * logLoss(logit, label);
      for (let i = 0; i < size; i++) gradient[i]! += residual * row[i]!;
      gradient[size]! += residual;
    });
    return { weights, loss, gradient };
  };

  let point = evaluate(options.start ?? new Float64Array(size + 1));
  const history: { step: Float64Array; change: Float64Array; curvature: number }[] = [];
  for (
    let left = options.iterations ?? 2000;
    left > 0 && point.gradient.some((value) => Math.abs(value) > TOLERANCE);
    left--
  ) {
    await task.yieldOrCancel();
    const { weights, gradient, loss } = point;
    let direction = gradient;
    const plus = (factor: number, vector: Float64Array): Float64Array =>
      direction.map((value, i) => value + factor * vector[i]!);
    const overlaps = history.map(({ step, change, curvature }) => {
      const overlap = dot(step, direction) / curvature;
      direction = plus(-overlap, change);
      return overlap;
    });
    const scale = history[0]
      ? history[0].curvature / dot(history[0].change, history[0].change)
      : 1 / (1 + Math.sqrt(dot(gradient, gradient)));
    direction = direction.map((value) => scale * value);
    for (const [index, { step, change, curvature }] of [...history.entries()].reverse()) {
      direction = plus(overlaps[index]! - dot(change, direction) / curvature, step);
    }
    for (let length = 1; ; length /= 2) {
      if (length < 1e-9) return weights;
      point = evaluate(weights.map((weight, i) => weight - length * direction[i]!));
      if (point.loss <= loss - 1e-4 * length * dot(gradient, direction)) break;
    }
    const [step, change] = [
      point.weights.map((value, i) => value - weights[i]!),
      point.gradient.map((value, i) => value - gradient[i]!),
    ];
    if (dot(step, change) > 0) history.unshift({ step, change, curvature: dot(step, change) });
    history.length = Math.min(history.length, HISTORY);
  }
  return point.weights;
}

export function columnMeans(
  rows: readonly Float32Array[],
  of = (value: number, _column: number): number => value,
): Float32Array {
  const totals = new Float64Array(rows[0]!.length);
  for (const row of rows) for (let i = 0; i < row.length; i++) totals[i]! += of(row[i]!, i);
  return Float32Array.from(totals, (total) => total / rows.length);
}

/**
 * Fits on standardised columns, loosening the penalty for as long as the validation loss falls. The weights returned
 * apply to the raw columns. The tables' rows are overwritten.
 */
export async function fitTuned(
  train: Table,
  validation: Table,
  task: Task,
): Promise<{ weights: Float32Array; means: Float32Array }> {
  const means = columnMeans(train.rows);
  // The floor keeps a column that is nearly constant in training from exploding on a text where it is not.
  const deviations = columnMeans(train.rows, (value, i) => (value - means[i]!) ** 2).map((variance) =>
    Math.sqrt(variance + 1e-4),
  );
  for (const row of [...train.rows, ...validation.rows])
    for (let i = 0; i < row.length; i++) row[i] = (row[i]! - means[i]!) / deviations[i]!;
  let best: { fitted: Float64Array; loss: number } | undefined;
  for (const inverseStrength of INVERSE_STRENGTHS) {
    const fitted = await fitLogistic(
      train,
      { inverseStrength, start: best?.fitted, iterations: TUNING_ITERATIONS },
      task,
    );
    const loss = sum(validation.rows.map((row, index) => logLoss(logitOf(row, fitted), validation.labels[index]!)));
    if (best && loss >= best.loss) break;
    best = { fitted, loss };
  }
  const weights = deviations.map((deviation, i) => best!.fitted[i]! / deviation);
  return { weights: Float32Array.from([...weights, best!.fitted.at(-1)! - dot(weights, means)]), means };
}
