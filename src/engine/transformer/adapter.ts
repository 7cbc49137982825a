// A low-rank change to the final hidden states, h + (h down) up, before they become logits.

import * as tf from '@tensorflow/tfjs-core';
import { wrapAsTensor } from '../backend/tfjs/runtime';

export interface Adapter {
  /** [width x rank] and [rank x width] */
  down: Float32Array;
  up: Float32Array;
}

export function adapt(states: tf.Tensor2D, down: tf.Tensor2D, up: tf.Tensor2D): tf.Tensor2D {
  return tf.add(states, tf.matMul(tf.matMul(states, down), up));
}

/** Call it inside `tf.tidy`. */
export function applyAdapter(states: tf.Tensor2D, { down, up }: Adapter): tf.Tensor2D {
  const width = states.shape[1];
  return adapt(states, wrapAsTensor(down, width), wrapAsTensor(up, up.length / width));
}
