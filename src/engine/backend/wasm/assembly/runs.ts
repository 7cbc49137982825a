// What can be done with runs of 16 quantised weights. The three uses are told apart by their size at compile time.

import { BYTE_0, BYTE_1, BYTE_2, ONES, SHIFTED_ONES, Simd } from './simd';
import { transpose } from './transpose';

/** Store the weights as float32. */
export type Expand = u8;
/** Multiply them with float32 inputs. */
export type FloatDot = u16;
/**
 * Multiply them with inputs rounded to 24 bits (float32's own precision, relative to the largest of each 32) and cut
 * into three signed bytes. Needs q under 32 in a `pair`, or under 64 in a `single`, or the sums would overflow.
 */
export type IntegerDot = u32;

/** A prepared row has, for each 32 inputs: 128 bytes of inputs, then the lane sums of each half and of both halves. */
export const PREPARED_BYTES: usize = 176;
const UNIT: usize = 96;
const SUMS: usize = 128;

export class Run {
  /** How far the cursor moves per 32 weights. */
  @inline static step<Use>(): usize {
    return sizeof<Use>() == sizeof<Expand>() ? 128 : PREPARED_BYTES;
  }

  /** 32 weights that share a scale and an offset. */
  @inline static pair<Use>(total: v128, first: v128, second: v128, scale: f32, offset: f32, at: usize): v128 {
    if (sizeof<Use>() == sizeof<Expand>()) {
      Run.put(first, f32x4.splat(scale), f32x4.splat(offset), at);
      Run.put(second, f32x4.splat(scale), f32x4.splat(offset), at + 64);
      return total;
    }
    let products: v128;
    if (sizeof<Use>() == sizeof<IntegerDot>()) {
      const low = i16x8.add(Simd.byteDot(v128.load(at), first), Simd.byteDot(v128.load(at, 48), second));
      const middle = i16x8.add(Simd.byteDot(v128.load(at, 16), first), Simd.byteDot(v128.load(at, 64), second));
      const high = i16x8.add(Simd.byteDot(v128.load(at, 32), first), Simd.byteDot(v128.load(at, 80), second));
      products = Run.join(low, middle, high, at);
    } else {
      products = f32x4.add(Run.floatDot(first, at), Run.floatDot(second, at + 64));
    }
    return Run.accumulate(total, products, scale, offset, v128.load(at, SUMS + 32));
  }

  /** The first (`side` 0) or second 16 of 32 weights. */
  @inline static single<Use>(total: v128, q: v128, scale: f32, offset: f32, at: usize, side: usize): v128 {
    if (sizeof<Use>() == sizeof<Expand>()) {
      Run.put(q, f32x4.splat(scale), f32x4.splat(offset), at + (side << 6));
      return total;
    }
    let products: v128;
    if (sizeof<Use>() == sizeof<IntegerDot>()) {
      const bytes = at + side * 48;
      const low = Simd.byteDot(v128.load(bytes), q);
      products = Run.join(low, Simd.byteDot(v128.load(bytes, 16), q), Simd.byteDot(v128.load(bytes, 32), q), at);
    } else {
      products = Run.floatDot(q, at + (side << 6));
    }
    return Run.accumulate(total, products, scale, offset, v128.load(at + (side << 4), SUMS));
  }

  @inline private static accumulate(total: v128, products: v128, scale: f32, offset: f32, sums: v128): v128 {
    return f32x4.add(total, Simd.madd(products, f32x4.splat(scale), f32x4.mul(f32x4.splat(offset), sums)));
  }

  @inline private static put(q: v128, scale: v128, offset: v128, at: usize): void {
    const low = i16x8.extend_low_i8x16_u(q);
    const high = i16x8.extend_high_i8x16_u(q);
    v128.store(at, Simd.madd(f32x4.convert_i32x4_s(i32x4.extend_low_i16x8_u(low)), scale, offset));
    v128.store(at, Simd.madd(f32x4.convert_i32x4_s(i32x4.extend_high_i16x8_u(low)), scale, offset), 16);
    v128.store(at, Simd.madd(f32x4.convert_i32x4_s(i32x4.extend_low_i16x8_u(high)), scale, offset), 32);
    v128.store(at, Simd.madd(f32x4.convert_i32x4_s(i32x4.extend_high_i16x8_u(high)), scale, offset), 48);
  }

