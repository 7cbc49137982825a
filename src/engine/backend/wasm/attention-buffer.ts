// One layer's keys, with its values or its attention statistics or both, in the layout that `assembly/attention.ts` reads.
// Memory is linear in the number of tokens; no T x T pattern is ever held.

import { sum } from '../../core/numbers';
import { Allocation, roundUp, type Arena } from './heap';
import type { NormaliserCallback } from './kernels';

export interface HeadSizes {
  heads: number;
  kvHeads: number;
  headDim: number;
}

/** How queries and keys become an attention pattern. */
export interface Scoring {
  /** How many keys a query sees, its own included; null for all. */
  window: number | null;
  /** What q . k is multiplied by. */
  scale: number;
  /** Scores become softcap * tanh(score / softcap), as in Gemma 2. */
  softcap?: number;
  /** [head] Learned sinks, as in gpt-oss: a logit that joins softmax's denominator and has no value. */
  sinks?: readonly number[];
  /** Absent for softmax, which the kernel has built in. */
  normaliser?: { callback: NormaliserCallback; differential: boolean };
}

/** A KV cache needs `values`. A trace needs `statistics`, which include the queries. */
export interface Contents {
  values: boolean;
  statistics: boolean;
}

/** What the kernel keeps for each query of each head, in its order. `mass` sums the pattern's row, and `magnitude` its magnitudes. */
export const ROW_STATISTICS = [
  'self',
  'previous',
  'entropy',
  'zeros',
  'duplicate',
  'induction',
  'mass',
  'magnitude',
] as const;
export type RowStatistic = (typeof ROW_STATISTICS)[number];

/** Softmax's exact zeros are only underflow, which depends on the precision, so weights up to this count as zero. */
export const ZERO_THRESHOLD = 1e-5;

const PAGE_TOKENS = 64;
const QUERIES_PER_TASK = 32;
const PARTS = ['queries', 'keys', 'values', 'rowStatistics', 'columnSums', 'repeats'] as const;
type Part = (typeof PARTS)[number];

function bytesPerToken({ heads, kvHeads, headDim }: HeadSizes, contents: Contents): Record<Part, number> {
  const [keys, kept] = [4 * kvHeads * roundUp(headDim, 32), Number(contents.statistics)];
  return {
    queries: kept * 4 * heads * headDim,
    keys,
    values: contents.values ? keys : 0,
    rowStatistics: kept * 4 * heads * ROW_STATISTICS.length,
    columnSums: kept * 8 * heads,
    repeats: kept * 4,
  };
}

export function attentionBufferBytes(sizes: HeadSizes, tokens: number, contents: Contents): number {
  return roundUp(tokens, PAGE_TOKENS) * sum(Object.values(bytesPerToken(sizes, contents)));
}

export class AttentionBuffer {
  readonly capacity: number;
  /** [token] The latest earlier position of the same token id, or -1, for the duplicate-token and induction statistics. */
  readonly repeats: Int32Array;
  private readonly allocation: Allocation;
  private readonly paddedDim: number;
  private readonly addresses = {} as Record<Part, number>;
  private readonly parts = {} as Record<Part, Float32Array>;
  private readonly sums: Float64Array;

  constructor(
    readonly sizes: HeadSizes,
    tokens: number,
    readonly contents: Contents,
  ) {
    this.capacity = roundUp(tokens, PAGE_TOKENS);
    this.paddedDim = roundUp(sizes.headDim, 32);
    const { arena, address } = (this.allocation = new Allocation(attentionBufferBytes(sizes, tokens, contents)));
    const bytes = bytesPerToken(sizes, contents);
    let next = address;
    for (const part of PARTS) {
      this.addresses[part] = next;
      this.parts[part] = arena.floats(next, (this.capacity * bytes[part]) / 4);
      next += this.capacity * bytes[part];
    }
    this.sums = arena.doubles(this.addresses.columnSums, this.parts.columnSums.length / 2).fill(0);
    this.repeats = new Int32Array(arena.buffer, this.addresses.repeats, this.parts.repeats.length);
  }

