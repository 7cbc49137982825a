// A run's text laid out as a chat, and the way between its offsets and the editor's places.

import type { Message } from '../protocol/conversation';
import { plural } from '../protocol/format';
import type { TextRange } from '../protocol/sentences';
import { turnsOf, type Transcript } from '../protocol/tokens';
import { LineMap, type Place, type TextMap } from './line-map';

export interface Unfolded {
  /** Everything that the model saw, as it saw it. */
  template: boolean;
  reasoning: boolean;
}

/** Lines of the document. */
export interface Block {
  kind: Message['role'] | 'reasoning' | 'answer';
  /** Its heading, which its text follows. */
  line: number;
  lastLine: number;
}

const SPEAKERS: Record<Message['role'], string> = {
  system: 'System',
  user: 'You',
  assistant: 'Assistant',
  tool: 'Tool',
};

/** An editor takes a file with a NUL for binary, and asks about Unicode's line separators. Lengths stay as they are. */
function editable(text: string): string {
  return text.replaceAll('\0', '␀').replace(/[\u2028\u2029]/g, '␤');
}

export class ChatLayout implements TextMap {
  text = '';
  readonly blocks: Block[] = [];
  /** The parts of the run's text that are shown, each with its offset in the document. */
  private readonly pieces: (TextRange & { at: number })[] = [];
  private readonly lines: LineMap;

  constructor(transcript: Transcript, model: string, unfolded: Unfolded) {
    const { text, tokens, reasoning } = transcript;
    const spans: [Block['kind'], number, number][] = [];
    const add = (kind: Block['kind'], heading: string, range?: TextRange): void => {
      if (this.text !== '') this.text += '\n\n';
      const from = this.text.length;
      this.text += heading;
      if (range) this.show(text, range);
      spans.push([kind, from, this.text.length]);
    };
    if (unfolded.template) {
      add('answer', `As ${model} saw it`, { start: 0, end: text.length });
    } else {
      for (const turn of turnsOf(transcript)) if (turn.end > turn.start) add(turn.role, SPEAKERS[turn.role], turn);
      const reasoned = tokens.filter(({ start }) => reasoning && start >= reasoning.start && start < reasoning.end);
      if (reasoned.length > 0)
        add('reasoning', `Reasoning, ${plural(reasoned.length, 'token')}`, unfolded.reasoning ? reasoning : undefined);
      const answer = tokens.filter(({ role }) => role === 'response');
      add('answer', 'Answer', answer[0] && { start: answer[0].start, end: answer.at(-1)!.end });
    }
    this.lines = new LineMap(this.text);
    for (const [kind, from, to] of spans)
      this.blocks.push({ kind, line: this.lines.placeOf(from).line, lastLine: this.lines.placeOf(to).line });
  }

  placesOf(start: number, end: number): [Place, Place][] {
    return this.pieces
      .filter((piece) => start < piece.end && end > piece.start)
      .flatMap((piece) =>
        this.lines.placesOf(
          piece.at + Math.max(start, piece.start) - piece.start,
          piece.at + Math.min(end, piece.end) - piece.start,
        ),
      );
  }

  offsetOf(place: Place): number | undefined {
    const offset = this.lines.offsetOf(place) ?? -1;
    const piece = this.pieces.find(({ at, start, end }) => offset >= at && offset < at + end - start);
    return piece && piece.start + offset - piece.at;
  }

  private show(text: string, { start, end }: TextRange): void {
    this.text += '\n';
    this.pieces.push({ start, end, at: this.text.length });
    this.text += editable(text.slice(start, end));
  }
}
