// The two register-sized matrix products that everything else is built from. Strides are in bytes.

import { Simd } from './simd';

/** C[4 x 8] += A[4 x depth] B[depth x 8]; with `fresh`, C starts from zero. */
export function tile(
  a: usize,
  aStride: usize,
  b: usize,
  bStride: usize,
  depth: usize,
  c: usize,
  cStride: usize,
  fresh: bool,
): void {
  const zero = f32x4.splat(0);
  let c00 = zero, c01 = zero, c10 = zero, c11 = zero, c20 = zero, c21 = zero, c30 = zero, c31 = zero; // prettier-ignore
  let a1 = a + aStride;
  let a2 = a1 + aStride;
  let a3 = a2 + aStride;
  const end = a + (depth << 2);
  do {
    const left = v128.load(b);
    const right = v128.load(b, 16);
    let x = v128.load32_splat(a);
    c00 = Simd.madd(x, left, c00);
    c01 = Simd.madd(x, right, c01);
    x = v128.load32_splat(a1);
    c10 = Simd.madd(x, left, c10);
    c11 = Simd.madd(x, right, c11);
    x = v128.load32_splat(a2);
    c20 = Simd.madd(x, left, c20);
    c21 = Simd.madd(x, right, c21);
    x = v128.load32_splat(a3);
    c30 = Simd.madd(x, left, c30);
    c31 = Simd.madd(x, right, c31);
    a += 4;
    a1 += 4;
    a2 += 4;
    a3 += 4;
    b += bStride;
  } while (a < end);
  Result.put(c, c00, c01, fresh);
  Result.put(c + cStride, c10, c11, fresh);
  Result.put(c + 2 * cStride, c20, c21, fresh);
  Result.put(c + 3 * cStride, c30, c31, fresh);
}

/** C[1 x 32] += A[1 x depth] B[depth x 32], where B is four panels of 8 columns, `panelStride` apart. */
export function strip(
  a: usize,
  b: usize,
  bStride: usize,
  panelStride: usize,
  depth: usize,
  c: usize,
  fresh: bool,
): void {
  const zero = f32x4.splat(0);
  let c0 = zero, c1 = zero, c2 = zero, c3 = zero, c4 = zero, c5 = zero, c6 = zero, c7 = zero; // prettier-ignore
  for (const end = a + (depth << 2); a < end; a += 4, b += bStride) {
    const x = v128.load32_splat(a);
    let panel = b;
    c0 = Simd.madd(x, v128.load(panel), c0);
    c1 = Simd.madd(x, v128.load(panel, 16), c1);
    panel += panelStride;
    c2 = Simd.madd(x, v128.load(panel), c2);
    c3 = Simd.madd(x, v128.load(panel, 16), c3);
    panel += panelStride;
    c4 = Simd.madd(x, v128.load(panel), c4);
    c5 = Simd.madd(x, v128.load(panel, 16), c5);
    panel += panelStride;
    c6 = Simd.madd(x, v128.load(panel), c6);
    c7 = Simd.madd(x, v128.load(panel, 16), c7);
  }
  Result.put(c, c0, c1, fresh);
  Result.put(c + 32, c2, c3, fresh);
  Result.put(c + 64, c4, c5, fresh);
  Result.put(c + 96, c6, c7, fresh);
}

class Result {
  @inline static put(at: usize, left: v128, right: v128, fresh: bool): void {
    v128.store(at, fresh ? left : f32x4.add(left, v128.load(at)));
    v128.store(at, fresh ? right : f32x4.add(right, v128.load(at, 16)), 16);
  }
}