  /** Stores the positions from `first` on. q is [T x heads * headDim]; k and v are [T x kvHeads * headDim]. */
  write(first: number, q: Float32Array, k: Float32Array, v?: Float32Array): void {
    const { heads, kvHeads, headDim } = this.sizes;
    const { paddedDim } = this;
    const { keys, values } = this.parts;
    if (this.contents.statistics) this.parts.queries.set(q, first * heads * headDim);
    for (let position = first, from = 0; from < k.length; position++) {
      for (let head = 0; head < kvHeads; head++, from += headDim) {
        const panel = this.slot(position & ~7, head) + (position & 7);
        for (let i = 0; i < headDim; i++) keys[panel + 8 * i] = k[from + i]!;
        for (let i = headDim; i < paddedDim; i++) keys[panel + 8 * i] = 0;
        if (!v) continue;
        const slot = this.slot(position, head);
        for (let i = 0; i < headDim; i++) values[slot + i] = v[from + i]!;
        for (let i = headDim; i < paddedDim; i++) values[slot + i] = 0;
      }
    }
  }

  /**
   * z [T x heads * headDim] for the queries of the positions from `first` on, valid until the next kernel runs.
   * With `accumulate`, each row of the pattern also enters the statistics while it is in the CPU's cache.
   */
  attend(scoring: Scoring, first: number, q: Float32Array, accumulate: boolean): Float32Array {
    const { heads, headDim } = this.sizes;
    const arena = this.allocation.arena.begin();
    const header = this.stageHeader(arena, scoring, this.stageQueries(arena, first, q));
    const [end, z] = [first + q.length / (heads * headDim), arena.stage(q.byteLength)];
    arena.runWithCallback(scoring.normaliser?.callback, 'attend', heads, header, first, end, Number(accumulate), z);
    return arena.floats(z, q.length);
  }

  /** Adds the stored positions `first` to `end` to the statistics (1), or takes them out again (-1). Needs no values. */
  accumulate(scoring: Scoring, first: number, end: number, sign: 1 | -1): void {
    const arena = this.allocation.arena.begin();
    const header = this.stageHeader(arena, scoring);
    arena.runWithCallback(scoring.normaliser?.callback, 'attend', this.sizes.heads, header, first, end, sign, 0);
  }

  /**
   * Recomputes the pattern as [head][query `first` to `end`][`end` keys], valid until the next kernel runs.
   * A buffer without statistics has no queries, so `q` gives those from `first` on.
   */
  pattern(
    scoring: Scoring,
    first: number,
    end: number,
    firstHead: number,
    headCount: number,
    q?: Float32Array,
  ): Float32Array {
    const arena = this.allocation.arena.begin();
    const count = headCount * (end - first) * end;
    const queries = q && this.stageQueries(arena, first, q);
    const [header, output] = [this.stageHeader(arena, scoring, queries), arena.stage(4 * count)];
    const tasks = headCount * Math.ceil((end - first) / QUERIES_PER_TASK);
    const callback = scoring.normaliser?.callback;
    arena.runWithCallback(callback, 'attentionPattern', tasks, header, firstHead, first, end, output);
    return arena.floats(output, count);
  }

  /** Zeroes the column sums of the keys from `first` on. */
  clearColumnSums(first: number): void {
    for (let head = 0; head < this.sizes.heads; head++)
      this.sums.fill(0, head * this.capacity + first, (head + 1) * this.capacity);
  }

  columnSums(head: number, length: number): Float64Array {
    return this.sums.subarray(head * this.capacity, head * this.capacity + length);
  }

  rowStatistic(name: RowStatistic, head: number, length: number): Float32Array {
    const stride = this.sizes.heads * ROW_STATISTICS.length;
    const start = head * ROW_STATISTICS.length + ROW_STATISTICS.indexOf(name);
    const series = new Float32Array(length);
    for (let row = 0; row < length; row++) series[row] = this.parts.rowStatistics[start + row * stride]!;
    return series;
  }

