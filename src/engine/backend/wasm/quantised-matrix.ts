import type { TensorType } from '../../formats/tensor-types';
import { Allocation, roundUp, threads } from './heap';
import { multiplyStored } from './product';

/** Up to this many rows, products come straight from the packed bytes; for more, dequantising the weights first pays. */
const DIRECT_ROWS = 4;
/** Tasks are long enough to stream from memory, short enough to stay in cache, and several per thread so that all end together. */
const TASK_WEIGHTS = 400_000;
const TASKS_PER_THREAD = 4;
const PREPARED_BYTES_PER_INPUT = 176 / 32;

/** A weight matrix [outputs x inputs], kept as the model file stores it. */
export class QuantisedMatrix {
  readonly allocation: Allocation;
  readonly rowBytes: number;

  constructor(
    readonly type: TensorType,
    readonly outputs: number,
    readonly inputs: number,
  ) {
    this.rowBytes = (inputs / type.blockSize) * type.blockBytes;
    this.allocation = new Allocation(outputs * this.rowBytes);
  }

  /** Rows `first` to `end` as float32, valid until the arena's next operation. */
  dequantise(first: number, end: number): Float32Array {
    const arena = this.allocation.arena.begin();
    const count = end - first;
    const from = this.allocation.address + first * this.rowBytes;
    if (this.type.name === 'F32') return arena.floats(from, count * this.inputs);
    const to = arena.stage(4 * count * this.inputs);
    const perTask = this.rowsPerTask(count);
    arena.run(
      'dequantise',
      Math.ceil(count / perTask),
      this.type.id,
      from,
      this.rowBytes,
      this.inputs,
      count,
      perTask,
      to,
    );
    return arena.floats(to, count * this.inputs);
  }

  /** The given rows as float32: an embedding lookup. */
  gather(indices: readonly number[]): Float32Array {
    const rows = new Float32Array(indices.length * this.inputs);
    indices.forEach((index, row) => rows.set(this.dequantise(index, index + 1), row * this.inputs));
    return rows;
  }

  /** x [rows x inputs] times the transpose of rows `first` to `end`, valid until the arena's next operation. */
  matmul(x: Float32Array, first: number, end: number): Float32Array {
    const { inputs, rowBytes, type } = this;
    const arena = this.allocation.arena.begin();
    const rows = x.length / inputs;
    const count = end - first;
    const weights = this.allocation.address + first * rowBytes;
    const y = arena.stage(4 * rows * count);
    const given = arena.stageCopy(x);
    if (rows <= DIRECT_ROWS) {
      const prepared = type.blockSize > 1 ? arena.stage(x.length * PREPARED_BYTES_PER_INPUT) : given;
      if (prepared !== given) arena.run('prepareRows', 1, type.id, given, x.length, prepared);
      const perTask = this.rowsPerTask(count);
      arena.run(
        'multiplyRows',
        Math.ceil(count / perTask),
        type.id,
        weights,
        rowBytes,
        inputs,
        count,
        perTask,
        prepared,
        rows,
        y,
      );
    } else {
      const panelCount = Math.ceil(rows / 8);
      const panels = arena.stage(32 * panelCount * inputs);
      arena.run('packPanel', panelCount, given, rows, inputs, panels);
      const perTask = 16;
      arena.run(
        'multiplyPanels',
        Math.ceil(count / perTask),
        type.id,
        weights,
        rowBytes,
        inputs,
        count,
        perTask,
        panels,
        rows,
        y,
      );
    }
    return arena.floats(y, rows * count);
  }

  /** dy [rows x outputs] times the matrix, valid until the arena's next operation. */
  matmulTransposed(dy: Float32Array): Float32Array {
    return multiplyStored(this.allocation.arena.begin(), dy, this, this.allocation.address);
  }

  private rowsPerTask(count: number): number {
    return roundUp(Math.min(TASK_WEIGHTS / this.inputs, count / (TASKS_PER_THREAD * threads().count)), 8);
  }
}
