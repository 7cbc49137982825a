// The Fiedler value of one head: the second-smallest eigenvalue of the Laplacian of S = (|A| + |A|^T) / 2. It is 0 when the
// graph falls apart. This is not a LapEigvals eigenvalue, whose Laplacian is neither symmetric nor built this way.

import { EigenvalueDecomposition, Matrix } from 'ml-matrix';
import { triangle } from '../../protocol/maps';
import type { Fiedler } from '../../protocol/messages';
import { dot, mean } from '../core/numbers';
import { seededRandom } from '../core/random';
import type { Task } from '../core/task';

const MAX_STEPS = 512;
const TOLERANCE = 1e-7;

/**
 * Lanczos iteration orthogonal to the constant vector, where the smallest eigenvalue is the one we want. A dense solver
 * would need minutes at 2,000 tokens. `pattern` is A's packed lower triangle.
 */
export async function fiedlerValue(pattern: Float32Array, length: number, task: Task): Promise<Fiedler> {
  if (length < 2) return { value: 0, error: 0 };
  const steps = Math.min(length - 1, MAX_STEPS);
  const random = seededRandom(1);
  const [basis, diagonal, offDiagonal] = [[] as Float64Array[], [] as number[], [] as number[]];
  let next: Float64Array = Float64Array.from({ length }, () => random());
  let norm = orthogonalise(next, basis);
  for (let count = 1; ; count++) {
    await task.advance('Finding the Fiedler value', count, steps);
    const vector = next.map((value) => value / norm);
    basis.push(vector);
    next = applyLaplacian(pattern, vector);
    diagonal.push(dot(next, vector));
    norm = orthogonalise(next, basis);
    const last = count === steps || norm < 1e-12;
    if (last || (count >= 32 && Number.isInteger(Math.log2(count)))) {
      const estimate = smallestRitzValue(diagonal, offDiagonal, norm);
      if (last || estimate.error < TOLERANCE) return estimate;
    }
    offDiagonal.push(norm);
  }
}

function applyLaplacian(pattern: Float32Array, x: Float64Array): Float64Array {
  const y = new Float64Array(x.length);
  for (let query = 1; query < x.length; query++) {
    const [start, xQuery] = [triangle(query), x[query]!];
    let total = 0;
    for (let key = 0; key < query; key++) {
      const term = 0.5 * Math.abs(pattern[start + key]!) * (xQuery - x[key]!);
      total += term;
      y[key]! -= term;
    }
    y[query]! += total;
  }
  return y;
}

/** Full reorthogonalisation against the basis and the constant vector, twice for stability. Returns the remaining norm. */
function orthogonalise(x: Float64Array, basis: readonly Float64Array[]): number {
  for (let round = 0; round < 2; round++) {
    for (const vector of basis) {
      const projection = dot(x, vector);
      for (let i = 0; i < x.length; i++) x[i]! -= projection * vector[i]!;
    }
    const centre = mean(x);
    for (let i = 0; i < x.length; i++) x[i]! -= centre;
  }
  return Math.sqrt(dot(x, x));
}

function smallestRitzValue(diagonal: number[], offDiagonal: number[], residual: number): Fiedler {
  const tridiagonal = Matrix.diag(diagonal);
  offDiagonal.forEach((value, index) => tridiagonal.set(index, index + 1, value).set(index + 1, index, value));
  const { realEigenvalues, eigenvectorMatrix } = new EigenvalueDecomposition(tridiagonal, { assumeSymmetric: true });
  const value = Math.min(...realEigenvalues);
  const error = Math.abs(residual * eigenvectorMatrix.get(diagonal.length - 1, realEigenvalues.indexOf(value)));
  return { value: Math.max(0, value), error };
}
