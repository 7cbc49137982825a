// The wasm backend multiplies matrices with SIMD only if neither is transposed, and every gradient has one that is.
// Transposing first is far faster than its fallback.

import * as tf from '@tensorflow/tfjs-core';

/** Call it once, after the wasm backend's module has registered its kernels. */
export function transposeBeforeProducts(): void {
  const [product, transpose] = [tf.getKernel(tf.BatchMatMul, 'wasm'), tf.getKernel(tf.Transpose, 'wasm')];
  const kernelFunc: tf.KernelFunc = ({ inputs, attrs, backend }) => {
    if (inputs.a!.shape.length > 2 || inputs.b!.shape.length > 2) return product.kernelFunc({ inputs, attrs, backend });
    const copies: tf.TensorInfo[] = [];
    const upright = (x: tf.TensorInfo, isTransposed: unknown): tf.TensorInfo => {
      if (!isTransposed) return x;
      copies.push(transpose.kernelFunc({ inputs: { x }, attrs: { perm: [1, 0] }, backend }) as tf.TensorInfo);
      return copies.at(-1)!;
    };
    try {
      const [a, b] = [upright(inputs.a!, attrs?.transposeA), upright(inputs.b!, attrs?.transposeB)];
      return product.kernelFunc({ inputs: { a, b }, attrs: { transposeA: false, transposeB: false }, backend });
    } finally {
      for (const { dataId } of copies) (backend as tf.KernelBackend).disposeData(dataId);
    }
  };
  tf.unregisterKernel(tf.BatchMatMul, 'wasm');
  tf.registerKernel({ ...product, kernelFunc });
}
