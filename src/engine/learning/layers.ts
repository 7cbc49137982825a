// Small networks of named linear layers. A weight is [inputs x outputs], and its bias is `NAME-bias`.

import * as tf from '@tensorflow/tfjs-core';
import { copyToTensor, wrapAsTensor } from '../backend/tfjs/runtime';
import type { Random } from '../core/random';
import type { StateDict } from '../formats/safetensors';
import type { Parameter, Tensors } from './adamw';

export type Shapes = Record<string, [inputs: number, outputs: number]>;

function parameterShapes(shapes: Shapes): { name: string; rows: number; inputs: number; outputs: number }[] {
  return Object.entries(shapes).flatMap(([name, [inputs, outputs]]) => [
    { name, rows: inputs, inputs, outputs },
    { name: `${name}-bias`, rows: 1, inputs, outputs },
  ]);
}

/** PyTorch's default initialisation: uniform within 1 / sqrt(inputs). */
export function initialLayers(shapes: Shapes, random: Random): Record<string, Parameter> {
  return Object.fromEntries(
    parameterShapes(shapes).map(({ name, rows, inputs, outputs }) => [
      name,
      { rows, values: Float32Array.from({ length: rows * outputs }, () => (2 * random() - 1) / Math.sqrt(inputs)) },
    ]),
  );
}

/** Call it inside `tf.tidy`. */
export function layersFrom(shapes: Shapes, parameters: StateDict): Tensors {
  return Object.fromEntries(
    parameterShapes(shapes).map(({ name, rows }) => [name, wrapAsTensor(parameters[name]!, rows)]),
  );
}

export function applyLayer(weights: Tensors, name: string, x: tf.Tensor2D): tf.Tensor2D {
  return tf.add(tf.matMul(x, weights[name]!), weights[`${name}-bias`]!);
}

/** Inverted dropout. Each mask is a slice of one long random mask, at a random offset: far cheaper than drawing every value. */
export function dropoutFrom(random: Random, p: number): (x: tf.Tensor2D) => tf.Tensor2D {
  let pool = new Float32Array(0);
  return (x) => {
    if (pool.length < 2 * x.size)
      pool = Float32Array.from({ length: 4 * x.size }, () => (random() < p ? 0 : 1 / (1 - p)));
    const start = Math.floor(random() * (pool.length - x.size));
    return tf.mul(x, copyToTensor(pool.subarray(start, start + x.size), x.shape[0]));
  };
}
