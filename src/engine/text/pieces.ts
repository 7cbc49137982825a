// From the spelling of a vocabulary's pieces to the bytes that they stand for.

/** Byte-level BPE spells printable Latin-1 bytes as themselves, and the other 68, in order, from U+0100 on. */
const BYTE_OF = new Map<string, number>();
for (let byte = 0, spare = 0x100; byte < 256; byte++) {
  const printable = (byte > 0x20 && byte < 0x7f) || (byte > 0xa0 && byte !== 0xad);
  BYTE_OF.set(String.fromCharCode(printable ? byte : spare++), byte);
}

export function byteLevelBytes(piece: string): Uint8Array {
  const bytes = [...piece].map((character) => BYTE_OF.get(character));
  return bytes.every((byte) => byte !== undefined) ? Uint8Array.from(bytes) : Buffer.from(piece);
}

export function sentencePieceBytes(piece: string): Uint8Array {
  const byte = /^<0x([0-9A-F]{2})>$/.exec(piece);
  return byte ? Buffer.from(byte[1]!, 'hex') : Buffer.from(piece.replaceAll('▁', ' '));
}

/** [byte] */
export function byteSpellings(): string[] {
  return [...BYTE_OF.keys()];
}
