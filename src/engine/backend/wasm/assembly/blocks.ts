// The layouts of ggml's tensor types. Every quantised type comes down to runs of 16 unsigned bytes q with
// weight = scale * q + offset. Each layout is written once, generic in what `runs.ts` does with those runs.

import { Expand, Run } from './runs';
import { LOW_NIBBLES, Simd } from './simd';

export enum Type {
  F32 = 0,
  F16 = 1,
  Q4_0 = 2,
  Q4_1 = 3,
  Q5_0 = 6,
  Q5_1 = 7,
  Q8_0 = 8,
  Q2_K = 10,
  Q3_K = 11,
  Q4_K = 12,
  Q5_K = 13,
  Q6_K = 14,
  IQ4_NL = 20,
  IQ4_XS = 23,
  BF16 = 30,
}

class Bits {
  /** (byte >> shift) & mask, for each byte. */
  @inline static field(bytes: v128, shift: usize, mask: v128): v128 {
    return v128.and(i16x8.shr_u(bytes, <i32>shift), mask);
  }

  @inline static low(bytes: v128): v128 {
    return v128.and(bytes, Simd.constant(LOW_NIBBLES));
  }

  @inline static high(bytes: v128): v128 {
    return Bits.field(bytes, 4, Simd.constant(LOW_NIBBLES));
  }

  /** 16 in byte i where bit i of the 16 bits at `at` is set. */
  @inline static fifthBits(at: usize): v128 {
    const bits = v128.load16_splat(at);
    const spread = i8x16.shuffle(bits, bits, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1);
    const select = i64x2.splat(0x8040201008040201);
    return v128.and(i8x16.eq(v128.and(spread, select), select), i8x16.splat(16));
  }

  /** The 16 levels of the IQ4 types, plus 128 so that they are unsigned. */
  @inline static level(index: v128): v128 {
    const signed = i8x16(-127, -104, -83, -65, -49, -35, -22, -10, 1, 13, 25, 38, 53, 69, 89, 113);
    return i8x16.swizzle(v128.xor(signed, i8x16.splat(-128)), index);
  }
}

/** Q4_0: scale, 16 bytes of nibbles. Q4_1 has an offset after the scale. */
function q4<Use>(from: usize, end: usize, at: usize, hasOffset: bool): v128 {
  let total = f32x4.splat(0);
  const size: usize = hasOffset ? 20 : 18;
  for (; from < end; from += size, at += Run.step<Use>()) {
    const scale = Simd.half(from);
    const bytes = v128.load(from + size - 16);
    const offset = hasOffset ? Simd.half(from + 2) : -8 * scale;
    total = Run.pair<Use>(total, Bits.low(bytes), Bits.high(bytes), scale, offset, at);
  }
  return total;
}

/** As Q4, with 32 fifth bits before the nibbles. */
function q5<Use>(from: usize, end: usize, at: usize, hasOffset: bool): v128 {
  let total = f32x4.splat(0);
  const size: usize = hasOffset ? 24 : 22;
  for (; from < end; from += size, at += Run.step<Use>()) {
    const scale = Simd.half(from);
    const bytes = v128.load(from + size - 16);
    const first = v128.or(Bits.low(bytes), Bits.fifthBits(from + size - 20));
    const second = v128.or(Bits.high(bytes), Bits.fifthBits(from + size - 18));
    total = Run.pair<Use>(total, first, second, scale, hasOffset ? Simd.half(from + 2) : -16 * scale, at);
  }
  return total;
}

/** Scale, 32 signed bytes. */
function q8<Use>(from: usize, end: usize, at: usize): v128 {
  let total = f32x4.splat(0);
  const sign = i8x16.splat(-128);
  for (; from < end; from += 34, at += Run.step<Use>()) {
    const scale = Simd.half(from);
    const first = v128.xor(v128.load(from, 2), sign);
    total = Run.pair<Use>(total, first, v128.xor(v128.load(from, 18), sign), scale, -128 * scale, at);
  }
  return total;
}