  /** [token][head][headDim] */
  queries(length: number): Float32Array {
    return this.parts.queries.subarray(0, length * this.sizes.heads * this.sizes.headDim);
  }

  /** [token][kvHead][headDim], copied out of their panels. */
  keys(length: number): Float32Array {
    const { kvHeads, headDim } = this.sizes;
    const keys = new Float32Array(length * kvHeads * headDim);
    for (let position = 0, to = 0; position < length; position++) {
      for (let head = 0; head < kvHeads; head++) {
        const panel = this.slot(position & ~7, head) + (position & 7);
        for (let i = 0; i < headDim; i++) keys[to++] = this.parts.keys[panel + 8 * i]!;
      }
    }
    return keys;
  }

  /** [token][kvHead][headDim] */
  values(length: number): Float32Array {
    const width = this.sizes.kvHeads * this.sizes.headDim;
    const values = new Float32Array(length * width);
    for (let position = 0; position < length; position++) values.set(this.valuesAt(position), position * width);
    return values;
  }

  /** [kvHead][headDim] One token's values. */
  valuesAt(position: number): Float32Array {
    const { kvHeads, headDim } = this.sizes;
    const values = new Float32Array(kvHeads * headDim);
    for (let head = 0; head < kvHeads; head++) {
      const slot = this.slot(position, head);
      values.set(this.parts.values.subarray(slot, slot + headDim), head * headDim);
    }
    return values;
  }

  /** A new buffer with the first `length` positions. `contents` may leave out what this one has, but not add to it. */
  copy(length: number, capacity: number, contents = this.contents): AttentionBuffer {
    const copy = new AttentionBuffer(this.sizes, capacity, contents);
    const bytes = bytesPerToken(this.sizes, contents);
    for (const part of ['queries', 'keys', 'values', 'rowStatistics'] as const)
      copy.parts[part].set(this.parts[part].subarray(0, (roundUp(length, PAGE_TOKENS) * bytes[part]) / 4));
    if (!contents.statistics) return copy;
    copy.repeats.set(this.repeats.subarray(0, length));
    for (let head = 0; head < this.sizes.heads; head++)
      copy.columnSums(head, length).set(this.columnSums(head, length));
    return copy;
  }

  free(): void {
    this.allocation.free();
  }

  /** The kernel finds a query by its position, so the address is that of position 0. */
  private stageQueries(arena: Arena, first: number, q: Float32Array): number {
    return arena.stageCopy(q) - 4 * first * this.sizes.heads * this.sizes.headDim;
  }

  /** Writes the kernel's `Layer` struct, and returns its address. */
  private stageHeader(arena: Arena, scoring: Scoring, queries = this.addresses.queries): number {
    const { window, scale, softcap = 0, sinks, normaliser } = scoring;
    const { heads, kvHeads, headDim } = this.sizes;
    const words = [
      ...[heads, kvHeads, headDim, this.paddedDim, window ?? this.capacity, this.capacity],
      ...PARTS.map((part) => (part === 'queries' ? queries : this.addresses[part])),
      sinks ? arena.stageCopy(Float32Array.from(sinks)) : 0,
      normaliser ? (normaliser.differential ? 2 : 1) : 0,
    ];
    const address = arena.stage(4 * (words.length + 3));
    new Uint32Array(arena.buffer, address, words.length).set(words);
    arena.floats(address + 4 * words.length, 3).set([scale, ZERO_THRESHOLD, softcap]);
    return address;
  }

  private slot(position: number, kvHead: number): number {
    const page = Math.floor(position / PAGE_TOKENS) * this.sizes.kvHeads + kvHead;
    return (page * PAGE_TOKENS + (position % PAGE_TOKENS)) * this.paddedDim;
  }
}
