/** Small vector helpers. They are static methods because `@inline` is not valid TypeScript on a function. */
export class Simd {
  /** a * b + c, in one instruction where the runtime has relaxed SIMD. */
  @inline static madd(a: v128, b: v128, c: v128): v128 {
    if (ASC_FEATURE_RELAXED_SIMD) return f32x4.relaxed_madd(a, b, c);
    return f32x4.add(f32x4.mul(a, b), c);
  }

  /** Signed bytes times bytes under 128, added in pairs. Only called where the runtime has relaxed SIMD. */
  @inline static byteDot(signed: v128, small: v128): v128 {
    if (ASC_FEATURE_RELAXED_SIMD) return i16x8.relaxed_dot_i8x16_i7x16_s(signed, small);
    return unreachable();
  }

  @inline static sum(v: v128): f32 {
    const pairs = f32x4.add(v, f32x4.shuffle(v, v, 2, 3, 0, 1));
    return f32x4.extract_lane(pairs, 0) + f32x4.extract_lane(pairs, 1);
  }

  @inline static count(v: v128): i32 {
    const pairs = i32x4.add(v, i32x4.shuffle(v, v, 2, 3, 0, 1));
    return i32x4.extract_lane(pairs, 0) + i32x4.extract_lane(pairs, 1);
  }

  /** The largest lane, in every lane. */
  @inline static spreadMax(v: v128): v128 {
    const pairs = f32x4.pmax(v, f32x4.shuffle(v, v, 2, 3, 0, 1));
    return f32x4.pmax(pairs, f32x4.shuffle(pairs, pairs, 1, 0, 3, 2));
  }

  /** The float16 at `at`, from the table at the start of memory. */
  @inline static half(at: usize): f32 {
    return load<f32>((<usize>load<u16>(at)) << 2);
  }

  /**
   * e^x for x in [-80, 80], to about 2e-7: x = n ln 2 + r, then a polynomial in r.
   * V8 rebuilds a vector literal at every use, so the constants are loaded from memory instead.
   */
  @inline static exp(x: v128): v128 {
    const magic = v128.load(EXP_TABLE, 0);
    const shifted = Simd.madd(x, v128.load(EXP_TABLE, 16), magic);
    const n = f32x4.sub(shifted, magic);
    const r = Simd.madd(n, v128.load(EXP_TABLE, 48), Simd.madd(n, v128.load(EXP_TABLE, 32), x));
    let p = Simd.madd(v128.load(EXP_TABLE, 64), r, v128.load(EXP_TABLE, 80));
    p = Simd.madd(p, r, v128.load(EXP_TABLE, 96));
    p = Simd.madd(p, r, v128.load(EXP_TABLE, 112));
    p = Simd.madd(p, r, v128.load(EXP_TABLE, 128));
    p = Simd.madd(p, r, v128.load(EXP_TABLE, 144));
    p = Simd.madd(p, r, v128.load(EXP_TABLE, 144));
    return i32x4.add(p, i32x4.shl(shifted, 23));
  }

  /** Entry `index` of the constants that `fillTables` writes. */
  @inline static constant(index: usize): v128 {
    return v128.load(EXP_TABLE + (index << 4));
  }
}

const EXP_TABLE: usize = 65536 * 4;
export const LOW_NIBBLES: usize = 10;
export const BYTE_0: usize = 11;
export const BYTE_1: usize = 12;
export const BYTE_2: usize = 13;
export const ONES: usize = 14;
export const SHIFTED_ONES: usize = 15;

function setConstant(index: usize, value: v128): void {
  v128.store(EXP_TABLE + (index << 4), value);
}

/** Writes the float16 table and the vector constants to the start of a new memory. */
export function fillTables(): void {
  for (let bits: u32 = 0; bits < 65536; bits++) {
    const exponent = (bits >> 10) & 31;
    const fraction = bits & 1023;
    const magnitude: f32 =
      exponent == 0
        ? <f32>fraction / 16777216
        : reinterpret<f32>(((exponent == 31 ? 255 : exponent + 112) << 23) | (fraction << 13));
    store<f32>(bits << 2, bits >> 15 ? -magnitude : magnitude);
  }
  setConstant(0, f32x4.splat(12582912)); // 1.5 * 2^23: adding it rounds to an integer in the low bits
  setConstant(1, f32x4.splat(<f32>Math.LOG2E));
  setConstant(2, f32x4.splat(-0.693359375)); // -ln 2, as an exact head and a tail
  setConstant(3, f32x4.splat(<f32>(0.693359375 - Math.LN2)));
  setConstant(4, f32x4.splat(1.0 / 720));
  setConstant(5, f32x4.splat(1.0 / 120));
  setConstant(6, f32x4.splat(1.0 / 24));
  setConstant(7, f32x4.splat(1.0 / 6));
  setConstant(8, f32x4.splat(0.5));
  setConstant(9, f32x4.splat(1));
  setConstant(LOW_NIBBLES, i8x16.splat(15));
  setConstant(BYTE_0, i32x4.splat(0xff));
  setConstant(BYTE_1, i32x4.splat(0xff00));
  setConstant(BYTE_2, i32x4.splat(0xff0000));
  setConstant(ONES, i16x8.splat(1));
  setConstant(SHIFTED_ONES, i16x8.splat(256));
}

/** a * b + c. Early relaxed-SIMD runtimes order the operands differently, so the loader checks this. */
export function probe(a: f32, b: f32, c: f32): f32 {
  return f32x4.extract_lane(Simd.madd(f32x4.splat(a), f32x4.splat(b), f32x4.splat(c)), 0);
}

/** The largest of `count` floats, in every lane. */
export function largest(at: usize, count: usize): v128 {
  let a = v128.load32_splat(at);
  let b = a;
  const end = at + (count << 2);
  for (; at + 32 <= end; at += 32) {
    a = f32x4.pmax(a, v128.load(at));
    b = f32x4.pmax(b, v128.load(at, 16));
  }
  for (; at < end; at += 4) a = f32x4.pmax(a, v128.load32_splat(at));
  return Simd.spreadMax(f32x4.pmax(a, b));
}

export function roundUp(value: usize, step: usize): usize {
  return (value + step - 1) & ~(step - 1);
}
