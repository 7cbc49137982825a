// AdamW over named arrays. One plain loop is faster than tfjs's optimisers, which also have no weight decay or schedule.

import * as tf from '@tensorflow/tfjs-core';
import '@tensorflow/tfjs-core/dist/register_all_gradients';
import { wrapAsTensor } from '../backend/tfjs/runtime';
import { threads } from '../backend/wasm/heap';
import { dot, sum } from '../core/numbers';

export interface Parameter {
  values: Float32Array;
  rows: number;
  /** Exempt from weight decay, as norm weights and biases are. */
  noDecay?: boolean;
}

export type Tensors = Record<string, tf.Tensor2D>;

export interface AdamOptions {
  decay?: number;
  beta2?: number;
  /** Gradients are clipped to this global L2 norm. */
  clip?: number;
}

/** What a run needs to resume. Checkpoints store these keys: `first` and `second` are the moment estimates m and v. */
export interface AdamState {
  steps: number;
  slots: Record<'values' | 'first' | 'second', Float32Array>[];
}

/**
 * The learning-rate multiplier: linear warm-up, then cosine decay to `minRatio`. `progress` and `warmUp` are fractions
 * of the run.
 */
export function schedule(progress: number, warmUp: number, minRatio = 0): number {
  if (progress < warmUp) return progress / warmUp;
  return minRatio + ((1 - minRatio) * (1 + Math.cos((Math.PI * (progress - warmUp)) / (1 - warmUp)))) / 2;
}

function update(
  { values, first: m, second: v }: AdamState['slots'][number],
  gradient: Float32Array,
  clipScale: number,
  beta2: number,
  stepSize: number,
  epsilon: number,
  decayFactor: number,
): void {
  for (let i = 0; i < values.length; i++) {
    const g = clipScale * gradient[i]!;
    const mNext = (m[i] = 0.9 * m[i]! + 0.1 * g);
    const vNext = (v[i] = beta2 * v[i]! + (1 - beta2) * g * g);
    values[i] = decayFactor * values[i]! - (stepSize * mNext) / (Math.sqrt(vNext) + epsilon);
  }
}

/** Changes the arrays of `weights` in place. */
export class AdamW {
  readonly state: AdamState;

  constructor(
    readonly weights: Record<string, Parameter>,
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
  step(lr: number, loss: (weights: Tensors) => tf.Scalar): number {
    const { decay = 0, beta2 = 0.999, clip = Infinity } = this.options;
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
    const gradNorm = Math.sqrt(sum(gradients.map((gradient) => dot(gradient, gradient))));
    if (!Number.isFinite(value + gradNorm)) return NaN;
    const clipScale = gradNorm > clip ? clip / gradNorm : 1;
    const steps = ++this.state.steps;
    // Bias correction of m and v, folded into the step size and epsilon.
    const vCorrection = Math.sqrt(1 - beta2 ** steps);
    this.state.slots.forEach((slot, at) => {
      const decayFactor = entries[at]![1].noDecay ? 1 : 1 - lr * decay;
      update(
        slot,
        gradients[at]!,
        clipScale,
        beta2,
        (lr * vCorrection) / (1 - 0.9 ** steps),
        1e-8 * vCorrection,
        decayFactor,
      );
    });
    return value;
  }

  snapshot(): Record<string, Float32Array> {
    return Object.fromEntries(Object.entries(this.weights).map(([name, { values }]) => [name, values.slice()]));
  }
}

/** The weights as tensors, outside training. Call it inside `tf.tidy`. */
export function tensorsOf(weights: Record<string, Parameter>): Tensors {
  return Object.fromEntries(
    Object.entries(weights).map(([name, { values, rows }]) => [name, wrapAsTensor(values, rows)]),
  );
}
