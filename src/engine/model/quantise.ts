// A copy of a network whose blocks' weights are rounded to a few bits: to the nearest of 2^bits - 1 even steps between
// minus and plus the largest magnitude of each group of 32. That is plainer than GGUF's types, and loses somewhat more.

import { QuantisedMatrix } from '../backend/wasm/quantised-matrix';
import { requireWhole } from '../core/numbers';
import type { Task } from '../core/task';
import { TENSOR_TYPES, type TensorType } from '../formats/tensor-types';
import type { Linear, Network } from '../transformer/network';

const GROUP_SIZE = 32;
const ROWS_AT_ONCE = 256;
const [FLOATS, BYTES] = ['F32', 'Q8_0'].map((name) => TENSOR_TYPES.find((type) => type.name === name)) as [
  TensorType,
  TensorType,
];

export function checkBits(bits: number): number {
  return requireWhole('The number of bits', bits, 2, 8);
}

/** The nearest float16 to a number that is not negative: its bits, and its value. */
function toHalf(value: number): [bits: number, rounded: number] {
  const exponent = Math.max(-14, Math.min(15, Math.floor(Math.log2(value))));
  const unit = 2 ** (exponent - 10);
  const steps = Math.min(exponent === 15 ? 2047 : 2048, Math.round(value / unit));
  return [(exponent + 14) * 1024 + steps, steps * unit];
}

/** Writes each value's whole number of steps to `levels` from `at` on, and returns the step. */
function roundGroup(
  values: Float32Array,
  start: number,
  end: number,
  bits: number,
  levels: Int8Array,
  at: number,
): [number, number] {
  const top = 2 ** (bits - 1) - 1;
  let peak = 0;
  for (let i = start; i < end; i++) peak = Math.max(peak, Math.abs(values[i]!));
  const step = toHalf(peak / top);
  const inverse = step[1] > 0 ? 1 / step[1] : 0;
  for (let i = start; i < end; i++)
    levels[at + i - start] = Math.max(-top, Math.min(top, Math.round(values[i]! * inverse)));
  return step;
}

/** Rows of `size` values, rounded and kept as float32. */
function roundValues(values: Float32Array, size: number, bits: number): Float32Array {
  const [rounded, levels] = [new Float32Array(values.length), new Int8Array(GROUP_SIZE)];
  for (let row = 0; row < values.length; row += size) {
    for (let start = row; start < row + size; start += GROUP_SIZE) {
      const end = Math.min(start + GROUP_SIZE, row + size);
      const [, step] = roundGroup(values, start, end, bits, levels, 0);
      for (let i = start; i < end; i++) rounded[i] = step * levels[i - start]!;
    }
  }
  return rounded;
}

/** The same values as Q8_0 blocks, which hold them exactly in a quarter of the memory. */
function pack(values: Float32Array, bits: number): Uint8Array {
  const bytes = new Int8Array((values.length / GROUP_SIZE) * BYTES.blockBytes);
  for (let start = 0, at = 0; start < values.length; start += GROUP_SIZE, at += BYTES.blockBytes) {
    const [step] = roundGroup(values, start, start + GROUP_SIZE, bits, bytes, at + 2);
    bytes[at] = step;
    bytes[at + 1] = step >> 8;
  }
  return new Uint8Array(bytes.buffer);
}

/** Embeddings, norms and biases are shared with `network`, which must outlive the copy. */
export async function quantised(network: Network, bits: number, task: Task): Promise<Network> {
  const pending: [from: QuantisedMatrix, to: QuantisedMatrix][] = [];
  const dispose = (): void => pending.forEach(([, matrix]) => matrix.allocation.free());
  const copy = ({ matrix: from, bias }: Linear): Linear => {
    const matrix = new QuantisedMatrix(from.inputs % GROUP_SIZE === 0 ? BYTES : FLOATS, from.outputs, from.inputs);
    pending.push([from, matrix]);
    return { matrix, bias };
  };
  try {
    const blocks = network.blocks.map(({ attention: a, mlp, extra, ...norms }) => ({
      ...norms,
      attention: a && { ...a, query: copy(a.query), key: copy(a.key), value: copy(a.value), output: copy(a.output) },
      mlp: mlp && { ...mlp, gate: mlp.gate && copy(mlp.gate), up: copy(mlp.up), down: copy(mlp.down) },
      extra: Object.fromEntries(
        Object.entries(extra).map(([name, { rows, values }]) => [
          name,
          { rows, values: rows > 1 ? roundValues(values, values.length / rows, bits) : values },
        ]),
      ),
    }));
    for (const [done, [from, to]] of pending.entries()) {
      for (let first = 0; first < from.outputs; first += ROWS_AT_ONCE) {
        await task.advance(`Rounding to ${bits} bits`, done, pending.length);
        const values = from.dequantise(first, Math.min(first + ROWS_AT_ONCE, from.outputs));
        const bytes =
          to.type === BYTES ? pack(values, bits) : new Uint8Array(roundValues(values, from.inputs, bits).buffer);
        to.allocation.view(first * to.rowBytes, bytes.length).set(bytes);
      }
    }
    return { ...network, blocks, dispose };
  } catch (error) {
    dispose();
    throw error;
  }
}
