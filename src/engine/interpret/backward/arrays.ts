// Row-major matrices in plain arrays.

export function addInto(into: Float32Array, added: Float32Array): void {
  for (let i = 0; i < added.length; i++) into[i]! += added[i]!;
}

/** `factor` times a times b, element by element. */
export function product(a: Float32Array, b: Float32Array, factor = 1): Float32Array {
  const result = new Float32Array(a.length);
  for (let i = 0; i < a.length; i++) result[i] = factor * a[i]! * b[i]!;
  return result;
}

export function scaleInPlace(values: Float32Array, factor: number): Float32Array {
  for (let i = 0; factor !== 1 && i < values.length; i++) values[i]! *= factor;
  return values;
}

export function columnsOf(matrix: Float32Array, rows: number, first: number, count: number): Float32Array {
  const [result, width] = [new Float32Array(rows * count), matrix.length / rows];
  for (let row = 0; row < rows; row++)
    result.set(matrix.subarray(row * width + first, row * width + first + count), row * count);
  return result;
}

export function transposed(matrix: Float32Array, rows: number): Float32Array {
  const [result, width] = [new Float32Array(matrix.length), matrix.length / rows];
  for (let row = 0; row < rows; row++)
    for (let column = 0; column < width; column++) result[column * rows + row] = matrix[row * width + column]!;
  return result;
}
