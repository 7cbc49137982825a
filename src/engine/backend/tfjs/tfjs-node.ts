// Loads tfjs-node's backend and kernels on top of the tfjs-core that is bundled here.

import * as tf from '@tensorflow/tfjs-core';
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { nativeEngine } from '../../../platform/paths';

interface BackendModule {
  NodeJSKernelBackend: new (binding: unknown, packageName: string) => tf.KernelBackend;
}

export const NATIVE_NAME = 'tensorflow';

export function isNativeInstalled(): boolean {
  return existsSync(nativeEngine().binding);
}

export function registerNative(): void {
  const { module, binding } = nativeEngine();
  const load = createRequire(join(module, 'package.json'));
  // oneDNN multiplies by a transposed matrix, which is how weights are stored, about 1.4 times as fast.
  process.env.TF_ENABLE_ONEDNN_OPTS ??= '1';
  process.env.TF_CPP_MIN_LOG_LEVEL ??= '3';
  // tfjs-node still calls two functions that Node 23 removed.
  Object.assign(load('node:util') as object, {
    isNullOrUndefined: (value: unknown) => value === null || value === undefined,
    isArray: Array.isArray,
  });
  // The installer leaves stand-ins for `@tensorflow/tfjs` that hand out this object, so only one tfjs is ever loaded.
  Object.assign(globalThis, { [Symbol.for('headlight.tfjs')]: tf });
  load('./dist/register_all_kernels.js');
  const { NodeJSKernelBackend } = load('./dist/nodejs_kernel_backend.js') as BackendModule;
  const backend = new NodeJSKernelBackend(load(binding), '@tensorflow/tfjs-node');
  tf.registerBackend(NATIVE_NAME, () => backend);
}
