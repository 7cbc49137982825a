// Copies values out of ggml's tensors, which may be strided views and may lie on a GPU.

import { library, type GgmlTensor } from './library';

const [F32, F16, I32] = [0, 1, 26];

let halves: Float32Array | undefined;

/** The value of every float16, by its bits. */
function halfTable(): Float32Array {
  return (halves ??= Float32Array.from({ length: 1 << 16 }, (_, bits) => {
    const [exponent, fraction] = [(bits >> 10) & 31, bits & 1023];
    const size =
      exponent === 0
        ? fraction * 2 ** -24
        : exponent < 31
          ? (1024 + fraction) * 2 ** (exponent - 25)
          : fraction
            ? NaN
            : Infinity;
    return bits >> 15 ? -size : size;
  }));
}

export function isReadable({ type, nb }: GgmlTensor): boolean {
  return type === F16 ? nb[0] === 2 : (type === F32 || type === I32) && nb[0] === 4;
}

/**
 * Rows `first` to `first + count` of axis 1, as float32 [row][axis 2][axis 0]. For queries and cached keys and values,
 * that is [position][head][headDim].
 */
export function readRows(tensor: GgmlTensor, first = 0, count = tensor.ne[1]!): Float32Array {
  const [size, , groups] = tensor.ne as [number, number, number];
  const [step, rowBytes, groupBytes] = tensor.nb as [number, number, number];
  const bytes = new Uint8Array((count - 1) * rowBytes + (groups - 1) * groupBytes + size * step);
  library().c.ggml_backend_tensor_get(tensor.pointer, bytes, first * rowBytes, bytes.length);
  const stored = new (tensor.type === F16 ? Uint16Array : tensor.type === I32 ? Int32Array : Float32Array)(
    bytes.buffer,
  );
  const isPacked = rowBytes === groups * size * step && (groups === 1 || groupBytes === size * step);
  if (stored instanceof Float32Array && isPacked) return stored;
  const [values, table] = [new Float32Array(count * groups * size), tensor.type === F16 && halfTable()];
  for (let row = 0, to = 0; row < count; row++) {
    for (let group = 0; group < groups; group++, to += size) {
      const from = (row * rowBytes + group * groupBytes) / step;
      if (table) for (let i = 0; i < size; i++) values[to + i] = table[stored[from + i]!]!;
      else values.set(stored.subarray(from, from + size), to);
    }
  }
  return values;
}

/** All of a float32 tensor whose values lie side by side, as the results of operations do. */
export function readPacked({ pointer, type, ne, nb }: GgmlTensor): Float32Array {
  const values = new Float32Array(ne.reduce((a, b) => a * b));
  if (type !== F32 || nb[0] !== 4 || nb[3]! * ne[3]! !== values.byteLength)
    throw new Error('An activation of llama.cpp is not packed float32.');
  library().c.ggml_backend_tensor_get(pointer, new Uint8Array(values.buffer), 0, values.byteLength);
  return values;
}

export function writePacked({ pointer }: GgmlTensor, values: Float32Array): void {
  library().c.ggml_backend_tensor_set(pointer, new Uint8Array(values.buffer), 0, values.byteLength);
}
