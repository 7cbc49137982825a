// SentencePiece's BPE, as GGUF stores it: pieces with scores and no merge list. `@huggingface/tokenizers` needs the
// list, and deriving one for a 262,144-piece vocabulary takes seconds at every start.

interface Merge {
  score: number;
  /** Where the left symbol starts, and where the right one ends. */
  start: number;
  end: number;
}

export interface SentencePieceVocabulary {
  ids: ReadonlyMap<string, number>;
  scores: readonly number[];
  /** Pieces that are matched whole before any merging. */
  whole: readonly string[];
  spacePrefix: boolean;
  unknown: number;
}

export function sentencePieceEncoder(vocabulary: SentencePieceVocabulary): (text: string) => number[] {
  const longestFirst = vocabulary.whole.filter(Boolean).sort((a, b) => b.length - a.length);
  const escaped = longestFirst.map((piece) => piece.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'));
  const splitter = new RegExp(`(${escaped.join('|') || '(?!)'})`);
  return (text) =>
    text.split(splitter).flatMap((part, index) => {
      if (index % 2 === 1) return vocabulary.ids.get(part)!;
      if (part === '') return [];
      const symbols = mergeSymbols(((vocabulary.spacePrefix ? ' ' : '') + part).replaceAll(' ', '▁'), vocabulary);
      return symbols.flatMap((symbol) => vocabulary.ids.get(symbol) ?? fallBackToBytes(symbol, vocabulary));
    });
}

function fallBackToBytes(symbol: string, { ids, unknown }: SentencePieceVocabulary): number[] {
  const bytes = [...Buffer.from(symbol)].map((byte) =>
    ids.get(`<0x${byte.toString(16).toUpperCase().padStart(2, '0')}>`),
  );
  return bytes.every((id) => id !== undefined) ? bytes : [unknown];
}

/** Starts from characters and keeps joining the neighbours whose union scores best, leftmost first. */
function mergeSymbols(text: string, { ids, scores }: SentencePieceVocabulary): string[] {
  // Indexed by a symbol's start: its end (0 once it has been absorbed), and the start of the symbol before it.
  const ends = new Int32Array(text.length + 1);
  const before = new Int32Array(text.length + 1).fill(-1);
  const queue = new MergeQueue();
  const propose = (start: number): void => {
    const end = start < 0 ? 0 : ends[ends[start]!]!;
    const id = end > 0 ? ids.get(text.slice(start, end)) : undefined;
    if (id !== undefined) queue.push({ score: scores[id] ?? 0, start, end });
  };
  let position = 0;
  for (const character of text) {
    ends[position] = position + character.length;
    before[position + character.length] = position;
    propose(before[position]!);
    position += character.length;
  }
  for (let merge: Merge | undefined; (merge = queue.pop());) {
    const middle = ends[merge.start]!;
    if (middle === 0 || ends[middle] !== merge.end) continue;
    ends[middle] = 0;
    ends[merge.start] = merge.end;
    before[merge.end] = merge.start;
    propose(before[merge.start]!);
    propose(merge.start);
  }
  const symbols: string[] = [];
  for (let start = 0; start < text.length; start = ends[start]!) symbols.push(text.slice(start, ends[start]));
  return symbols;
}

/** A binary heap with the best merge on top. */
class MergeQueue {
  private readonly items: Merge[] = [];

  push(merge: Merge): void {
    let at = this.items.length;
    for (let parent = (at - 1) >> 1; at > 0 && precedes(merge, this.items[parent]!); parent = (at - 1) >> 1) {
      this.items[at] = this.items[parent]!;
      at = parent;
    }
    this.items[at] = merge;
  }

  pop(): Merge | undefined {
    const { items } = this;
    const [best, last] = [items[0], items.pop()];
    if (!last || items.length === 0) return best;
    let at = 0;
    for (let child = 1; child < items.length; child = 2 * at + 1) {
      if (child + 1 < items.length && precedes(items[child + 1]!, items[child]!)) child++;
      if (!precedes(items[child]!, last)) break;
      items[at] = items[child]!;
      at = child;
    }
    items[at] = last;
    return best;
  }
}

function precedes(a: Merge, b: Merge): boolean {
  return a.score > b.score || (a.score === b.score && a.start < b.start);
}
