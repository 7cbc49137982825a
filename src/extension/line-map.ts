export interface Place {
  line: number;
  character: number;
}

/** Between offsets into a run's text and places in a document, which need not show all of it. */
export interface TextMap {
  placesOf(start: number, end: number): [from: Place, to: Place][];
  offsetOf(place: Place): number | undefined;
}

/**
 * Converts between offsets into a report's text and places in an editor. It goes by lines, because an editor may hold the
 * same text with other line endings. The text from offset `origin` on appears at `anchor`.
 */
export class LineMap implements TextMap {
  private readonly starts: number[];

  constructor(
    text: string,
    private readonly origin = 0,
    private readonly anchor: Place = { line: 0, character: 0 },
  ) {
    const breaks = [...text.slice(origin).matchAll(/\r\n|\r|\n/g)];
    this.starts = [origin - anchor.character, ...breaks.map((match) => origin + match.index + match[0].length)];
  }

  placeOf(offset: number): Place {
    const line = Math.max(
      0,
      this.starts.findLastIndex((start) => start <= offset),
    );
    return {
      line: this.anchor.line + line,
      character: Math.max(line === 0 ? this.anchor.character : 0, offset - this.starts[line]!),
    };
  }

  placesOf(start: number, end: number): [Place, Place][] {
    return end > this.origin ? [[this.placeOf(start), this.placeOf(end)]] : [];
  }

  /** Undefined outside the text's lines, and before its start. */
  offsetOf({ line, character }: Place): number | undefined {
    const start = this.starts[line - this.anchor.line];
    return start === undefined || (line === this.anchor.line && character < this.anchor.character)
      ? undefined
      : start + character;
  }
}
