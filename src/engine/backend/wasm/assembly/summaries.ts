// Reductions of one row of hidden state or of logits to the few numbers that a trace keeps.

import { largest, Simd } from './simd';

/**
 * Writes the `keep` largest values (largest magnitudes, with `absolute`) as float64 pairs of index and value, in
 * descending order. The earlier index wins a tie, and places that stay unfilled have index -1.
 */
function top(x: usize, count: usize, absolute: bool, keep: usize, to: usize): void {
  for (let place: usize = 0; place < keep; place++) store<f64>(to + (place << 4), -1);
  let filled: usize = 0;
  let bar: f32 = -Infinity;
  for (let i: usize = 0; i < count; i++) {
    if ((i & 3) == 0 && i + 4 <= count) {
      const four = v128.load(x + (i << 2));
      if (!v128.any_true(f32x4.gt(absolute ? f32x4.abs(four) : four, f32x4.splat(bar)))) {
        i += 3;
        continue;
      }
    }
    const value = load<f32>(x + (i << 2));
    const key = absolute ? abs(value) : value;
    if (!(key > bar)) continue;
    if (filled < keep) filled++;
    let at = to + ((filled - 1) << 4);
    for (; at > to && keyAt(at - 16, absolute) < key; at -= 16) v128.store(at, v128.load(at - 16));
    store<f64>(at, <f64>i);
    store<f64>(at, <f64>value, 8);
    if (filled == keep) bar = keyAt(to + ((keep - 1) << 4), absolute);
  }
}

function keyAt(pair: usize, absolute: bool): f32 {
  const value = <f32>load<f64>(pair, 8);
  return absolute ? abs(value) : value;
}

/** The lower median of the magnitudes, found bit by bit: non-negative floats order like their bit patterns. */
function medianMagnitude(x: usize, count: usize, scratch: usize): f32 {
  const end = scratch + (count << 2);
  for (let i: usize = 0; i < count << 2; i += 16) v128.store(scratch + i, f32x4.abs(v128.load(x + i)));
  for (let i: usize = 0; i < 64; i += 16) v128.store(end + i, i32x4.splat(i32.MAX_VALUE));
  let found: i32 = 0;
  for (let bit: i32 = 1 << 30; bit; bit >>= 1) {
    const trial = i32x4.splat(found | bit);
    let below = i32x4.splat(0);
    for (let at = scratch; at < end; at += 64) {
      const first = i32x4.add(i32x4.lt_s(v128.load(at), trial), i32x4.lt_s(v128.load(at, 16), trial));
      const second = i32x4.add(i32x4.lt_s(v128.load(at, 32), trial), i32x4.lt_s(v128.load(at, 48), trial));
      below = i32x4.sub(below, i32x4.add(first, second));
    }
    if (<usize>Simd.count(below) <= (count - 1) >> 1) found |= bit;
  }
  return reinterpret<f32>(found);
}

/** Task t writes for row t, as float64: the sums of x, x^2, x^3 and x^4; min; max; median magnitude; the top pairs. */
export function summariseResidual(task: usize, scratch: usize, x: usize, width: usize, keep: usize, to: usize): void {
  x += (task * width) << 2;
  to += task * (56 + (keep << 4));
  let s1: f64 = 0, s2: f64 = 0, s3: f64 = 0, s4: f64 = 0; // prettier-ignore
  let lowest = v128.load32_splat(x);
  for (let i: usize = 0; i < width << 2; i += 4) {
    const value = <f64>load<f32>(x + i);
    const square = value * value;
    s1 += value;
    s2 += square;
    s3 += square * value;
    s4 += square * square;
    lowest = f32x4.pmin(lowest, v128.load32_splat(x + i));
  }
  store<f64>(to, s1);
  store<f64>(to, s2, 8);
  store<f64>(to, s3, 16);
  store<f64>(to, s4, 24);
  store<f64>(to, <f64>f32x4.extract_lane(lowest, 0), 32);
  store<f64>(to, <f64>f32x4.extract_lane(largest(x, width), 0), 40);
  store<f64>(to, <f64>medianMagnitude(x, width, scratch), 48);
  top(x, width, true, keep, to + 56);
}

/** Task t writes for row t, as float64, with z = logit - max: max; sum of e^z; sum of z e^z; the top pairs. */
export function summariseLogits(task: usize, _scratch: usize, x: usize, width: usize, keep: usize, to: usize): void {
  x += (task * width) << 2;
  to += task * (24 + (keep << 4));
  const peak = largest(x, width);
  const floor = f32x4.splat(-60);
  const end = x + (width << 2);
  let sum: f64 = 0;
  let weighted: f64 = 0;
  let at = x;
  while (at + 16 <= end) {
    // Short float32 runs, added up in float64: one large term would otherwise swallow a long tail of small ones.
    let sums = f32x4.splat(0);
    let weights = sums;
    for (const stop = min(at + 1024, end); at + 16 <= stop; at += 16) {
      const z = f32x4.pmax(f32x4.sub(v128.load(at), peak), floor);
      const e = Simd.exp(z);
      sums = f32x4.add(sums, e);
      weights = Simd.madd(z, e, weights);
    }
    sum += <f64>Simd.sum(sums);
    weighted += <f64>Simd.sum(weights);
  }
  for (; at < end; at += 4) {
    const z = f32x4.pmax(f32x4.sub(v128.load32_splat(at), peak), floor);
    const e = <f64>f32x4.extract_lane(Simd.exp(z), 0);
    sum += e;
    weighted += e * <f64>f32x4.extract_lane(z, 0);
  }
  store<f64>(to, <f64>f32x4.extract_lane(peak, 0));
  store<f64>(to, sum, 8);
  store<f64>(to, weighted, 16);
  top(x, width, false, keep, to + 24);
}