/** 16 scale and offset nibbles, 64 bytes of 2-bit weights, the scale of scales, the scale of offsets. */
function q2k<Use>(from: usize, end: usize, at: usize): v128 {
  let total = f32x4.splat(0);
  for (; from < end; from += 84) {
    for (let run: usize = 0; run < 16; run++) {
      const side = run & 1;
      const q = Bits.field(v128.load(from + ((run >> 3) << 5) + (side << 4), 16), run & 6, i8x16.splat(3));
      const packed = <i32>load<u8>(from + run);
      const scale = Simd.half(from + 80) * <f32>(packed & 15);
      total = Run.single<Use>(total, q, scale, -Simd.half(from + 82) * <f32>(packed >> 4), at, side);
      at += side * Run.step<Use>();
    }
  }
  return total;
}

/** 32 bytes of third bits, 64 of low bits, 16 six-bit scales in 12 bytes, the scale of scales. */
function q3k<Use>(from: usize, end: usize, at: usize): v128 {
  let total = f32x4.splat(0);
  for (; from < end; from += 110) {
    for (let run: usize = 0; run < 16; run++) {
      const side = run & 1;
      const low = Bits.field(v128.load(from + ((run >> 3) << 5) + (side << 4), 32), run & 6, i8x16.splat(3));
      const third = Bits.field(v128.load(from + (side << 4)), run >> 1, i8x16.splat(1));
      const lowScale = ((<usize>load<u8>(from + (run & 7), 96)) >> ((run >> 3) << 2)) & 15;
      const highScale = ((<usize>load<u8>(from + (run & 3), 104)) >> ((run >> 2) << 1)) & 3;
      const scale = Simd.half(from + 108) * <f32>(<i32>(lowScale | (highScale << 4)) - 32);
      total = Run.single<Use>(total, v128.or(low, i16x8.shl(third, 2)), scale, -4 * scale, at, side);
      at += side * Run.step<Use>();
    }
  }
  return total;
}

/** Q4_K: two scales of scales, 8 six-bit scales and offsets in 12 bytes, nibbles. Q5_K has 32 bytes of fifth bits. */
function q45k<Use>(from: usize, end: usize, at: usize, hasFifth: bool): v128 {
  let total = f32x4.splat(0);
  const size: usize = hasFifth ? 176 : 144;
  const nibble = Simd.constant(LOW_NIBBLES);
  for (; from < end; from += size) {
    const scaleUnit = Simd.half(from);
    const offsetUnit = -Simd.half(from + 2);
    const a = <u64>load<u32>(from, 4);
    const b = <u64>load<u32>(from, 8);
    const c = <u64>load<u32>(from, 12);
    let scales = (a & 0x3f3f3f3f) | (((c & 0x0f0f0f0f) | ((a >> 2) & 0x30303030)) << 32);
    let offsets = (b & 0x3f3f3f3f) | ((((c >> 4) & 0x0f0f0f0f) | ((b >> 2) & 0x30303030)) << 32);
    for (let run: usize = 0; run < 8; run++, at += Run.step<Use>(), scales >>= 8, offsets >>= 8) {
      const bytes = from + size - 128 + ((run >> 1) << 5);
      let first = Bits.field(v128.load(bytes), (run & 1) << 2, nibble);
      let second = Bits.field(v128.load(bytes, 16), (run & 1) << 2, nibble);
      if (hasFifth) {
        first = v128.or(first, i16x8.shl(Bits.field(v128.load(from, 16), run, i8x16.splat(1)), 4));
        second = v128.or(second, i16x8.shl(Bits.field(v128.load(from, 32), run, i8x16.splat(1)), 4));
      }
      const scale = scaleUnit * <f32>((<i32>scales) & 63);
      total = Run.pair<Use>(total, first, second, scale, offsetUnit * <f32>((<i32>offsets) & 63), at);
    }
  }
  return total;
}

/** 128 bytes of nibbles, 64 of high bit pairs, 16 signed scales, the scale of scales. */
function q6k<Use>(from: usize, end: usize, at: usize): v128 {
  let total = f32x4.splat(0);
  for (; from < end; from += 210) {
    const unit = Simd.half(from + 208);
    for (let run: usize = 0; run < 16; run++) {
      const side = run & 1;
      const nibbles = v128.load(from + ((run >> 3) << 6) + ((run & 3) << 4));
      const low = Bits.field(nibbles, run & 4, Simd.constant(LOW_NIBBLES));
      const high = Bits.field(v128.load(from + ((run >> 3) << 5) + (side << 4), 128), run & 6, i8x16.splat(3));
      const scale = unit * <f32>load<i8>(from + run, 192);
      total = Run.single<Use>(total, v128.or(low, i16x8.shl(high, 4)), scale, -32 * scale, at, side);
      at += side * Run.step<Use>();
    }
  }
  return total;
}

