// Reads GGUF headers. `@huggingface/gguf` is not used here: it drops a leading U+FEFF from strings, which makes
// different pieces of Gemma's vocabulary look alike, and it is several times slower on large vocabularies.

import { InputError } from '../../protocol/errors';
import { BinaryFile } from './binary-file';
import { ConfigReader } from './config-reader';
import { ggmlTypeName, type StoredTensor } from './tensor-types';

export interface Gguf {
  metadata: ConfigReader;
  tensors: StoredTensor[];
}

const MAX_HEADER_BYTES = 128e6;
const MAX_ENTRIES = 65_536;
const MAX_ARRAY_LENGTH = 4e6;
const STRING = 8;
const ARRAY = 9;

/** Size and reader of each fixed-size value type, by its number. */
const SCALARS: Record<number, [bytes: number, read: (buffer: Buffer, at: number) => number | boolean]> = {
  0: [1, (b, at) => b.readUInt8(at)],
  1: [1, (b, at) => b.readInt8(at)],
  2: [2, (b, at) => b.readUInt16LE(at)],
  3: [2, (b, at) => b.readInt16LE(at)],
  4: [4, (b, at) => b.readUInt32LE(at)],
  5: [4, (b, at) => b.readInt32LE(at)],
  6: [4, (b, at) => b.readFloatLE(at)],
  7: [1, (b, at) => b.readUInt8(at) !== 0],
  10: [8, (b, at) => b.readUInt32LE(at) + 2 ** 32 * b.readUInt32LE(at + 4)],
  11: [8, (b, at) => Number(b.readBigInt64LE(at))],
  12: [8, (b, at) => b.readDoubleLE(at)],
};

class Cursor {
  position = 0;
  private buffer: Buffer = Buffer.alloc(0);

  constructor(private readonly file: BinaryFile) {}

  damaged(what: string): InputError {
    return new InputError(`${this.file.path} is damaged: its header ${what}. Download it again.`);
  }

  u32(): number {
    return this.value(4) as number;
  }

  u64(limit = Infinity, what = ''): number {
    const value = this.value(10) as number;
    if (value > limit) throw this.damaged(`claims ${value} ${what}`);
    return value;
  }

  string(): string {
    const start = this.advance(this.u64(MAX_HEADER_BYTES, 'bytes in one string'));
    return this.buffer.toString('utf8', start, this.position);
  }

  value(type: number): unknown {
    if (type === STRING) return this.string();
    if (type === ARRAY) {
      const itemType = this.u32();
      if (itemType === ARRAY) throw this.damaged('has nested arrays');
      const items: unknown[] = [];
      for (let left = this.u64(MAX_ARRAY_LENGTH, 'items in one array'); left > 0; left--)
        items.push(this.value(itemType));
      return items;
    }
    const scalar = SCALARS[type];
    if (!scalar) throw this.damaged(`has a value of unknown type ${type}`);
    const start = this.advance(scalar[0]);
    return scalar[1](this.buffer, start);
  }

  private advance(bytes: number): number {
    const start = this.position;
    this.position += bytes;
    if (this.position > this.buffer.length) {
      this.file.require(this.position);
      if (this.position > MAX_HEADER_BYTES) throw this.damaged(`is longer than ${MAX_HEADER_BYTES} bytes`);
      this.buffer = this.file.read(0, Math.min(this.file.size, Math.max(2 * this.position, 4e6)));
    }
    return start;
  }
}

function readHeader(file: BinaryFile): Gguf {
  file.refuseLookalikes();
  const magic = file.read(0, Math.min(4, file.size)).toString('latin1');
  if (magic.startsWith('PK') || magic.startsWith('\x80')) throw pickleRefusal(file.path);
  if (magic !== 'GGUF') throw new InputError(`${file.path} is not a model: give a GGUF file or a Hugging Face folder.`);
  const cursor = new Cursor(file);
  cursor.position = 4;
  const version = cursor.u32();
  if (version !== 2 && version !== 3) {
    const kind = version >= 2 ** 24 ? 'Big-endian GGUF' : `GGUF version ${version}`;
    throw new InputError(`${kind} (${file.path}) is not supported; little-endian versions 2 and 3 are.`);
  }
  const tensorCount = cursor.u64(MAX_ENTRIES, 'tensors');
  const entries = Array.from({ length: cursor.u64(MAX_ENTRIES, 'metadata entries') }, () => [
    cursor.string(),
    cursor.value(cursor.u32()),
  ]);
  const metadata = new ConfigReader(file.path, Object.fromEntries(entries) as Record<string, unknown>);
  const tensors = Array.from({ length: tensorCount }, (): StoredTensor => {
    const name = cursor.string();
    const axes = cursor.u32();
    if (axes > 4) throw cursor.damaged(`gives a tensor ${axes} axes`);
    const shape = Array.from({ length: axes }, () => cursor.u64(2 ** 31, 'weights along one axis')).reverse();
    return { name, shape, type: ggmlTypeName(cursor.u32()), offset: cursor.u64(), path: file.path };
  });
  const alignment = metadata.count('general.alignment', 32);
  const dataStart = Math.ceil(cursor.position / alignment) * alignment;
  for (const tensor of tensors) tensor.offset += dataStart;
  return { metadata, tensors };
}

export function pickleRefusal(path: string): InputError {
  return new InputError(
    `${path} is a pickle checkpoint, which can run code when opened. Save the model as safetensors, or use a GGUF file.`,
  );
}

/** Reads a GGUF file, or every part of one that is split as NAME-00001-of-00003.gguf. */
export function readGguf(path: string): Gguf {
  const given = BinaryFile.with(path, readHeader);
  const parts = Number(given.metadata.get('split.count') ?? 1);
  if (!(parts > 1)) return given;
  const name = /^(.*)-\d{5}(-of-(\d{5})\.gguf)$/.exec(path);
  if (!name || Number(name[3]) !== parts) {
    throw new InputError(
      `${path} is one of ${parts} parts, whose names must end like -00001-of-${String(parts).padStart(5, '0')}.gguf.`,
    );
  }
  const headers = Array.from({ length: parts }, (_, part) =>
    BinaryFile.with(`${name[1]}-${String(part + 1).padStart(5, '0')}${name[2]}`, readHeader),
  );
  return { metadata: headers[0]!.metadata, tensors: headers.flatMap((header) => header.tensors) };
}
