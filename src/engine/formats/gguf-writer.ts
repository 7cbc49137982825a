// Writes a GGUF header. Each tensor's bytes follow it in order, padded.

import { bytesOf, typeOf, type StoredTensor } from './tensor-types';

const ALIGNMENT = 32;
const [UINT32, FLOAT32, STRING, ARRAY] = [4, 6, 8, 9];

/** A whole number is written as uint32, and any other as float32. */
type Value = string | number | string[] | Float32Array;

const u32 = (value: number): Buffer => Buffer.from(Uint32Array.of(value).buffer);
const u64 = (value: number): Buffer => Buffer.from(BigUint64Array.of(BigInt(value)).buffer);
const text = (value: string): Buffer[] => [u64(Buffer.byteLength(value)), Buffer.from(value)];

function encoded(value: Value): Buffer[] {
  if (typeof value === 'string') return [u32(STRING), ...text(value)];
  if (Array.isArray(value)) return [u32(ARRAY), u32(STRING), u64(value.length), ...value.flatMap(text)];
  if (value instanceof Float32Array)
    return [u32(ARRAY), u32(FLOAT32), u64(value.length), Buffer.from(value.slice().buffer)];
  return Number.isInteger(value)
    ? [u32(UINT32), u32(value)]
    : [u32(FLOAT32), Buffer.from(Float32Array.of(value).buffer)];
}

function aligned(bytes: number): number {
  return ALIGNMENT * Math.ceil(bytes / ALIGNMENT);
}

export function padded(bytes: Buffer): Buffer {
  return Buffer.concat([bytes], aligned(bytes.length));
}

/** Shapes are as the reader gives them, outermost axis first. */
export function ggufHeader(
  metadata: Record<string, Value>,
  tensors: readonly Pick<StoredTensor, 'name' | 'type' | 'shape'>[],
): Buffer {
  const entries = Object.entries(metadata);
  let offset = 0;
  const infos = tensors.flatMap((given) => {
    const tensor = { ...given, offset, path: '' };
    offset += aligned(bytesOf(tensor));
    return [
      ...text(tensor.name),
      u32(tensor.shape.length),
      ...tensor.shape.toReversed().map(u64),
      u32(typeOf(tensor).id),
      u64(tensor.offset),
    ];
  });
  const described = entries.flatMap(([key, value]) => [...text(key), ...encoded(value)]);
  return padded(
    Buffer.concat([Buffer.from('GGUF'), u32(3), u64(tensors.length), u64(entries.length), ...described, ...infos]),
  );
}
