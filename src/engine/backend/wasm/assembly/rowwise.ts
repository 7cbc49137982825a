// The decoder's small steps, in place.

import { Simd } from './simd';

/** a += b */
export function add(_task: usize, _scratch: usize, a: usize, b: usize, count: usize): void {
  const end = a + (count << 2);
  for (; a + 16 <= end; a += 16, b += 16) v128.store(a, f32x4.add(v128.load(a), v128.load(b)));
  for (; a < end; a += 4, b += 4) store<f32>(a, load<f32>(a) + load<f32>(b));
}

/** RMS norm over each run of `width` values; with `centre`, layer norm. A `bias` of 0 means none. */
export function normalise(
  _task: usize,
  _scratch: usize,
  x: usize,
  rows: usize,
  width: usize,
  weight: usize,
  bias: usize,
  centre: bool,
  epsilon: f64,
): void {
  const bytes = width << 2;
  const whole = bytes & ~15;
  for (const end = x + rows * bytes; x < end; x += bytes) {
    let mean: f32 = 0;
    if (centre) {
      let sum: f64 = 0;
      for (let i: usize = 0; i < bytes; i += 4) sum += <f64>load<f32>(x + i);
      mean = <f32>(sum / <f64>width);
    }
    const means = f32x4.splat(mean);
    let lanes = f32x4.splat(0);
    for (let i: usize = 0; i < whole; i += 16) {
      const centred = f32x4.sub(v128.load(x + i), means);
      lanes = Simd.madd(centred, centred, lanes);
    }
    let squares = Simd.sum(lanes);
    for (let i = whole; i < bytes; i += 4) squares += (load<f32>(x + i) - mean) * (load<f32>(x + i) - mean);
    const scale = <f32>(1 / Math.sqrt(<f64>squares / <f64>width + epsilon));
    for (let i: usize = 0; i < whole; i += 16) {
      const y = f32x4.mul(f32x4.mul(f32x4.sub(v128.load(x + i), means), f32x4.splat(scale)), v128.load(weight + i));
      v128.store(x + i, bias ? f32x4.add(y, v128.load(bias + i)) : y);
    }
    for (let i = whole; i < bytes; i += 4) {
      store<f32>(x + i, (load<f32>(x + i) - mean) * scale * load<f32>(weight + i) + (bias ? load<f32>(bias + i) : 0));
    }
  }
}

/** Rotates dimension i with dimension i + `pairs` in every head. `cos` and `sin` are [rows x pairs]. */
export function rotate(
  _task: usize,
  _scratch: usize,
  x: usize,
  rows: usize,
  heads: usize,
  headDim: usize,
  pairs: usize,
  cos: usize,
  sin: usize,
): void {
  const half = pairs << 2;
  for (let row: usize = 0; row < rows; row++, cos += half, sin += half) {
    for (let head: usize = 0; head < heads; head++, x += headDim << 2) {
      for (let i: usize = 0; i < half; i += 4) {
        const a = load<f32>(x + i);
        const b = load<f32>(x + half + i);
        store<f32>(x + i, a * load<f32>(cos + i) - b * load<f32>(sin + i));
        store<f32>(x + half + i, b * load<f32>(cos + i) + a * load<f32>(sin + i));
      }
    }
  }
}

enum Activation {
  Silu,
  GeluTanh,
  Gelu,
  Relu,
}

class Curve {
  @inline static exp(x: v128): v128 {
    return Simd.exp(f32x4.pmin(f32x4.pmax(x, f32x4.splat(-60)), f32x4.splat(60)));
  }

  /** x * sigmoid(z) */
  @inline static gated(x: v128, z: v128): v128 {
    return f32x4.div(x, f32x4.add(f32x4.splat(1), Curve.exp(f32x4.neg(z))));
  }

  /** x * Phi(x), with erfc from Abramowitz and Stegun 7.1.26 (error under 1.5e-7). */
  @inline static gelu(x: v128): v128 {
    const one = f32x4.splat(1);
    const z = f32x4.mul(f32x4.abs(x), f32x4.splat(<f32>Math.SQRT1_2));
    const t = f32x4.div(one, Simd.madd(z, f32x4.splat(0.3275911), one));
    let p = Simd.madd(t, f32x4.splat(1.061405429), f32x4.splat(-1.453152027));
    p = Simd.madd(p, t, f32x4.splat(1.421413741));
    p = Simd.madd(p, t, f32x4.splat(-0.284496736));
    p = Simd.madd(p, t, f32x4.splat(0.254829592));
    const tail = f32x4.mul(f32x4.mul(f32x4.mul(p, t), f32x4.splat(0.5)), Curve.exp(f32x4.neg(f32x4.mul(z, z))));
    return f32x4.mul(x, v128.bitselect(tail, f32x4.sub(one, tail), f32x4.lt(x, f32x4.splat(0))));
  }
}

/** x = activation(x), times `up` unless that is 0. Task t takes `perTask` values, a multiple of 4. */
export function activate(
  task: usize,
  _scratch: usize,
  kind: Activation,
  x: usize,
  up: usize,
  count: usize,
  perTask: usize,
): void {
  const end = min((task + 1) * perTask, count) << 2;
  for (let i = (task * perTask) << 2; i < end; i += 16) {
    const v = v128.load(x + i);
    let y = f32x4.max(v, f32x4.splat(0));
    if (kind == Activation.Silu) {
      y = Curve.gated(v, v);
    } else if (kind == Activation.GeluTanh) {
      // (1 + tanh u) / 2 = sigmoid(2u), and 1.5957... = 2 sqrt(2 / pi)
      const cubic = Simd.madd(f32x4.mul(f32x4.mul(v, v), v), f32x4.splat(0.044715), v);
      y = Curve.gated(v, f32x4.mul(cubic, f32x4.splat(1.5957691216057308)));
    } else if (kind == Activation.Gelu) {
      y = Curve.gelu(v);
    }
    v128.store(x + i, up ? f32x4.mul(y, v128.load(up + i)) : y);
  }
}
