// Reads the vocabulary of a SentencePiece `tokenizer.model`, which is a protocol buffer.

import { InputError } from '../../protocol/errors';
import { BinaryFile } from './binary-file';

export interface Piece {
  text: string;
  /** 1 is normal, 2 unknown, 3 control, 4 user-defined, 5 unused and 6 a byte. */
  type: number;
}

const MAX_BYTES = 100e6;
/** By wire type. */
const FIXED_BYTES: Record<number, number> = { 1: 8, 5: 4 };

/** A message's fields by number: integers as they are, and anything else as its bytes. */
function* fieldsOf(message: Buffer): Generator<[field: number, value: number | Buffer]> {
  let at = 0;
  const varint = (): number => {
    let value = 0;
    for (let scale = 1, byte = 0x80; byte >= 0x80; scale *= 0x80)
      value += scale * ((byte = message.readUInt8(at++)) & 0x7f);
    return value;
  };
  while (at < message.length) {
    const key = varint();
    const wireType = key & 7;
    const length = wireType === 2 ? varint() : (FIXED_BYTES[wireType] ?? NaN);
    if (wireType !== 0 && !(at + length <= message.length)) throw new RangeError();
    yield [key >>> 3, wireType === 0 ? varint() : message.subarray(at, (at += length))];
  }
}

export function readPieces(path: string): Piece[] {
  const model = BinaryFile.with(path, (file) => {
    file.refuseLookalikes();
    return file.read(0, Math.min(file.size, MAX_BYTES));
  });
  try {
    return [...fieldsOf(model)].flatMap(([field, value]) => {
      if (field !== 1 || typeof value === 'number') return [];
      const piece = new Map(fieldsOf(value));
      return { text: String(piece.get(1) ?? ''), type: Number(piece.get(3) ?? 1) };
    });
  } catch {
    throw new InputError(`${path} is not a SentencePiece model. Download the model's tokenizer.json.`);
  }
}
