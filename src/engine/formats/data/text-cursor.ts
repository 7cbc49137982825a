/** Reads forward through text that arrives in pieces, and keeps only what is not yet consumed. */
export class TextCursor {
  /** Of the next character, from 1. */
  line = 1;
  private text = '';

  constructor(private readonly chunks: Iterator<string>) {}

  /** Up to `length` characters, which stay unread. */
  peek(length: number): string {
    while (this.text.length < length && this.fill());
    return this.text.slice(0, length);
  }

  take(length: number): string {
    const taken = this.peek(length);
    this.text = this.text.slice(length);
    for (let at = -1; (at = taken.indexOf('\n', at + 1)) >= 0;) this.line++;
    return taken;
  }

  /** The offset of the next match of a one-character global pattern at or after `from`, or -1. */
  find(pattern: RegExp, from = 0): number {
    for (;;) {
      pattern.lastIndex = from;
      const match = pattern.exec(this.text);
      if (match) return match.index;
      from = Math.max(from, this.text.length);
      if (!this.fill()) return -1;
    }
  }

  at(offset: number): string | undefined {
    return this.text[offset];
  }

  /** The remaining lines with their numbers. A lone CR ends a line too. */
  *lines(): Generator<[number: number, text: string]> {
    for (let number = this.line; this.peek(1) !== ''; number++) {
      const end = this.find(/[\n\r]/g);
      yield [number, end < 0 ? this.take(Infinity) : this.take(end + 1).slice(0, -1)];
    }
  }

  /** Doubles what is held, so that a very long value is not copied once for each piece. */
  private fill(): boolean {
    const before = this.text.length;
    while (this.text.length <= 2 * before) {
      const chunk = this.chunks.next();
      if (chunk.done) break;
      this.text += chunk.value;
    }
    return this.text.length > before;
  }
}
