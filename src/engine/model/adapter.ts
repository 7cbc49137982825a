// A low-rank change to the final hidden states, h + (h down) up, before they become logits.

import * as tf from '@tensorflow/tfjs-core';
import { InputError } from '../../protocol/errors';
import { wrapAsTensor } from '../backend/backend';
import { AttachmentFormat } from '../formats/model-attachment';
import { identitySchema, type Identity } from './fingerprint';

export interface Adapter {
  /** [width x rank] and [rank x width] */
  down: Float32Array;
  up: Float32Array;
}

export const ADAPTER_FILES = new AttachmentFormat('adapter', 1, identitySchema, 'headlight adapter');

export function openAdapter(path: string, identity: Identity): Adapter {
  ADAPTER_FILES.find(identity, path);
  const { down, up } = ADAPTER_FILES.read(path).parameters;
  if (!down?.length || down.length !== up?.length || down.length % identity.model.width !== 0)
    throw new InputError(`The adapter ${path} is damaged: its weights do not fit the model's width.`);
  return { down, up };
}

export function adapt(states: tf.Tensor2D, down: tf.Tensor2D, up: tf.Tensor2D): tf.Tensor2D {
  return tf.add(states, tf.matMul(tf.matMul(states, down), up));
}

/** Call it inside `tf.tidy`. */
export function applyAdapter(states: tf.Tensor2D, { down, up }: Adapter): tf.Tensor2D {
  const width = states.shape[1];
  return adapt(states, wrapAsTensor(down, width), wrapAsTensor(up, up.length / width));
}
