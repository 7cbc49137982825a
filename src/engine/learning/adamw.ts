// AdamW over named arrays. One plain loop is faster than tfjs's optimisers, which also have no decay or schedule.

import * as tf from '@tensorflow/tfjs-core';
import '@tensorflow/tfjs-core/dist/register_all_gradients';
import { wrapAsTensor } from '../backend/tfjs/runtime';
import { threads } from '../backend/wasm/heap';
import { dot, sum } from '../core/numbers';

export interface Learnable {
  values: Float32Array;
  rows: number;
  /** Leave it out of weight decay. */
  undecayed?: boolean;
}

export type Tensors = Record<string, tf.Tensor2D>;

export interface AdamOptions {
  decay?: number;
  secondBeta?: number;
  /** The largest length that all gradients together may have. */
  clip?: number;
}

/** What a run needs to go on later. */
export interface AdamState {
  steps: number;
  slots: Record<'values' | 'first' | 'second', Float32Array>[];
}

/** A linear rise over the share `warmUp` of the steps, then a cosine down to `floor`. `done` runs from 0 to 1. */
export function schedule(done: number, warmUp: number, floor = 0): number {
  if (done < warmUp) return done / warmUp;
  return floor + ((1 - floor) * (1 + Math.cos((Math.PI * (done - warmUp)) / (1 - warmUp)))) / 2;
}

function update(
  { values, first, second }: AdamState['slots'][number],
  gradient: Float32Array,
  shrink: number,
  secondBeta: number,
  length: number,
  floor: number,
  kept: number,
): void {
  for (let i = 0; i < values.length; i++) {
    const own = shrink * gradient[i]!;
    const mean = (first[i] = 0.9 * first[i]! + 0.1 * own);
    const square = (second[i] = secondBeta * second[i]! + (1 - secondBeta) * own * own);
    values[i] = kept * values[i]! - (length * mean) / (Math.sqrt(square) + floor);
  }
}

/** Changes the arrays of `weights` in place. */
export class AdamW {
  readonly state: AdamState;

  constructor(
    readonly weights: Record<string, Learnable>,
    private readonly options: AdamOptions = {},
  ) {
    const zeros = ({ length }: Float32Array): Float32Array => new Float32Array(length);
    const slots = Object.values(weights).map(({ values }) => ({ values, first: zeros(values), second: zeros(values) }));
    this.state = { steps: 0, slots };
  }

  restore({ steps, slots }: AdamState): void {
    this.state.steps = steps;
    this.state.slots.forEach((slot, index) => {
      for (const part of ['values', 'first', 'second'] as const) slot[part].set(slots[index]![part]);
    });
  }

  /** Returns the loss before the step. A loss or gradient that is not finite changes nothing, and gives NaN. */
  step(rate: number, loss: (weights: Tensors) => tf.Scalar): number {
    const { decay = 0, secondBeta = 0.999, clip = Infinity } = this.options;
    const entries = Object.entries(this.weights);
    threads().spinWait = false;
    let [value, gradients] = [NaN, [] as Float32Array[]];
    tf.tidy(() => {
      const result = tf.valueAndGrads((...tensors) =>
        loss(Object.fromEntries(entries.map(([name], at) => [name, tensors[at] as tf.Tensor2D]))),
      )(entries.map(([, { values, rows }]) => wrapAsTensor(values, rows)));
      [value, gradients] = [
        result.value.dataSync()[0]!,
        result.grads.map((gradient) => gradient.dataSync<'float32'>()),
      ];
    });
    const length = Math.sqrt(sum(gradients.map((gradient) => dot(gradient, gradient))));
    if (!Number.isFinite(value + length)) return NaN;
    const shrink = length > clip ? clip / length : 1;
    const steps = ++this.state.steps;
    // The two corrections for starting at zero fold into the step's length and the floor under the root.
    const root = Math.sqrt(1 - secondBeta ** steps);
    this.state.slots.forEach((slot, at) => {
      const kept = entries[at]![1].undecayed ? 1 : 1 - rate * decay;
      update(slot, gradients[at]!, shrink, secondBeta, (rate * root) / (1 - 0.9 ** steps), 1e-8 * root, kept);
    });
    return value;
  }

  snapshot(): Record<string, Float32Array> {
    return Object.fromEntries(Object.entries(this.weights).map(([name, { values }]) => [name, values.slice()]));
  }
}

/** The weights as tensors, outside training. Call it inside `tf.tidy`. */
export function tensorsOf(weights: Record<string, Learnable>): Tensors {
  return Object.fromEntries(
    Object.entries(weights).map(([name, { values, rows }]) => [name, wrapAsTensor(values, rows)]),
  );
}
