// Loads the WebAssembly kernels of `assembly/`, and declares how they are called.

import { readFileSync } from 'node:fs';
import { setFlagsFromString } from 'node:v8';
import { packagePath } from '../../../platform/paths';

type Weights = [type: number, weights: number, rowBytes: number, inputs: number, outputs: number, perTask: number];

/** Each kernel's arguments after the task number and the scratch address. Arrays are addresses in one arena. */
export interface KernelArguments {
  dequantise: [...Weights, to: number];
  prepareRows: [type: number, x: number, count: number, to: number];
  multiplyRows: [...Weights, x: number, rows: number, y: number];
  packPanel: [x: number, rows: number, inputs: number, to: number];
  multiplyPanels: [...Weights, panels: number, rows: number, y: number];
  multiplyTransposed: [...Weights, dy: number, rows: number, dx: number];
  add: [a: number, b: number, count: number];
  normalise: [x: number, rows: number, width: number, weight: number, bias: number, centre: number, epsilon: number];
  rotate: [x: number, rows: number, heads: number, headDim: number, pairs: number, cos: number, sin: number];
  activate: [kind: number, x: number, up: number, count: number, perTask: number];
  attend: [layer: number, first: number, end: number, tally: number, output: number];
  attentionPattern: [layer: number, firstHead: number, first: number, end: number, output: number];
  gatherMessages: [graph: number, rows: number, means: number];
  scatterMessages: [graph: number, rows: number, gradients: number, shift: number];
  summariseResidual: [x: number, width: number, keep: number, to: number];
  summariseLogits: [x: number, width: number, keep: number, to: number];
}

export type KernelName = keyof KernelArguments;
export type Kernel = (...values: number[]) => number;
export type Kernels = Record<KernelName | 'fillTables' | 'probe', Kernel>;

/** Turns `count` scores into a row of the pattern in place. Unless `statistics` is 0, writes its entropy and two sums there. */
export type NormaliserCallback = (
  memory: Float32Array,
  head: number,
  scores: number,
  secondScores: number,
  count: number,
  statistics: number,
) => void;

/** Only the main thread's instances have a `callback`. */
export function instantiate(
  module: WebAssembly.Module,
  memory: WebAssembly.Memory,
  callback?: NormaliserCallback,
): Kernels {
  const floats = new Float32Array(memory.buffer);
  const applyNormaliser = (head: number, scores: number, second: number, count: number, statistics: number): void =>
    callback?.(floats, head, scores, second, count, statistics);
  return new WebAssembly.Instance(module, { env: { memory }, attention: { log: Math.log, applyNormaliser } })
    .exports as Kernels;
}

/** Prefers the build with fused multiply-add. `HEADLIGHT_FMA=0` forces the other, whose results no CPU can change. */
export function compileKernels(): WebAssembly.Module {
  const read = (name: string): Uint8Array<ArrayBuffer> => readFileSync(packagePath('dist', name));
  if (process.env.HEADLIGHT_FMA !== '0') {
    // Node 20 has relaxed SIMD behind a flag; later versions have it on.
    if (process.versions.v8.startsWith('11.3.')) setFlagsFromString('--experimental-wasm-relaxed-simd');
    const fused = read('kernels-fma.wasm');
    if (WebAssembly.validate(fused)) {
      const module = new WebAssembly.Module(fused);
      const { probe } = instantiate(module, new WebAssembly.Memory({ initial: 1, maximum: 1, shared: true }));
      if (probe(2, 3, 5) === 11) return module;
    }
  }
  return new WebAssembly.Module(read('kernels.wasm'));
}
