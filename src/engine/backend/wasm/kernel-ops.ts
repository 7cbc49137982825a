// The decoder's steps on the SIMD kernels, and the choice between those and TensorFlow's own.

import type { Tensor2D } from '@tensorflow/tfjs-core';
import { ACTIVATIONS, type Ops } from '../ops';
import { copyToTensor, viewOf } from '../tfjs/runtime';
import { anyArena, type Arena } from './heap';

const ACTIVATIONS_PER_TASK = 16_384;

/** Stages a copy of x, lets `change` work on it in place, and returns the outcome as a new tensor. */
function transformed(x: Tensor2D, change: (bank: Arena, address: number) => void): Tensor2D {
  const bank = anyArena().begin();
  const address = bank.stageCopy(viewOf(x));
  change(bank, address);
  return copyToTensor(bank.floats(address, x.size), x.shape[0]);
}

export const kernelOps: Ops = {
  matmul: (x, weights, first, end) => copyToTensor(weights.matmul(viewOf(x), first, end), x.shape[0]),

  addBias: (x, bias) =>
    transformed(x, (bank, at) => {
      const staged = bank.stageCopy(bias);
      for (let row = 0; row < x.shape[0]; row++) bank.run('add', 1, at + row * bias.byteLength, staged, bias.length);
    }),

  add: (a, b) => transformed(a, (bank, at) => bank.run('add', 1, at, bank.stageCopy(viewOf(b)), a.size)),

  normalise: (x, { weight, bias, centre, epsilon }) =>
    transformed(x, (bank, at) => {
      const [weights, biases] = [bank.stageCopy(weight), bias ? bank.stageCopy(bias) : 0];
      bank.run('normalise', 1, at, x.size / weight.length, weight.length, weights, biases, Number(centre), epsilon);
    }),

  applyRope: (x, { pairs, cos, sin }, headDim) =>
    transformed(x, (bank, at) => {
      const [rows, features] = x.shape;
      bank.run('rotate', 1, at, rows, features / headDim, headDim, pairs, bank.stageCopy(cos), bank.stageCopy(sin));
    }),

  activate: (x, activation, gain) =>
    transformed(x, (bank, at) => {
      const tasks = Math.ceil(x.size / ACTIVATIONS_PER_TASK);
      const gains = gain ? bank.stageCopy(viewOf(gain)) : 0;
      bank.run('activate', tasks, ACTIVATIONS.indexOf(activation), at, gains, x.size, ACTIVATIONS_PER_TASK);
    }),
};
