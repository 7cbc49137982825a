// Reads a checkpoint's weights into the kernels' heap, undoing the file's quirks on the way.

import * as tf from '@tensorflow/tfjs-core';
import { InputError } from '../../protocol/errors';
import type { Norm } from '../backend/ops';
import { QuantisedMatrix } from '../backend/wasm/quantised-matrix';
import { range } from '../core/numbers';
import type { Task } from '../core/task';
import { BinaryFile } from '../formats/binary-file';
import { bytesOf, elementsOf, FLOAT32, typeOf, type StoredTensor } from '../formats/tensor-types';
import { mechanismOf } from '../transformer/attention/mechanisms';
import type { ModelConfig } from '../transformer/config';
import { layerOf, type ExtraWeight, type Linear, type Network } from '../transformer/network';
import { rescaledRope } from '../transformer/rope';
import type { Checkpoint } from './checkpoint';
import type { LoraUpdate } from './lora';
import { mergeLora } from './merge-lora';
import { assembleWeights, ROPE_DIVISORS, type LinearPlan } from './weight-plan';

export async function loadWeights(checkpoint: Checkpoint, task: Task): Promise<Network> {
  const { config, quirks } = checkpoint;
  const pending: [LinearPlan, QuantisedMatrix][] = [];
  const dispose = (): void => pending.forEach(([, matrix]) => matrix.allocation.free());
  try {
    const weights = assembleWeights<Linear, Norm, ExtraWeight>(
      checkpoint,
      (plan) => {
        const matrix = new QuantisedMatrix(plan.lora ? FLOAT32 : typeOf(plan.weight), plan.outputs, plan.inputs);
        pending.push([plan, matrix]);
        const stored = plan.bias && readVector(plan.bias);
        const bias =
          stored && Float32Array.from({ length: plan.outputs }, (_, row) => stored[plan.sourceRow?.(row) ?? row]!);
        return { matrix, bias };
      },
      ({ weight, bias }) => ({
        weight: quirks.normsMinusOne ? readVector(weight).map((value) => value + 1) : readVector(weight),
        bias: bias && readVector(bias),
        centre: config.layerNorm ?? false,
        epsilon: config.epsilon,
      }),
      (tensor) => ({ values: readVector(tensor), rows: elementsOf(tensor) / tensor.shape.at(-1)! }),
    );
    for (const [done, [plan, matrix]] of pending.entries()) {
      await task.advance('Loading the model', done, pending.length);
      if (plan.lora) readWithLora(plan, plan.lora, matrix);
      else readMatrix(plan, matrix);
    }
    return withNormaliserParameters({ ...weights, config: withRopeDivisors(checkpoint), dispose }, checkpoint.path);
  } catch (error) {
    dispose();
    throw error;
  }
}

/** Computes what each layer's normaliser takes from the weights, such as a learned alpha. */
function withNormaliserParameters(network: Network, path: string): Network {
  const layers = network.config.layers.map((layer, index) => {
    const parameters = tf.tidy(() => mechanismOf(layer).parameters?.(layerOf(network, index)).arraySync());
    if (!parameters) return layer;
    if (!parameters.flat().every(Number.isFinite))
      throw new InputError(`${path} has NaN or infinity among the attention weights of layer ${index}.`);
    return { ...layer, mechanism: { ...layer.mechanism!, parameters } };
  });
  return { ...network, config: { ...network.config, layers } };
}

/** A tensor as it is stored. The caller frees it. */
export function loadMatrix(tensor: StoredTensor): QuantisedMatrix {
  const inputs = tensor.shape.at(-1)!;
  const matrix = new QuantisedMatrix(typeOf(tensor), elementsOf(tensor) / inputs, inputs);
  try {
    BinaryFile.with(tensor.path, (file) => file.readInto(matrix.allocation.view(0, bytesOf(tensor)), tensor.offset));
    return matrix;
  } catch (error) {
    matrix.allocation.free();
    throw error;
  }
}

export function readVector(tensor: StoredTensor): Float32Array {
  const matrix = loadMatrix(tensor);
  try {
    return matrix.gather(range(matrix.outputs));
  } finally {
    matrix.allocation.free();
  }
}

function readMatrix({ weight, transposed, sourceRow }: LinearPlan, matrix: QuantisedMatrix): void {
  const { outputs, rowBytes } = matrix;
  const target = matrix.allocation.view(0, outputs * rowBytes);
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

function readWithLora(plan: LinearPlan, lora: LoraUpdate, merged: QuantisedMatrix): void {
  const base = new QuantisedMatrix(typeOf(plan.weight), plan.outputs, plan.inputs);
  try {
    readMatrix(plan, base);
    mergeLora(plan, lora, [base, merged], readVector);
  } finally {
    base.allocation.free();
  }
}

function copyColumns(
  stored: Buffer<ArrayBuffer>,
  columns: number,
  matrix: QuantisedMatrix,
  sourceRow: LinearPlan['sourceRow'],
): void {
  const { outputs, inputs, allocation } = matrix;
  const elements = (buffer: ArrayBufferLike, offset: number, count: number): Uint32Array | Uint16Array =>
    matrix.type.blockBytes === 4 ? new Uint32Array(buffer, offset, count) : new Uint16Array(buffer, offset, count);
  const from = elements(stored.buffer, stored.byteOffset, columns * inputs);
  const to = elements(allocation.arena.buffer, allocation.address, outputs * inputs);
  for (let row = 0; row < outputs; row++) {
    const column = sourceRow?.(row) ?? row;
    for (let input = 0; input < inputs; input++) to[row * inputs + input] = from[input * columns + column]!;
  }
}

function withRopeDivisors({ config, tensors }: Checkpoint): ModelConfig {
  const stored = ROPE_DIVISORS.map((name) => tensors.get(name)).find(Boolean);
  if (!stored) return config;
  const divisors = readVector(stored);
  const rope = rescaledRope(config.layers[0]!.rope!, (frequency, pair) => frequency / divisors[pair]!);
  return { ...config, layers: config.layers.map((layer) => ({ ...layer, rope })) };
}
