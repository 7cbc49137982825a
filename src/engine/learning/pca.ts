// PCA by randomised subspace iteration, as scikit-learn does it for data of this size. A full SVD of a
// few thousand rows and columns takes `ml-matrix` many minutes, so it gets only the small problem at the end.

import * as tf from '@tensorflow/tfjs-core';
import { EigenvalueDecomposition, Matrix } from 'ml-matrix';
import { dot, largestIndices, range } from '../core/numbers';
import { seededRandom } from '../core/random';
import type { Task } from '../core/task';
import { matrixOf } from './autograd';

const OVERSAMPLES = 16;
const POWER_ITERATIONS = 4;

function rowsOf(compute: () => tf.Tensor2D): Float32Array[] {
  const tensor = tf.tidy(compute);
  const [values, [count, size]] = [tensor.dataSync<'float32'>(), tensor.shape];
  tensor.dispose();
  return range(count).map((row) => values.slice(row * size, (row + 1) * size));
}

/** [rows x d] times [axes x d] transposed: [rows x axes]. */
export function projectRows(rows: readonly Float32Array[], axes: readonly Float32Array[]): Float32Array[] {
  return rowsOf(() => tf.matMul(matrixOf(rows), tf.transpose(matrixOf(axes))));
}

/** [m x n] times [n x d]. */
function matmul(a: readonly Float32Array[], b: readonly Float32Array[]): Float32Array[] {
  return rowsOf(() => tf.matMul(matrixOf(a), matrixOf(b)));
}

/** Modified Gram-Schmidt. */
async function orthonormalise(vectors: Float32Array[], task: Task): Promise<Float32Array[]> {
  const basis: Float64Array[] = [];
  for (const given of vectors) {
    await task.yieldOrCancel();
    const vector = Float64Array.from(given);
    for (const earlier of basis) {
      const projection = dot(vector, earlier);
      for (let i = 0; i < vector.length; i++) vector[i]! -= projection * earlier[i]!;
    }
    const norm = Math.sqrt(dot(vector, vector)) || 1;
    basis.push(vector.map((value) => value / norm));
  }
  return basis.map((vector) => Float32Array.from(vector));
}

/** The `count` unit vectors along which the centred rows vary most, largest first. */
export async function principalAxes(
  centred: readonly Float32Array[],
  count: number,
  task: Task,
): Promise<Float32Array[]> {
  const size = centred[0]!.length;
  const random = seededRandom(1);
  let basis: Float32Array[] = range(Math.min(count + OVERSAMPLES, size, centred.length)).map(() =>
    Float32Array.from({ length: size }, () => random() - 0.5),
  );
  for (let iteration = 0; iteration < POWER_ITERATIONS; iteration++)
    basis = await orthonormalise(matmul(projectRows(basis, centred), centred), task);
  const coordinates = projectRows(basis, centred);
  const covariance = new Matrix(projectRows(coordinates, coordinates).map((row) => [...row]));
  const { realEigenvalues, eigenvectorMatrix } = new EigenvalueDecomposition(covariance, { assumeSymmetric: true });
  return matmul(
    largestIndices(realEigenvalues, count).map((column) => Float32Array.from(eigenvectorMatrix.getColumn(column))),
    basis,
  );
}
