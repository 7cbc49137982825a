// Round-to-nearest quantisation of a network's blocks: symmetric, with 2^bits - 1 levels and an absmax scale for each
// group of 32 weights. That is plainer than GGUF's types, and loses somewhat more.

import { QuantisedMatrix } from '../backend/wasm/quantised-matrix';
import { requireWhole } from '../core/numbers';
import type { Task } from '../core/task';
import { TENSOR_TYPES, type TensorType } from '../formats/tensor-types';
import type { Linear, Network } from '../transformer/network';

const GROUP_SIZE = 32;
const CHUNK_ROWS = 256;
const [F32, Q8_0] = ['F32', 'Q8_0'].map((name) => TENSOR_TYPES.find((type) => type.name === name)) as [
  TensorType,
  TensorType,
];

export function checkBits(bits: number): number {
  return requireWhole('The number of bits', bits, 2, 8);
}

/** The nearest float16 to a number that is not negative: its bits, and its value. */
function toHalf(value: number): [bits: number, rounded: number] {
  const exponent = Math.max(-14, Math.min(15, Math.floor(Math.log2(value))));
  const ulp = 2 ** (exponent - 10);
  const mantissa = Math.min(exponent === 15 ? 2047 : 2048, Math.round(value / ulp));
  return [(exponent + 14) * 1024 + mantissa, mantissa * ulp];
}

/** Writes one group's integer levels to `levels` from `at` on. Returns its scale, as float16 bits and as a value. */
function quantiseGroup(
  values: Float32Array,
  start: number,
  end: number,
  bits: number,
  levels: Int8Array,
  at: number,
): [number, number] {
  const maxLevel = 2 ** (bits - 1) - 1;
  let absMax = 0;
  for (let i = start; i < end; i++) absMax = Math.max(absMax, Math.abs(values[i]!));
  const scale = toHalf(absMax / maxLevel);
  const inverse = scale[1] > 0 ? 1 / scale[1] : 0;
  for (let i = start; i < end; i++)
    levels[at + i - start] = Math.max(-maxLevel, Math.min(maxLevel, Math.round(values[i]! * inverse)));
  return scale;
}

/** Quantises rows of `size` values, and dequantises them to float32 again. */
function fakeQuantise(values: Float32Array, size: number, bits: number): Float32Array {
  const [rounded, levels] = [new Float32Array(values.length), new Int8Array(GROUP_SIZE)];
  for (let row = 0; row < values.length; row += size) {
    for (let start = row; start < row + size; start += GROUP_SIZE) {
      const end = Math.min(start + GROUP_SIZE, row + size);
      const [, scale] = quantiseGroup(values, start, end, bits, levels, 0);
      for (let i = start; i < end; i++) rounded[i] = scale * levels[i - start]!;
    }
  }
  return rounded;
}

/** The same values as Q8_0 blocks, which hold them exactly in a quarter of the memory. */
function packQ8(values: Float32Array, bits: number): Uint8Array {
  const bytes = new Int8Array((values.length / GROUP_SIZE) * Q8_0.blockBytes);
  for (let start = 0, at = 0; start < values.length; start += GROUP_SIZE, at += Q8_0.blockBytes) {
    const [scale] = quantiseGroup(values, start, start + GROUP_SIZE, bits, bytes, at + 2);
    bytes[at] = scale;
    bytes[at + 1] = scale >> 8;
  }
  return new Uint8Array(bytes.buffer);
}

/** Embeddings, norms and biases are shared with `network`, which must outlive the copy. */
export async function quantised(network: Network, bits: number, task: Task): Promise<Network> {
  const pending: [from: QuantisedMatrix, to: QuantisedMatrix][] = [];
  const dispose = (): void => pending.forEach(([, matrix]) => matrix.allocation.free());
  const copy = ({ matrix: from, bias }: Linear): Linear => {
    const matrix = new QuantisedMatrix(from.inputs % GROUP_SIZE === 0 ? Q8_0 : F32, from.outputs, from.inputs);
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
          { rows, values: rows > 1 ? fakeQuantise(values, values.length / rows, bits) : values },
        ]),
      ),
    }));
    for (const [done, [from, to]] of pending.entries()) {
      for (let first = 0; first < from.outputs; first += CHUNK_ROWS) {
        await task.advance(`Rounding to ${bits} bits`, done, pending.length);
        const values = from.dequantise(first, Math.min(first + CHUNK_ROWS, from.outputs));
        const bytes =
          to.type === Q8_0 ? packQ8(values, bits) : new Uint8Array(fakeQuantise(values, from.inputs, bits).buffer);
        to.allocation.view(first * to.rowBytes, bytes.length).set(bytes);
      }
    }
    return { ...network, blocks, dispose };
  } catch (error) {
    dispose();
    throw error;
  }
}
