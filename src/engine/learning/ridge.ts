// Ridge regression on standardised columns, in closed form. The intercept has no penalty.

import { Matrix, solve } from 'ml-matrix';
import { dot, mean } from '../core/numbers';
import { columnMeans } from './logistic';

/** `rows` is [samples][features], and `alpha` the L2 penalty. Returns the predictor. */
export function fitRidge(
  rows: readonly Float32Array[],
  targets: readonly number[],
  alpha: number,
): (row: Float32Array) => number {
  const means = columnMeans(rows);
  const stds = columnMeans(rows, (value, i) => (value - means[i]!) ** 2).map((variance) => Math.sqrt(variance + 1e-8));
  const standardise = (row: Float32Array): number[] => Array.from(row, (value, i) => (value - means[i]!) / stds[i]!);
  const x = new Matrix(rows.map(standardise));
  const gram = x.transpose().mmul(x).add(Matrix.eye(x.columns).mul(alpha));
  const weights = solve(
    gram,
    x.transpose().mmul(Matrix.columnVector(targets.map((target) => target - mean(targets)))),
  ).to1DArray();
  return (row) => mean(targets) + dot(standardise(row), weights);
}
