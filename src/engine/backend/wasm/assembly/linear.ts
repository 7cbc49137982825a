// y[rows x outputs] = x[rows x inputs] W^T, with W [outputs x inputs] left as stored.

import { expandRange, isQuantised, suitsIntegers, Type, walk } from './blocks';
import { FloatDot, IntegerDot, prepare, PREPARED_BYTES } from './runs';
import { Simd } from './simd';
import { tile } from './tile';
import { copyTransposed } from './transpose';

/** Task t expands `perTask` rows of W to float32. */
export function dequantise(
  task: usize,
  _scratch: usize,
  type: Type,
  weights: usize,
  rowBytes: usize,
  inputs: usize,
  outputs: usize,
  perTask: usize,
  to: usize,
): void {
  const first = task * perTask;
  const last = min(first + perTask, outputs);
  expandRange(type, weights + first * rowBytes, weights + last * rowBytes, to + ((first * inputs) << 2));
}

/** Lays `count` inputs out for products with weights of this type. */
export function prepareRows(_task: usize, _scratch: usize, type: Type, x: usize, count: usize, to: usize): void {
  for (const end = x + (count << 2); x < end; x += 128, to += PREPARED_BYTES) prepare(x, to, suitsIntegers(type));
}

/** For a few rows: task t takes `perTask` outputs straight from the packed bytes. `x` is prepared if W is quantised. */
export function multiplyRows(
  task: usize,
  scratch: usize,
  type: Type,
  weights: usize,
  rowBytes: usize,
  inputs: usize,
  outputs: usize,
  perTask: usize,
  x: usize,
  rows: usize,
  y: usize,
): void {
  const preparedBytes = (inputs >> 5) * PREPARED_BYTES;
  const first = task * perTask;
  const count = min(perTask, outputs - first);
  weights += first * rowBytes;
  for (let row: usize = 0; row < rows; row++) {
    const to = y + ((row * outputs + first) << 2);
    if (!isQuantised(type))
      floatProducts(type, weights, rowBytes, count, x + ((row * inputs) << 2), inputs, to, scratch);
    else if (suitsIntegers(type))
      packedProducts<IntegerDot>(type, weights, rowBytes, count, x + row * preparedBytes, to);
    else packedProducts<FloatDot>(type, weights, rowBytes, count, x + row * preparedBytes, to);
  }
}

/** Goes through four stretches of rows in turn: memory delivers several streams faster than one. */
function packedProducts<Use>(type: Type, weights: usize, rowBytes: usize, count: usize, x: usize, to: usize): void {
  for (let first: usize = 0, stretch = (count + 3) >> 2; first < stretch; first++) {
    for (let row = first; row < count; row += stretch) {
      const from = weights + row * rowBytes;
      store<f32>(to + (row << 2), Simd.sum(walk<Use>(type, from, from + rowBytes, x)));
    }
  }
}

function floatProducts(
  type: Type,
  from: usize,
  rowBytes: usize,
  count: usize,
  x: usize,
  inputs: usize,
  to: usize,
  scratch: usize,
): void {
  for (const end = to + (count << 2); to < end; to += 4, from += rowBytes) {
    if (type != Type.F32) expandRange(type, from, from + rowBytes, scratch);
    store<f32>(to, dot(type == Type.F32 ? from : scratch, x, inputs));
  }
}

/** Task t transposes rows 8t to 8t + 7 of x into a panel [inputs x 8]; missing rows become zeros. */
export function packPanel(task: usize, _scratch: usize, x: usize, rows: usize, inputs: usize, to: usize): void {
  const stride = inputs << 2;
  const present = min<usize>(8, rows - (task << 3));
  x += (task << 3) * stride;
  to += (task << 3) * stride;
  if (present < 8) memory.fill(to, 0, stride << 3);
  copyTransposed(x, stride, present, inputs, to, 32);
}

/** For many rows: task t expands `perTask` outputs (a multiple of 4) once, and passes every panel of x over them. */
export function multiplyPanels(
  task: usize,
  scratch: usize,
  type: Type,
  weights: usize,
  rowBytes: usize,
  inputs: usize,
  outputs: usize,
  perTask: usize,
  panels: usize,
  rows: usize,
  y: usize,
): void {
  const first = task * perTask;
  const count = min(perTask, outputs - first);
  const stride = inputs << 2;
  const products = scratch; // [perTask x 8]
  const dequantised = scratch + (perTask << 5); // [perTask x inputs]
  expandRange(type, weights + first * rowBytes, weights + (first + count) * rowBytes, dequantised);
  for (let row: usize = 0; row < rows; row += 8) {
    for (let output: usize = 0; output < count; output += 4) {
      tile(
        dequantised + output * stride,
        stride,
        panels + row * stride,
        32,
        inputs,
        products + (output << 5),
        32,
        true,
      );
    }
    copyTransposed(products, 32, count, min<usize>(8, rows - row), y + ((row * outputs + first) << 2), outputs << 2);
  }
}

/** How many rows of W are expanded at once in the backward product. */
const DEPTH: usize = 128;

/**
 * The backward product, dx = dy W. Task t takes `perTask` columns of W, which are whole blocks. dy and dx have room for
 * a multiple of 4 rows, and a row of dx for a multiple of 8 columns.
 */
export function multiplyTransposed(
  task: usize,
  scratch: usize,
  type: Type,
  weights: usize,
  rowBytes: usize,
  inputs: usize,
  outputs: usize,
  perTask: usize,
  dy: usize,
  rows: usize,
  dx: usize,
): void {
  const first = task * perTask;
  const count = min(perTask, inputs - first);
  const bytes = <usize>((<u64>rowBytes * count) / inputs);
  // The padding keeps a column's values from falling into the same few cache sets.
  const stride = (perTask + 16) << 2;
  const dyStride = outputs << 2;
  const dxStride = ((inputs + 7) & ~7) << 2;
  weights += <usize>((<u64>rowBytes * first) / inputs);
  for (let output: usize = 0; output < outputs; output += DEPTH) {
    const depth = min(DEPTH, outputs - output);
    for (let row: usize = 0; row < depth; row++, weights += rowBytes)
      expandRange(type, weights, weights + bytes, scratch + row * stride);
    for (let row: usize = 0; row < rows; row += 4) {
      const from = dy + row * dyStride + (output << 2);
      const to = dx + row * dxStride + (first << 2);
      for (let column: usize = 0; column < count << 2; column += 32)
        tile(from, dyStride, scratch + column, stride, depth, to + column, dxStride, output == 0);
    }
  }
}

function dot(a: usize, b: usize, count: usize): f32 {
  const end = a + (count << 2);
  let even = f32x4.splat(0);
  let odd = even;
  for (; a + 64 <= end; a += 64, b += 64) {
    const first = Simd.madd(v128.load(a), v128.load(b), f32x4.mul(v128.load(a, 16), v128.load(b, 16)));
    const second = Simd.madd(v128.load(a, 32), v128.load(b, 32), f32x4.mul(v128.load(a, 48), v128.load(b, 48)));
    even = f32x4.add(even, first);
    odd = f32x4.add(odd, second);
  }
  let sum = Simd.sum(f32x4.add(even, odd));
  for (; a < end; a += 4, b += 4) sum += load<f32>(a) * load<f32>(b);
  return sum;
}
