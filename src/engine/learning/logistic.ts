// L2 logistic regression with scikit-learn's objective: |w|^2 / 2 + C times the weighted log loss. The bias has no penalty.

import { dot, sigmoid, sum } from '../core/numbers';
import type { Task } from '../core/task';

export interface Table {
  rows: Float32Array[];
  labels: number[];
}

export interface LogisticOptions {
  /** The inverse of the regularisation strength, as in scikit-learn. */
  inverseStrength: number;
  /** Weigh each class by N / (2 N_class). */
  balanced?: boolean;
  /** A warm start: weights, then the bias. */
  start?: Float64Array;
  iterations?: number;
}

const HISTORY = 10;
const TOLERANCE = 1e-6;
const C_GRID = [1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 1];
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
  const history: { s: Float64Array; y: Float64Array; sy: number }[] = [];
  for (
    let left = options.iterations ?? 2000;
    left > 0 && point.gradient.some((value) => Math.abs(value) > TOLERANCE);
    left--
  ) {
    await task.yieldOrCancel();
    const { weights, gradient, loss } = point;
    // The two-loop recursion, over past steps s and gradient changes y.
    let direction = gradient;
    const axpy = (factor: number, vector: Float64Array): Float64Array =>
      direction.map((value, i) => value + factor * vector[i]!);
    const alphas = history.map(({ s, y, sy }) => {
      const alpha = dot(s, direction) / sy;
      direction = axpy(-alpha, y);
      return alpha;
    });
    const scale = history[0]
      ? history[0].sy / dot(history[0].y, history[0].y)
      : 1 / (1 + Math.sqrt(dot(gradient, gradient)));
    direction = direction.map((value) => scale * value);
    for (const [index, { s, y, sy }] of [...history.entries()].reverse()) {
      direction = axpy(alphas[index]! - dot(y, direction) / sy, s);
    }
    // Halve the step until Armijo's condition holds.
    for (let stepSize = 1; ; stepSize /= 2) {
      if (stepSize < 1e-9) return weights;
      point = evaluate(weights.map((weight, i) => weight - stepSize * direction[i]!));
      if (point.loss <= loss - 1e-4 * stepSize * dot(gradient, direction)) break;
    }
    const [s, y] = [
      point.weights.map((value, i) => value - weights[i]!),
      point.gradient.map((value, i) => value - gradient[i]!),
    ];
    if (dot(s, y) > 0) history.unshift({ s, y, sy: dot(s, y) });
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
 * Fits on standardised columns, raising C for as long as the validation loss falls. The weights returned
 * apply to the raw columns. The tables' rows are overwritten.
 */
export async function fitTuned(
  train: Table,
  validation: Table,
  task: Task,
): Promise<{ weights: Float32Array; means: Float32Array }> {
  const means = columnMeans(train.rows);
  // The epsilon keeps a column that is nearly constant in training from exploding on a text where it is not.
  const stds = columnMeans(train.rows, (value, i) => (value - means[i]!) ** 2).map((variance) =>
    Math.sqrt(variance + 1e-4),
  );
  for (const row of [...train.rows, ...validation.rows])
    for (let i = 0; i < row.length; i++) row[i] = (row[i]! - means[i]!) / stds[i]!;
  let best: { fitted: Float64Array; loss: number } | undefined;
  for (const inverseStrength of C_GRID) {
    const fitted = await fitLogistic(
      train,
      { inverseStrength, start: best?.fitted, iterations: TUNING_ITERATIONS },
      task,
    );
    const loss = sum(validation.rows.map((row, index) => logLoss(logitOf(row, fitted), validation.labels[index]!)));
    if (best && loss >= best.loss) break;
    best = { fitted, loss };
  }
  const weights = stds.map((std, i) => best!.fitted[i]! / std);
  return { weights: Float32Array.from([...weights, best!.fitted.at(-1)! - dot(weights, means)]), means };
}
