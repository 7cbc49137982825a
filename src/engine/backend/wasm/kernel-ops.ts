// The decoder's steps on the SIMD kernels, and the choice between those and TensorFlow's own.

import type { Tensor2D } from '@tensorflow/tfjs-core';
import { ACTIVATIONS, type Ops } from '../ops';
import { copyToTensor, viewOf } from '../tfjs/runtime';
import { anyArena, type Arena } from './heap';

const ACTIVATIONS_PER_TASK = 16_384;

/** Stages a copy of x, lets `change` work on it in place, and returns the outcome as a new tensor. */
function transformed(x: Tensor2D, change: (arena: Arena, address: number) => void): Tensor2D {
  const arena = anyArena().begin();
  const address = arena.stageCopy(viewOf(x));
  change(arena, address);
  return copyToTensor(arena.floats(address, x.size), x.shape[0]);
}

export const kernelOps: Ops = {
  matmul: (x, weights, first, end) => copyToTensor(weights.matmul(viewOf(x), first, end), x.shape[0]),

  matmulTransposed: (dy, weights) => copyToTensor(weights.matmulTransposed(viewOf(dy)), dy.shape[0]),

  addBias: (x, bias) =>
    transformed(x, (arena, at) => {
      const staged = arena.stageCopy(bias);
      for (let row = 0; row < x.shape[0]; row++) arena.run('add', 1, at + row * bias.byteLength, staged, bias.length);
    }),

  add: (a, b) => transformed(a, (arena, at) => arena.run('add', 1, at, arena.stageCopy(viewOf(b)), a.size)),

  normalise: (x, { weight, bias, centre, epsilon }) =>
    transformed(x, (arena, at) => {
      const [weights, biases] = [arena.stageCopy(weight), bias ? arena.stageCopy(bias) : 0];
      arena.run('normalise', 1, at, x.size / weight.length, weight.length, weights, biases, Number(centre), epsilon);
    }),

  applyRope: (x, { pairs, cos, sin }, headDim) =>
    transformed(x, (arena, at) => {
      const [rows, features] = x.shape;
      arena.run('rotate', 1, at, rows, features / headDim, headDim, pairs, arena.stageCopy(cos), arena.stageCopy(sin));
    }),

  activate: (x, activation, up) =>
    transformed(x, (arena, at) => {
      const tasks = Math.ceil(x.size / ACTIVATIONS_PER_TASK);
      const ups = up ? arena.stageCopy(viewOf(up)) : 0;
      arena.run('activate', tasks, ACTIVATIONS.indexOf(activation), at, ups, x.size, ACTIVATIONS_PER_TASK);
    }),
};
