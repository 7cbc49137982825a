// Chooses the TensorFlow.js backend, and moves numbers in and out of its tensors with as few copies as it allows.

import { setWasmPaths, type BackendWasm } from '@tensorflow/tfjs-backend-wasm';
import * as tf from '@tensorflow/tfjs-core';
import { sep } from 'node:path';
import { packagePath } from '../../../platform/paths';
import { InputError, messageOf } from '../../../protocol/errors';
import type { BackendName } from '../../../protocol/report';
import { transposeBeforeProducts } from './matmul-patch';
import { isNativeInstalled, NATIVE_NAME, registerNative } from './tfjs-node';

tf.enableProdMode();
setWasmPaths(packagePath('dist') + sep);
transposeBeforeProducts();

type TfjsBackend = Exclude<BackendName, 'llama'>;

let current: TfjsBackend = 'wasm';

export function backendName(): TfjsBackend {
  return current;
}

/** Switches backend. With "auto", a native backend that is installed but fails is explained in the warning returned. */
export async function useBackend(choice: TfjsBackend | 'auto'): Promise<string | undefined> {
  let warning: string | undefined;
  if (choice === 'native' && !isNativeInstalled()) {
    throw new InputError(
      'The native backend is not installed. Run "headlight install native", or use the wasm backend.',
    );
  }
  if (choice !== 'wasm' && isNativeInstalled()) {
    try {
      if (!tf.findBackendFactory(NATIVE_NAME)) registerNative();
      await activate(NATIVE_NAME);
      current = 'native';
      return undefined;
    } catch (error) {
      warning = `The native backend did not load: ${messageOf(error).split('\n')[0]}`;
      if (choice === 'native') throw new InputError(warning);
    }
  }
  await activate('wasm');
  current = 'wasm';
  return warning;
}

/** A backend can import cleanly and still fail at its first operation, so this runs one. */
async function activate(name: string): Promise<void> {
  if (!(await tf.setBackend(name))) throw new Error(`the ${name} backend did not start`);
  const product = tf.tidy(() => tf.matMul([[2, 3]], [[5], [7]]).dataSync()[0]);
  if (product !== 31) throw new Error(`the ${name} backend computes wrong products`);
}

/** A tensor's values, for reading at once: on wasm this is a view that the next tensor operation may invalidate. */
export function viewOf(tensor: tf.Tensor): Float32Array {
  if (current === 'native') return tensor.dataSync<'float32'>();
  const backend = tf.backend() as BackendWasm;
  const { HEAPU8 } = backend.wasm as unknown as { HEAPU8: Uint8Array };
  return new Float32Array(HEAPU8.buffer, backend.getMemoryOffset(tensor.dataId), tensor.size);
}

/** `tf.tidy` for an array. Returned from `tf.tidy` itself, every element would be searched for tensors, which takes seconds. */
export function computeValues(make: () => tf.Tensor): Float32Array {
  const tensor = tf.tidy(make);
  const values = tensor.dataSync<'float32'>();
  tensor.dispose();
  return values;
}

/** A tensor that is independent of `values`. The wasm backend copies them itself; tfjs-node would keep the array. */
export function copyToTensor(values: Float32Array, rows: number): tf.Tensor2D {
  return wrapAsTensor(current === 'native' ? copyOf(values) : values, rows);
}

const SLAB_FLOATS = 1 << 17;
let slab = new Float32Array(0);

/** Generation makes hundreds of small arrays for each token. Cutting them from one buffer spares the allocator. */
function copyOf(values: Float32Array): Float32Array {
  if (values.length > SLAB_FLOATS / 8) return values.slice();
  if (values.length > slab.length) slab = new Float32Array(SLAB_FLOATS);
  const copy = slab.subarray(0, values.length);
  slab = slab.subarray(values.length);
  copy.set(values);
  return copy;
}

/** A tensor that may share memory with `values`, which must not change while it lives. */
export function wrapAsTensor(values: Float32Array, rows: number): tf.Tensor2D {
  return tf.engine().makeTensor(values, [rows, values.length / rows], 'float32') as tf.Tensor2D;
}
