// The decoder's steps on the SIMD kernels, and the choice between those and TensorFlow's own.

import type { Tensor2D } from '@tensorflow/tfjs-core';
import { backendName, copyToTensor, peek } from './backend';
import { anyBank, threads, type Bank } from './heap';
import { ACTIVATIONS, type Ops } from './ops';
import { tensorOps } from './tensor-ops';

const ACTIVATIONS_PER_TASK = 16_384;
/** From this many rows on, libtensorflow's wide vectors outweigh the cost of expanding the weights for it. */
const NATIVE_ROWS = 48;

/** Stages a copy of x, lets `change` work on it in place, and returns the outcome as a new tensor. */
function transformed(x: Tensor2D, change: (bank: Bank, address: number) => void): Tensor2D {
  const bank = anyBank().begin();
  const address = bank.stageCopy(peek(x));
  change(bank, address);
  return copyToTensor(bank.floats(address, x.size), x.shape[0]);
}

export const kernelOps: Ops = {
  multiply: (x, weights, first, end) => copyToTensor(weights.multiply(peek(x), first, end), x.shape[0]),

  addBias: (x, bias) =>
    transformed(x, (bank, at) => {
      const staged = bank.stageCopy(bias);
      for (let row = 0; row < x.shape[0]; row++) bank.run('add', 1, at + row * bias.byteLength, staged, bias.length);
    }),

  add: (a, b) => transformed(a, (bank, at) => bank.run('add', 1, at, bank.stageCopy(peek(b)), a.size)),

  normalise: (x, { weight, bias, centre, epsilon }) =>
    transformed(x, (bank, at) => {
      const [weights, biases] = [bank.stageCopy(weight), bias ? bank.stageCopy(bias) : 0];
      bank.run('normalise', 1, at, x.size / weight.length, weight.length, weights, biases, Number(centre), epsilon);
    }),

  rotate: (x, { pairs, cos, sin }, headDim) =>
    transformed(x, (bank, at) => {
      const [rows, features] = x.shape;
      bank.run('rotate', 1, at, rows, features / headDim, headDim, pairs, bank.stageCopy(cos), bank.stageCopy(sin));
    }),

  activate: (x, activation, gain) =>
    transformed(x, (bank, at) => {
      const tasks = Math.ceil(x.size / ACTIVATIONS_PER_TASK);
      const gains = gain ? bank.stageCopy(peek(gain)) : 0;
      bank.run('activate', tasks, ACTIVATIONS.indexOf(activation), at, gains, x.size, ACTIVATIONS_PER_TASK);
    }),
};

/** Norms and rotations take TensorFlow many passes over memory, which costs more than a trip to the kernels and back. */
const nativeOps: Ops = {
  ...tensorOps,
  normalise: (x, norm) => kernelOps.normalise(x, norm),
  rotate: (x, rotation, headDim) => kernelOps.rotate(x, rotation, headDim),
};

/** The fastest way to run `rows` rows. `HEADLIGHT_KERNELS=0` forces plain TensorFlow.js operations. */
export function selectOps(rows: number): Ops {
  const fastest = backendName() === 'native' && rows >= NATIVE_ROWS ? nativeOps : kernelOps;
  const ops = process.env.HEADLIGHT_KERNELS === '0' ? tensorOps : fastest;
  threads().linger = ops === kernelOps;
  return ops;
}
