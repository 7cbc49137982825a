export function joined(...parts: ArrayLike<number>[]): Float32Array {
  const vector = new Float32Array(parts.reduce((total, part) => total + part.length, 0));
  parts.reduce((at, part) => (vector.set(part, at), at + part.length), 0);
  return vector;
}
