// Small networks of named linear maps. A map is [inputs x outputs], and its bias is `NAME-bias`.

import * as tf from '@tensorflow/tfjs-core';
import { copyToTensor, wrapAsTensor } from '../backend/tfjs/runtime';
import type { Random } from '../core/random';
import type { StateDict } from '../formats/safetensors';
import type { Learnable, Tensors } from './adamw';

export type Shapes = Record<string, [inputs: number, outputs: number]>;

function partsOf(shapes: Shapes): { name: string; rows: number; inputs: number; outputs: number }[] {
  return Object.entries(shapes).flatMap(([name, [inputs, outputs]]) => [
    { name, rows: inputs, inputs, outputs },
    { name: `${name}-bias`, rows: 1, inputs, outputs },
  ]);
}

/** Drawn as PyTorch draws them. */
export function initialLayers(shapes: Shapes, random: Random): Record<string, Learnable> {
  return Object.fromEntries(
    partsOf(shapes).map(({ name, rows, inputs, outputs }) => [
      name,
      { rows, values: Float32Array.from({ length: rows * outputs }, () => (2 * random() - 1) / Math.sqrt(inputs)) },
    ]),
  );
}

/** Call it inside `tf.tidy`. */
export function layersFrom(shapes: Shapes, parameters: StateDict): Tensors {
  return Object.fromEntries(partsOf(shapes).map(({ name, rows }) => [name, wrapAsTensor(parameters[name]!, rows)]));
}

export function applyLayer(weights: Tensors, name: string, x: tf.Tensor2D): tf.Tensor2D {
  return tf.add(tf.matMul(x, weights[name]!), weights[`${name}-bias`]!);
}

/** Cuts each mask from one long random one, at a random place: far cheaper than drawing every value. */
export function dropoutFrom(random: Random, share: number): (x: tf.Tensor2D) => tf.Tensor2D {
  let pool = new Float32Array(0);
  return (x) => {
    if (pool.length < 2 * x.size)
      pool = Float32Array.from({ length: 4 * x.size }, () => (random() < share ? 0 : 1 / (1 - share)));
    const start = Math.floor(random() * (pool.length - x.size));
    return tf.mul(x, copyToTensor(pool.subarray(start, start + x.size), x.shape[0]));
  };
}
