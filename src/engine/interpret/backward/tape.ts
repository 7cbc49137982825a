// Records one block's steps as it runs, and takes a gradient back through them. Weights stay packed, and get no gradient.

import type { Tensor2D } from '@tensorflow/tfjs-core';
import type { ActivationName, Norm, Ops, RopeTable } from '../../backend/ops';
import { computeValues, viewOf, wrapAsTensor } from '../../backend/tfjs/runtime';
import type { BlockOps } from '../../transformer/block';
import { linear } from '../../transformer/decoder';
import type { Linear } from '../../transformer/network';
import { addInto, product } from './arrays';
import { normBackward, slopesOf, type Rules } from './rules';

/** From the output's gradient, which it may change, to one array of its own for each input. */
type Backward = (dy: Float32Array) => Float32Array[];

/** Use it inside one `tf.tidy`, which keeps the recorded tensors alive. */
export class Tape implements BlockOps<Linear, Norm> {
  private readonly steps: { output: Tensor2D; inputs: Tensor2D[]; backward: Backward }[] = [];

  constructor(
    private readonly ops: Ops,
    private readonly rules: Rules,
  ) {}

  /** `output` may be the input itself, as at a hook point. */
  record(output: Tensor2D, inputs: Tensor2D[], backward: Backward): Tensor2D {
    this.steps.push({ output, inputs, backward });
    return output;
  }

  gradient(output: Tensor2D, dOutput: Float32Array, input: Tensor2D): Float32Array {
    const gradients = new Map([[output, dOutput]]);
    for (const step of this.steps.toReversed()) {
      const dy = gradients.get(step.output);
      if (!dy) throw new Error('A step of the block is not on the tape.');
      gradients.delete(step.output);
      step.backward(dy).forEach((dx, at) => {
        const earlier = gradients.get(step.inputs[at]!);
        if (earlier) addInto(earlier, dx);
        else gradients.set(step.inputs[at]!, dx);
      });
    }
    return gradients.get(input)!;
  }

  linear(x: Tensor2D, weights: Linear): Tensor2D {
    return this.record(linear(this.ops, x, weights), [x], (dy) => [
      computeValues(() => this.ops.matmulTransposed(wrapAsTensor(dy, x.shape[0]), weights.matrix)),
    ]);
  }

  add(a: Tensor2D, b: Tensor2D): Tensor2D {
    return this.record(this.ops.add(a, b), [a, b], (dy) => [dy, dy.slice()]);
  }

  normalise(x: Tensor2D, norm: Norm): Tensor2D {
    return this.recordNorm(this.ops.normalise(x, norm), x, norm);
  }

  /** For a norm that was computed elsewhere. */
  recordNorm(output: Tensor2D, x: Tensor2D, norm: Norm): Tensor2D {
    return this.record(output, [x], (dy) => [normBackward(viewOf(x), dy, norm, this.rules.linearised)]);
  }

  applyRope(x: Tensor2D, table: RopeTable, headDim: number): Tensor2D {
    return this.record(this.ops.applyRope(x, table, headDim), [x], (dy) => {
      const inverse = { ...table, sin: table.sin.map((value) => -value) };
      return [computeValues(() => this.ops.applyRope(wrapAsTensor(dy, x.shape[0]), inverse, headDim))];
    });
  }

  activate(x: Tensor2D, name: ActivationName, up?: Tensor2D): Tensor2D {
    const output = this.ops.activate(x, name, up);
    return this.record(output, up ? [x, up] : [x], (dy) => {
      const { linearised } = this.rules;
      const ungated = up ? computeValues(() => this.ops.activate(x, name)) : viewOf(output);
      const dx = product(dy, slopesOf(name, viewOf(x), ungated, linearised));
      const share = linearised ? 1 / 2 : 1;
      return up ? [product(dx, viewOf(up), share), product(dy, ungated, share)] : [dx];
    });
  }
}
