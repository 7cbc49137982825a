import { QuantisedMatrix } from '../backend/wasm/quantised-matrix';
import { dot, range } from '../core/numbers';
import { FLOAT32, type StoredTensor } from '../formats/tensor-types';
import type { LoraUpdate } from './lora';
import type { LinearPlan } from './weight-plan';

const ROWS_AT_ONCE = 128;

function floatsOf({ allocation, outputs, inputs }: QuantisedMatrix): Float32Array {
  return allocation.arena.floats(allocation.address, outputs * inputs);
}

/** Writes `base` plus its update into `merged`, which is float32. */
export function mergeLora(
  { outputs, inputs, sourceRow = (row) => row }: LinearPlan,
  update: LoraUpdate,
  [base, merged]: [QuantisedMatrix, QuantisedMatrix],
  read: (tensor: StoredTensor) => Float32Array,
): void {
  const [up, down, magnitude] = [read(update.up), read(update.down), update.magnitude && read(update.magnitude)];
  const rank = down.length / inputs;
  const storedRows = up.length / rank;
  // The kernels multiply by a matrix's transpose, so this one is [inputs x rank].
  const factor = new QuantisedMatrix(FLOAT32, inputs, rank);
  try {
    floatsOf(factor).set(
      update.downTransposed ? down : down.map((_, at) => down[(at % rank) * inputs + Math.floor(at / rank)]!),
    );
    for (let first = 0; first < outputs; first += ROWS_AT_ONCE) {
      const rows = range(Math.min(ROWS_AT_ONCE, outputs - first)).map((row) => sourceRow(first + row));
      const scaledUp = new Float32Array(rows.length * rank).map((_, at) => {
        const [row, k] = [rows[Math.floor(at / rank)]!, at % rank];
        return update.scale * up[update.upTransposed ? k * storedRows + row : row * rank + k]!;
      });
      const block = floatsOf(merged).subarray(first * inputs, (first + rows.length) * inputs);
      block.set(base.dequantise(first, first + rows.length));
      const change = factor.matmul(scaledUp, 0, inputs);
      for (let at = 0; at < block.length; at++) block[at]! += change[at]!;
      if (!magnitude) continue;
      rows.forEach((row, at) => {
        const weights = block.subarray(at * inputs, (at + 1) * inputs);
        const gain = magnitude[row]! / Math.sqrt(dot(weights, weights));
        for (let input = 0; input < inputs; input++) weights[input]! *= gain;
      });
    }
  } finally {
    factor.allocation.free();
  }
}
