// Reads a checkpoint's weights into the kernels' heap, undoing the file's quirks on the way.

import type { Norm } from '../backend/ops';
import { PackedMatrix } from '../backend/packed-matrix';
import { BinaryFile } from '../formats/binary-file';
import { bytesOf, elementsOf, typeOf, type StoredTensor } from '../formats/tensor-types';
import type { Task } from '../task';
import type { Checkpoint } from './checkpoint';
import type { ModelConfig } from './config';
import { assembleWeights, ROPE_DIVISORS, type LinearPlan, type Weights } from './weight-plan';

export interface Linear {
  matrix: PackedMatrix;
  bias: Float32Array | undefined;
}

/** A model that is ready to run. */
export interface Network extends Weights<Linear, Norm> {
  config: ModelConfig;
  dispose(): void;
}

export async function loadWeights(checkpoint: Checkpoint, task: Task): Promise<Network> {
  const { config, quirks } = checkpoint;
  const pending: [LinearPlan, PackedMatrix][] = [];
  const dispose = (): void => pending.forEach(([, matrix]) => matrix.region.free());
  try {
    const weights = assembleWeights<Linear, Norm>(
      checkpoint,
      (plan) => {
        const matrix = new PackedMatrix(typeOf(plan.weight), plan.outputs, plan.inputs);
        pending.push([plan, matrix]);
        const stored = plan.bias && readVector(plan.bias);
        const bias =
          stored && Float32Array.from({ length: plan.outputs }, (_, row) => stored[plan.sourceRow?.(row) ?? row]!);
        return { matrix, bias };
      },
      ({ weight, bias }) => ({
        weight: quirks.normsMinusOne ? readVector(weight).map((value) => value + 1) : readVector(weight),
        bias: bias && readVector(bias),
        centre: config.centredNorms ?? false,
        epsilon: config.epsilon,
      }),
    );
    for (const [done, [plan, matrix]] of pending.entries()) {
      await task.advance('Loading the model', done, pending.length);
      readMatrix(plan, matrix);
    }
    return { ...weights, config: withRopeDivisors(checkpoint), dispose };
  } catch (error) {
    dispose();
    throw error;
  }
}

function readVector(tensor: StoredTensor): Float32Array {
  const packed = new PackedMatrix(typeOf(tensor), 1, elementsOf(tensor));
  try {
    BinaryFile.with(tensor.path, (file) => file.readInto(packed.region.view(0, packed.rowBytes), tensor.offset));
    return packed.expand(0, 1).slice();
  } finally {
    packed.region.free();
  }
}

function readMatrix({ weight, transposed, sourceRow }: LinearPlan, matrix: PackedMatrix): void {
  const { outputs, rowBytes } = matrix;
  const target = matrix.region.view(0, outputs * rowBytes);
  BinaryFile.with(weight.path, (file) => {
    if (transposed) {
      copyColumns(file.read(weight.offset, bytesOf(weight)), weight.shape[1]!, matrix, sourceRow);
    } else if (sourceRow) {
      const stored = file.read(weight.offset, bytesOf(weight));
      for (let row = 0; row < outputs; row++)
        stored.copy(target, row * rowBytes, sourceRow(row) * rowBytes, (sourceRow(row) + 1) * rowBytes);
    } else {
      file.readInto(target, weight.offset);
    }
  });
}

function copyColumns(
  stored: Buffer<ArrayBuffer>,
  columns: number,
  matrix: PackedMatrix,
  sourceRow: LinearPlan['sourceRow'],
): void {
  const { outputs, inputs, region } = matrix;
  const elements = (buffer: ArrayBufferLike, offset: number, count: number): Uint32Array | Uint16Array =>
    matrix.type.blockBytes === 4 ? new Uint32Array(buffer, offset, count) : new Uint16Array(buffer, offset, count);
  const from = elements(stored.buffer, stored.byteOffset, columns * inputs);
  const to = elements(region.bank.buffer, region.address, outputs * inputs);
  for (let row = 0; row < outputs; row++) {
    const column = sourceRow?.(row) ?? row;
    for (let input = 0; input < inputs; input++) to[row * inputs + input] = from[input * columns + column]!;
  }
}

/** GGUF holds Llama 3's RoPE scaling as one divisor per frequency. */
function withRopeDivisors({ config, tensors }: Checkpoint): ModelConfig {
  const stored = tensors.get(ROPE_DIVISORS);
  if (!stored) return config;
  const divisors = readVector(stored);
  const rope = config.layers[0]!.rope!.map((frequency, pair) => frequency / divisors[pair]!);
  return { ...config, layers: config.layers.map((layer) => ({ ...layer, rope })) };
}
