import type { ZodType } from 'zod';
import { writeAtomically } from '../../platform/files';
import { InputError } from '../../protocol/errors';
import { parseStored, requireVersion } from '../../protocol/stored';
import { BinaryFile } from './binary-file';
import { ConfigReader, isRecord } from './config-reader';
import { elementsOf, type StoredTensor } from './tensor-types';

export interface Safetensors {
  metadata: ConfigReader;
  tensors: StoredTensor[];
}

const MAX_HEADER_BYTES = 100e6;
const ARRAYS = { F32: Float32Array, F64: Float64Array, I32: Int32Array, U16: Uint16Array, U8: Uint8Array };
const ELEMENT_BYTES: Record<string, number> = { F32: 4, F64: 8, I32: 4, U16: 2, U8: 1, F16: 2, BF16: 2 };

export type ArrayType = keyof typeof ARRAYS;
interface Arrays {
  F32: Float32Array;
  F64: Float64Array;
  I32: Int32Array;
  U16: Uint16Array;
  U8: Uint8Array;
}

export function readSafetensors(path: string): Safetensors {
  return BinaryFile.with(path, (file) => {
    file.refuseLookalikes();
    const refusal = (why: string): InputError => new InputError(`${path} is not a valid safetensors file: ${why}.`);
    const length = Number(file.read(0, 8).readBigUInt64LE());
    if (length > MAX_HEADER_BYTES) throw refusal(`it claims a header of ${length} bytes`);
    const json = file.read(8, length).toString('utf8');
    let header: unknown;
    try {
      header = JSON.parse(json);
    } catch {
      throw refusal('its header is not JSON');
    }
    if (!isRecord(header)) throw refusal('its header is not a JSON object');
    const entries = new ConfigReader(path, header);
    const names = Object.keys(header).filter((name) => name !== '__metadata__');
    const tensors = names.map((name): StoredTensor => {
      const entry = entries.section(name);
      const [type, shape, range] = [entry.text('dtype'), entry.numbers('shape'), entry.numbers('data_offsets')];
      const [start = -1, end = -1] = range;
      const bytes = Object.hasOwn(ELEMENT_BYTES, type) ? ELEMENT_BYTES[type]! * elementsOf({ shape }) : end - start;
      if (![...shape, start, end].every((n) => Number.isSafeInteger(n) && n >= 0) || end - start !== bytes) {
        throw refusal(`the shape and byte range of ${name} do not agree`);
      }
      file.require(8 + length + end);
      return { name, type, shape, path, offset: 8 + length + start };
    });
    return { metadata: entries.section('__metadata__'), tensors };
  });
}

/** The JSON description in one of our own files. Refuses a file that is not `format`, or that a later release wrote. */
export function readDescription<T>({ metadata }: Safetensors, format: string, version: number, schema: ZodType<T>): T {
  const given = metadata.get('format') === format ? Number(metadata.text('version')) : undefined;
  requireVersion(metadata.path, format, given, version);
  return parseStored(metadata.path, format, schema, metadata.text('description'));
}

/** Reads a whole tensor, after checking its type and its shape (where null stands for any size). */
export function readArray<T extends ArrayType>(
  file: Safetensors,
  name: string,
  type: T,
  shape: (number | null)[],
): Arrays[T] {
  const tensor = file.tensors.find((candidate) => candidate.name === name);
  if (!tensor) throw new InputError(`${file.metadata.path} has no tensor "${name}".`);
  const fits =
    tensor.shape.length === shape.length && shape.every((size, axis) => size === null || size === tensor.shape[axis]);
  if (tensor.type !== type || !fits) {
    const expected = shape.map((size) => size ?? 'any').join(', ');
    throw new InputError(
      `In ${tensor.path}, "${name}" is ${tensor.type} [${tensor.shape.join(', ')}]; expected ${type} [${expected}].`,
    );
  }
  const array = new ARRAYS[type](elementsOf(tensor));
  BinaryFile.with(tensor.path, (source) => source.readInto(new Uint8Array(array.buffer), tensor.offset));
  return array as Arrays[T];
}

/** A tensor to write. `values` is called when its turn comes, so that only one needs to be in memory. */
export type TensorToWrite = { [T in ArrayType]: { type: T; shape: number[]; values: () => Arrays[T] } }[ArrayType];

export async function writeSafetensors(
  path: string,
  metadata: Record<string, string>,
  tensors: Record<string, TensorToWrite>,
): Promise<void> {
  // Widest elements first keeps every tensor aligned.
  const ordered = Object.entries(tensors).sort(([, a], [, b]) => ELEMENT_BYTES[b.type]! - ELEMENT_BYTES[a.type]!);
  const header: Record<string, unknown> = { __metadata__: metadata };
  let offset = 0;
  for (const [name, { type, shape }] of ordered) {
    const start = offset;
    offset += ELEMENT_BYTES[type]! * elementsOf({ shape });
    header[name] = { dtype: type, shape, data_offsets: [start, offset] };
  }
  const json = Buffer.from(JSON.stringify(header));
  const start = Buffer.alloc(8 + Math.ceil(json.length / 8) * 8, ' ');
  start.writeBigUInt64LE(BigInt(start.length - 8));
  json.copy(start, 8);
  await writeAtomically(path, async (file) => {
    await file.writeFile(start);
    for (const [name, tensor] of ordered) {
      const values = tensor.values();
      if (values.length !== elementsOf(tensor)) throw new Error(`${name} does not have the shape given for it.`);
      await file.writeFile(new Uint8Array(values.buffer, values.byteOffset, values.byteLength));
    }
  });
}

export type StateDict = Record<string, Float32Array>;
