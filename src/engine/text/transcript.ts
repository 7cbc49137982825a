// Lays tokens out as the text that the model saw and wrote.

import type { TextRange } from '../../protocol/sentences';
import type { Span, Transcript, Turn } from '../../protocol/tokens';
import type { RenderedPrompt } from './prompt';
import { reasoningIn } from './reasoning';

export type PieceBytes = (id: number) => Uint8Array;

const SPACE = 0x20;

export class TranscriptBuilder implements Transcript {
  text = '';
  readonly tokens: Span[] = [];
  readonly turns?: Turn[];
  reasoning: TextRange | undefined;
  /** The tokens do not spell the rendered prompt: the tokenizer normalised or dropped some characters. */
  readonly altered: boolean;
  private readonly responseStart: number;
  private readonly decoder = new TextDecoder('utf-8', { ignoreBOM: true });
  /** How many more bytes the current character needs. */
  private missing = 0;

  constructor(
    private readonly bytes: PieceBytes,
    rendered: RenderedPrompt,
    ids: readonly number[],
  ) {
    const source = Buffer.from(rendered.text);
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
    this.responseStart = this.locate(rendered, rendered.responseStart);
    const turns = this.assignRoles(rendered);
    if (turns.length > 1) this.turns = turns;
  }

  /** Adds a generated token, and returns the characters that it completes. */
  append(id: number, role: Span['role']): string {
    return this.push(this.bytes(id), role);
  }

  /** Takes any reasoning out of the response, so that it is not scored. It can be called again as the response grows. */
  setReasoningApart(): void {
    this.reasoning = reasoningIn(this.text, this.responseStart);
    for (const token of this.tokens)
      if (token.role === 'response' && token.end <= (this.reasoning?.end ?? -1)) token.role = 'template';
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

  private assignRoles(rendered: RenderedPrompt): Turn[] {
    const turns = rendered.turns.map(({ role, start, end }) => ({
      role,
      start: this.locate(rendered, start),
      end: this.locate(rendered, end),
    }));
    const spoken = turns.filter(({ role }) => role !== 'system');
    const hasResponse = rendered.responseStart < rendered.text.length;
    for (const token of this.tokens) {
      const end = Math.max(token.end + Number(token.partial ?? false), token.start + 1);
      if (hasResponse && end > this.responseStart) token.role = 'response';
      else if (spoken.some((turn) => end > turn.start && token.start < turn.end)) token.role = 'prompt';
    }
    return turns;
  }

  /** Where an offset of the rendered prompt lies in the text. */
  private locate(rendered: RenderedPrompt, offset: number): number {
    if (!this.altered) return offset;
    if (offset === rendered.text.length) return this.text.length;
    const before = rendered.text.slice(0, offset);
    const exact = [before, before.normalize('NFC'), before.normalize('NFKC')].find((form) =>
      this.text.startsWith(form),
    );
    if (exact !== undefined) return exact.length;
    // Of the places where the prompt's next few characters occur, take the one nearest to where they should be.
    const landmark = rendered.text.slice(
      offset,
      Math.min(offset + 8, offset < rendered.responseStart ? rendered.responseStart : Infinity),
    );
    const expected = Math.max(0, this.text.length - (rendered.text.length - offset));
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
