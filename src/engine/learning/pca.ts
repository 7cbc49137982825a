// Principal axes by randomised subspace iteration, as scikit-learn finds them for data of this size. A full SVD of a
// few thousand rows and columns takes `ml-matrix` many minutes, so it gets only the small problem at the end.

import * as tf from '@tensorflow/tfjs-core';
import { EigenvalueDecomposition, Matrix } from 'ml-matrix';
import { dot, largestIndices, range } from '../core/numbers';
import { seededRandom } from '../core/random';
import type { Task } from '../core/task';
import { matrixOf } from './autograd';

const SPARE_AXES = 16;
const ITERATIONS = 4;

function rowsOf(compute: () => tf.Tensor2D): Float32Array[] {
  const tensor = tf.tidy(compute);
  const [values, [count, size]] = [tensor.dataSync<'float32'>(), tensor.shape];
  tensor.dispose();
  return range(count).map((row) => values.slice(row * size, (row + 1) * size));
}

/** Each row's coordinates along the axes. */
export function projectRows(rows: readonly Float32Array[], axes: readonly Float32Array[]): Float32Array[] {
  return rowsOf(() => tf.matMul(matrixOf(rows), tf.transpose(matrixOf(axes))));
}

/** Each row of `mixes` says how much of each of `rows` to add up. */
function mixRows(mixes: readonly Float32Array[], rows: readonly Float32Array[]): Float32Array[] {
  return rowsOf(() => tf.matMul(matrixOf(mixes), matrixOf(rows)));
}

async function orthonormalise(vectors: Float32Array[], task: Task): Promise<Float32Array[]> {
  const done: Float64Array[] = [];
  for (const given of vectors) {
    await task.yieldOrCancel();
    const vector = Float64Array.from(given);
    for (const earlier of done) {
      const overlap = dot(vector, earlier);
      for (let i = 0; i < vector.length; i++) vector[i]! -= overlap * earlier[i]!;
    }
    const norm = Math.sqrt(dot(vector, vector)) || 1;
    done.push(vector.map((value) => value / norm));
  }
  return done.map((vector) => Float32Array.from(vector));
}

/** The `count` unit vectors along which the centred rows vary most, largest first. */
export async function principalAxes(
  centred: readonly Float32Array[],
  count: number,
  task: Task,
): Promise<Float32Array[]> {
  const size = centred[0]!.length;
  const random = seededRandom(1);
  let basis: Float32Array[] = range(Math.min(count + SPARE_AXES, size, centred.length)).map(() =>
    Float32Array.from({ length: size }, () => random() - 0.5),
  );
  for (let iteration = 0; iteration < ITERATIONS; iteration++)
    basis = await orthonormalise(mixRows(projectRows(basis, centred), centred), task);
  const coordinates = projectRows(basis, centred);
  const covariance = new Matrix(projectRows(coordinates, coordinates).map((row) => [...row]));
  const { realEigenvalues, eigenvectorMatrix } = new EigenvalueDecomposition(covariance, { assumeSymmetric: true });
  return mixRows(
    largestIndices(realEigenvalues, count).map((column) => Float32Array.from(eigenvectorMatrix.getColumn(column))),
    basis,
  );
}
