import type { Tensor2D } from '@tensorflow/tfjs-core';
import type { QuantisedMatrix } from './wasm/quantised-matrix';

export const ACTIVATIONS = ['silu', 'gelu-tanh', 'gelu', 'relu'] as const;
export type ActivationName = (typeof ACTIVATIONS)[number];

export interface Norm {
  weight: Float32Array;
  bias: Float32Array | undefined;
  /** Subtract the mean first: layer norm instead of RMS norm. */
  centre: boolean;
  epsilon: number;
}

/** The rotary angles of each row, [rows x pairs]. Dimension i of a head is paired with dimension i + pairs. */
export interface RopeTable {
  pairs: number;
  cos: Float32Array;
  sin: Float32Array;
}

/** The steps that the decoder is written in. Every tensor is [rows x features]; results are new tensors. */
export interface Ops {
  /** x times the transpose of rows `first` to `end` of the weights. */
  matmul(x: Tensor2D, weights: QuantisedMatrix, first: number, end: number): Tensor2D;
  /** dy times the weights: the gradient of `matmul` with respect to x. */
  matmulTransposed(dy: Tensor2D, weights: QuantisedMatrix): Tensor2D;
  addBias(x: Tensor2D, bias: Float32Array): Tensor2D;
  add(a: Tensor2D, b: Tensor2D): Tensor2D;
  /** Normalises each run of `norm.weight.length` features: the whole row, or each head. */
  normalise(x: Tensor2D, norm: Norm): Tensor2D;
  applyRope(x: Tensor2D, table: RopeTable, headDim: number): Tensor2D;
  /** activation(x), times `up` if there is one. */
  activate(x: Tensor2D, activation: ActivationName, up?: Tensor2D): Tensor2D;
}
