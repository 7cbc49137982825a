import type { Ops } from './ops';
import { tensorOps } from './tfjs/ops';
import { backendName } from './tfjs/runtime';
import { threads } from './wasm/heap';
import { kernelOps } from './wasm/kernel-ops';

// Chooses between the SIMD kernels and TensorFlow's own operations.

/** From this many rows on, libtensorflow's wide vectors outweigh the cost of dequantising the weights for it. */
const NATIVE_ROWS = 48;

/** Norms and rotations take TensorFlow many passes over memory, which costs more than a trip to the kernels and back. */
const nativeOps: Ops = {
  ...tensorOps,
  normalise: (x, norm) => kernelOps.normalise(x, norm),
  applyRope: (x, table, headDim) => kernelOps.applyRope(x, table, headDim),
};

/** The fastest way to run `rows` rows. `HEADLIGHT_KERNELS=0` forces plain TensorFlow.js operations. */
export function selectOps(rows: number): Ops {
  const fastest = backendName() === 'native' && rows >= NATIVE_ROWS ? nativeOps : kernelOps;
  const ops = process.env.HEADLIGHT_KERNELS === '0' ? tensorOps : fastest;
  threads().spinWait = ops === kernelOps;
  return ops;
}
