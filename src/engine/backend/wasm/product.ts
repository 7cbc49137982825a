// a [rows x depth] times b [depth x columns], the product that backward passes are made of.

import { FLOAT32, type TensorType } from '../../formats/tensor-types';
import { anyArena, roundUp, threads, type Arena } from './heap';

const MAX_COLUMNS_PER_TASK = 256;
const TASKS_PER_THREAD = 4;
/** Under this many multiply-adds, waking another thread costs more than it saves. */
const SHARED_WORK = 1e6;

interface Stored {
  type: TensorType;
  outputs: number;
  inputs: number;
  rowBytes: number;
}

/** With b in the arena at `address`, packed or not. The result is valid until the arena's next operation. */
export function multiplyStored(arena: Arena, a: Float32Array, b: Stored, address: number): Float32Array {
  const { type, outputs: depth, inputs: columns, rowBytes } = b;
  const rows = a.length / depth;
  const [paddedRows, paddedColumns] = [roundUp(rows, 4), roundUp(columns, 8)];
  const [left, result] = [arena.stage(4 * paddedRows * depth), arena.stage(4 * paddedRows * paddedColumns)];
  arena
    .floats(left, paddedRows * depth)
    .fill(0, a.length)
    .set(a);
  const wanted = paddedRows * depth * columns < SHARED_WORK ? 1 : TASKS_PER_THREAD * threads().count;
  const perTask = roundUp(Math.min(MAX_COLUMNS_PER_TASK, columns / wanted), Math.max(32, type.blockSize));
  const tasks = Math.ceil(columns / perTask);
  arena.run('multiplyTransposed', tasks, type.id, address, rowBytes, columns, depth, perTask, left, rows, result);
  const values = arena.floats(result, rows * paddedColumns);
  for (let row = 1; row < rows && columns < paddedColumns; row++)
    values.copyWithin(row * columns, row * paddedColumns, row * paddedColumns + columns);
  return values.subarray(0, rows * columns);
}

/** The result is valid until the next kernel runs. Neither factor may be such a result. */
export function multiply(a: Float32Array, b: Float32Array, depth: number): Float32Array {
  const [arena, columns] = [anyArena().begin(), b.length / depth];
  return multiplyStored(
    arena,
    a,
    { type: FLOAT32, outputs: depth, inputs: columns, rowBytes: 4 * columns },
    arena.stageCopy(b),
  );
}