  /** Bytes are masked where they lie, without shuffles; the prepared inputs are reordered and scaled to match. */
  @inline private static floatDot(q: v128, at: usize): v128 {
    let sum = f32x4.mul(f32x4.convert_i32x4_s(v128.and(q, Simd.constant(BYTE_0))), v128.load(at));
    sum = Simd.madd(f32x4.convert_i32x4_s(v128.and(q, Simd.constant(BYTE_1))), v128.load(at, 16), sum);
    sum = Simd.madd(f32x4.convert_i32x4_s(v128.and(q, Simd.constant(BYTE_2))), v128.load(at, 32), sum);
    return Simd.madd(f32x4.convert_i32x4_s(i32x4.shr_u(q, 24)), v128.load(at, 48), sum);
  }

  /** (low + 256 middle + 65536 high) times the inputs' unit. */
  @inline private static join(low: v128, middle: v128, high: v128, at: usize): v128 {
    const shifted = Simd.constant(SHIFTED_ONES);
    const lower = i32x4.add(i32x4.dot_i16x8_s(low, Simd.constant(ONES)), i32x4.dot_i16x8_s(middle, shifted));
    const whole = i32x4.add(lower, i32x4.shl(i32x4.dot_i16x8_s(high, shifted), 8));
    return f32x4.mul(f32x4.convert_i32x4_s(whole), v128.load(at, UNIT));
  }
}

/** Lays 32 inputs out for `FloatDot` or `IntegerDot`. */
export function prepare(x: usize, to: usize, integers: bool): void {
  let peak = f32x4.splat(1e-30);
  for (let i: usize = 0; i < 128; i += 16) peak = f32x4.pmax(peak, f32x4.abs(v128.load(x + i)));
  const unit = f32x4.mul(Simd.spreadMax(peak), f32x4.splat(1.0 / (127 * 65536.0)));
  for (let side: usize = 0; side < 2; side++) {
    // Transposed, lane l of vector b holds input 4l + b, whose weight is byte b of lane l.
    const at = to + (side << 6);
    transpose(x + (side << 6), 16, at, 16);
    const a = v128.load(at);
    const b = v128.load(at, 16);
    const c = v128.load(at, 32);
    const d = v128.load(at, 48);
    v128.store(to + (side << 4), f32x4.add(f32x4.add(a, b), f32x4.add(c, d)), SUMS);
    v128.store(at, f32x4.mul(b, f32x4.splat(1.0 / 256)), 16);
    v128.store(at, f32x4.mul(c, f32x4.splat(1.0 / 65536)), 32);
  }
  v128.store(to, f32x4.add(v128.load(to, SUMS), v128.load(to, SUMS + 16)), SUMS + 32);
  if (!integers) return;
  for (let i: usize = 0; i < 8; i++) {
    const rounded = i32x4.trunc_sat_f32x4_s(f32x4.nearest(f32x4.div(v128.load(x + (i << 4)), unit)));
    // Adding and then flipping the top bits of the two low bytes carries whatever makes them signed.
    const digits = v128.xor(i32x4.add(rounded, i32x4.splat(0x8080)), i32x4.splat(0x8080));
    const planes = i8x16.shuffle(digits, digits, 0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15);
    const at = to + (i >> 2) * 48 + ((i & 3) << 2);
    store<i32>(at, i32x4.extract_lane(planes, 0));
    store<i32>(at, i32x4.extract_lane(planes, 1), 16);
    store<i32>(at, i32x4.extract_lane(planes, 2), 32);
  }
  v128.store(to, unit, UNIT);
}
