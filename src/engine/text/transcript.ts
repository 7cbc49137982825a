// Lays tokens out as the text that the model saw and wrote.

import type { Span, Transcript } from '../../protocol/tokens';
import type { RenderedPrompt } from './prompt';

export type PieceBytes = (id: number) => Uint8Array;

const SPACE = 0x20;

export class TranscriptBuilder implements Transcript {
  text = '';
  readonly tokens: Span[] = [];
  /** The tokens do not spell the script: the tokenizer normalised or dropped some characters. */
  readonly altered: boolean;
  private readonly decoder = new TextDecoder('utf-8', { ignoreBOM: true });
  /** How many more bytes the current character needs. */
  private missing = 0;

  constructor(
    private readonly bytes: PieceBytes,
    script: RenderedPrompt,
    ids: readonly number[],
  ) {
    const source = Buffer.from(script.text);
    let cursor = 0;
    let inStep = true;
    const comesNext = (piece: Uint8Array): boolean => source.subarray(cursor, cursor + piece.length).equals(piece);
    for (const id of ids) {
      let piece = bytes(id);
      if (inStep && !comesNext(piece)) {
        // SentencePiece puts a space before a text. It is not the user's, so it is not shown.
        if (piece[0] === SPACE && comesNext(piece.subarray(1))) piece = piece.subarray(1);
        else inStep = false;
      }
      cursor += piece.length;
      this.push(piece, 'template');
    }
    this.altered = !inStep || cursor !== source.length;
    this.assignRoles(script);
  }

  /** Adds a generated token, and returns the characters that it completes. */
  append(id: number, role: Span['role']): string {
    return this.push(this.bytes(id), role);
  }

  /** Closes a character that the last token left open. */
  finish(): void {
    this.text += this.decoder.decode();
    const last = this.tokens.at(-1)!;
    last.end = this.text.length;
    delete last.partial;
  }

  private push(piece: Uint8Array, role: Span['role']): string {
    const added = this.decoder.decode(piece, { stream: true });
    for (const byte of piece) {
      const isContinuation = byte >> 6 === 0b10;
      this.missing = isContinuation ? Math.max(0, this.missing - 1) : Math.max(0, Math.clz32(~byte << 24) - 1);
    }
    const start = this.text.length;
    this.text += added;
    this.tokens.push({ start, end: this.text.length, role, ...(this.missing > 0 && { partial: true }) });
    return added;
  }

  private assignRoles(script: RenderedPrompt): void {
    const promptEnd = this.locate(script, script.promptEnd);
    const responseStart = this.locate(script, script.responseStart);
    const hasResponse = script.responseStart < script.text.length;
    for (const token of this.tokens) {
      const end = Math.max(token.end + Number(token.partial ?? false), token.start + 1);
      if (hasResponse && end > responseStart) token.role = 'response';
      else if (end > script.promptStart && token.start < promptEnd) token.role = 'prompt';
    }
  }

  /** Where an offset of the script lies in the text. */
  private locate(script: RenderedPrompt, offset: number): number {
    if (!this.altered) return offset;
    if (offset === script.text.length) return this.text.length;
    // Of the places where the script's next few characters occur, take the one nearest to where they should be.
    const landmark = script.text.slice(
      offset,
      Math.min(offset + 8, offset < script.responseStart ? script.responseStart : Infinity),
    );
    const expected = Math.max(0, this.text.length - (script.text.length - offset));
    const found = [this.text.lastIndexOf(landmark, expected), this.text.indexOf(landmark, expected)].filter(
      (at) => at >= 0,
    );
    return found.sort((a, b) => Math.abs(a - expected) - Math.abs(b - expected))[0] ?? expected;
  }
}

/** A token on its own, as text. Bytes that are only part of a character are written like <0xE2>. */
export function pieceText(bytes: Uint8Array): string {
  const text = Buffer.from(bytes).toString('utf8');
  if (Buffer.from(text).equals(bytes)) return text;
  return [...bytes]
    .map((byte) => (byte < 0x80 ? String.fromCharCode(byte) : `<0x${byte.toString(16).toUpperCase()}>`))
    .join('');
}