/** Scale, 16 bytes of indices into the levels. */
function iq4nl<Use>(from: usize, end: usize, at: usize): v128 {
  let total = f32x4.splat(0);
  for (; from < end; from += 18, at += Run.step<Use>()) {
    const scale = Simd.half(from);
    const bytes = v128.load(from, 2);
    total = Run.pair<Use>(total, Bits.level(Bits.low(bytes)), Bits.level(Bits.high(bytes)), scale, -128 * scale, at);
  }
  return total;
}

/** The scale of scales, 8 six-bit scales (high bits first), 128 bytes of indices into the levels. */
function iq4xs<Use>(from: usize, end: usize, at: usize): v128 {
  let total = f32x4.splat(0);
  for (; from < end; from += 136) {
    for (let run: u32 = 0; run < 8; run++, at += Run.step<Use>()) {
      const low = (load<u32>(from, 4) >> (run << 2)) & 15;
      const high = ((<u32>load<u16>(from, 2)) >> (run << 1)) & 3;
      const scale = Simd.half(from) * <f32>(<i32>(low | (high << 4)) - 32);
      const bytes = v128.load(from + (run << 4), 8);
      total = Run.pair<Use>(total, Bits.level(Bits.low(bytes)), Bits.level(Bits.high(bytes)), scale, -128 * scale, at);
    }
  }
  return total;
}

export function isQuantised(type: Type): bool {
  return type != Type.F32 && type != Type.F16 && type != Type.BF16;
}

/** Whether q stays small enough for `IntegerDot`, and the runtime has the instruction that makes it pay. */
export function suitsIntegers(type: Type): bool {
  return ASC_FEATURE_RELAXED_SIMD && type != Type.Q8_0 && type != Type.IQ4_NL && type != Type.IQ4_XS;
}

/** Walks the quantised bytes from `from` to `end`. For a product, the lanes of the result add up to it. */
export function walk<Use>(type: Type, from: usize, end: usize, at: usize): v128 {
  switch (type) {
    case Type.Q4_0:
    case Type.Q4_1:
      return q4<Use>(from, end, at, type == Type.Q4_1);
    case Type.Q5_0:
    case Type.Q5_1:
      return q5<Use>(from, end, at, type == Type.Q5_1);
    case Type.Q8_0:
      return q8<Use>(from, end, at);
    case Type.Q2_K:
      return q2k<Use>(from, end, at);
    case Type.Q3_K:
      return q3k<Use>(from, end, at);
    case Type.Q4_K:
    case Type.Q5_K:
      return q45k<Use>(from, end, at, type == Type.Q5_K);
    case Type.Q6_K:
      return q6k<Use>(from, end, at);
    case Type.IQ4_NL:
      return iq4nl<Use>(from, end, at);
    case Type.IQ4_XS:
      return iq4xs<Use>(from, end, at);
    default:
      return unreachable();
  }
}

/** Writes the weights stored from `from` to `end` as float32. */
export function expandRange(type: Type, from: usize, end: usize, to: usize): void {
  if (type == Type.F32) {
    memory.copy(to, from, end - from);
  } else if (type == Type.BF16) {
    for (; from + 8 <= end; from += 8, to += 16) v128.store(to, i32x4.shl(v128.load16x4_u(from), 16));
    for (; from < end; from += 2, to += 4) store<u32>(to, (<u32>load<u16>(from)) << 16);
  } else if (type == Type.F16) {
    for (; from + 8 <= end; from += 8, to += 16) {
      store<f32>(to, Simd.half(from));
      store<f32>(to, Simd.half(from + 2), 4);
      store<f32>(to, Simd.half(from + 4), 8);
      store<f32>(to, Simd.half(from + 6), 12);
    }
    for (; from < end; from += 2, to += 4) store<f32>(to, Simd.half(from));
  } else {
    walk<Expand>(type, from, end, to);
  }
}
