// One layer's queries, keys and values in the layout that `backend/assembly/attention.ts` reads, with the running
// reductions of its attention. Memory is linear in the number of tokens; no T x T map is ever held.

import type { LayerMechanism } from '../../protocol/mechanisms';
import { Allocation, roundUp, threads } from '../backend/wasm/heap';
import type { KernelArguments, RuleCallback } from '../backend/wasm/kernels';
import { mechanismOf } from '../transformer/attention/mechanisms';
import { ruleCallback } from './normaliser-callback';

export interface HeadSizes {
  heads: number;
  kvHeads: number;
  headDim: number;
}

export interface LayerShape extends HeadSizes {
  window: number | null;
  scale: number;
  /** Scores become softcap * tanh(score / softcap), as in Gemma 2. Only trace files have one. */
  softcap?: number;
  /** Absent for softmax. */
  mechanism?: LayerMechanism;
}

/** What the kernel keeps for each row of each head, in its order. `mass` sums a row, and `magnitude` its magnitudes. */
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
const HEADER_BYTES = 128;
const ROWS_PER_TASK = 32;
const PARTS = ['queries', 'keys', 'values', 'rowStatistics', 'columnSums', 'repeats'] as const;
type Part = (typeof PARTS)[number];

function bytesPerToken({ heads, kvHeads, headDim }: HeadSizes): Record<Part, number> {
  const keys = 4 * kvHeads * roundUp(headDim, 32);
  const rowStatistics = 4 * heads * ROW_STATISTICS.length;
  return { queries: 4 * heads * headDim, keys, values: keys, rowStatistics, columnSums: 8 * heads, repeats: 4 };
}

export function layerCacheBytes(sizes: HeadSizes, tokens: number): number {
  return HEADER_BYTES + roundUp(tokens, PAGE_TOKENS) * Object.values(bytesPerToken(sizes)).reduce((a, b) => a + b);
}

export class LayerCache {
  readonly capacity: number;
  private readonly region: Allocation;
  private readonly paddedDim: number;
  private readonly parts = {} as Record<Exclude<Part, 'columnSums' | 'repeats'>, Float32Array>;
  private readonly sums: Float64Array;
  private readonly repeats: Int32Array;
  private readonly scoreRows: Uint32Array;
  private rule: RuleCallback | undefined;

  constructor(
    readonly shape: LayerShape,
    tokens: number,
  ) {
    const { heads, kvHeads, headDim, window, scale, softcap = 0 } = shape;
    const capacity = (this.capacity = roundUp(tokens, PAGE_TOKENS));
    this.paddedDim = roundUp(headDim, 32);
    const { arena, address } = (this.region = new Allocation(layerCacheBytes(shape, tokens)));
    const sizes = bytesPerToken(shape);
    const starts = {} as Record<Part, number>;
    let next = address + HEADER_BYTES;
    for (const part of PARTS) {
      starts[part] = next;
      if (part !== 'columnSums' && part !== 'repeats')
        this.parts[part] = arena.floats(next, (capacity * sizes[part]) / 4);
      next += capacity * sizes[part];
    }
    this.sums = arena.doubles(starts.columnSums, heads * capacity).fill(0);
    this.repeats = new Int32Array(arena.buffer, starts.repeats, capacity);
    const header = [
      heads,
      kvHeads,
      headDim,
      this.paddedDim,
      window ?? capacity,
      capacity,
      ...PARTS.map((part) => starts[part]),
    ];
    new Uint32Array(arena.buffer, address, header.length).set(header);
    arena.floats(address + 4 * header.length, 3).set([scale, ZERO_THRESHOLD, softcap]);
    this.scoreRows = new Uint32Array(arena.buffer, address + 4 * (header.length + 3), 1);
    this.useRuleOf(shape);
  }

  /** Stores rows from position `first` on. `repeats` holds, for each, the latest earlier position of the same token, or -1. */
  write(first: number, repeats: ArrayLike<number>, q: Float32Array, k: Float32Array, v?: Float32Array): void {
    const { heads, kvHeads, headDim } = this.shape;
    const { paddedDim } = this;
    const { keys, values } = this.parts;
    this.parts.queries.set(q, first * heads * headDim);
    this.repeats.set(repeats, first);
    for (let row = 0, from = 0; row < repeats.length; row++) {
      const position = first + row;
      for (let head = 0; head < kvHeads; head++, from += headDim) {
        const panel = this.slot(position & ~7, head) + (position & 7);
        const slot = this.slot(position, head);
        for (let i = 0; i < headDim; i++) keys[panel + 8 * i] = k[from + i]!;
        if (v) for (let i = 0; i < headDim; i++) values[slot + i] = v[from + i]!;
        for (let i = headDim; i < paddedDim; i++) keys[panel + 8 * i] = values[slot + i] = 0;
      }
    }
  }

  /** Attention's output for stored rows, [rows x heads * headDim], valid until the next kernel runs. */
  attend(first: number, end: number, tally: boolean): Float32Array {
    const bank = this.region.arena.begin();
    const count = (end - first) * this.shape.heads * this.shape.headDim;
    const output = bank.stage(4 * count);
    this.run('attend', this.shape.heads, this.region.address, first, end, Number(tally), output);
    return bank.floats(output, count);
  }

  /** Adds stored rows to the statistics (1), or takes them out again (-1). Needs no values. */
  tally(first: number, end: number, sign: 1 | -1): void {
    this.run('attend', this.shape.heads, this.region.address, first, end, sign, 0);
  }

  clearTally(): void {
    this.sums.fill(0);
  }

  /** Recomputes weights as [head][row][`end` keys], valid until the next kernel runs. */
  rows(first: number, end: number, firstHead = 0, headCount = this.shape.heads): Float32Array {
    const bank = this.region.arena.begin();
    const count = headCount * (end - first) * end;
    const output = bank.stage(4 * count);
    const tasks = headCount * Math.ceil((end - first) / ROWS_PER_TASK);
    this.run('attentionRows', tasks, this.region.address, firstHead, first, end, output);
    return bank.floats(output, count);
  }

  /** For the length of `read`, rows are recomputed with the mechanism of `other`. */
  weighedBy(other: LayerShape, read: () => void): void {
    this.useRuleOf(other);
    try {
      read();
    } finally {
      this.useRuleOf(this.shape);
    }
  }

  /** The attention that each key has received from all tallied rows. */
  columnSums(head: number, length: number): Float64Array {
    return this.sums.subarray(head * this.capacity, head * this.capacity + length);
  }

  rowStatistic(name: RowStatistic, head: number, length: number): Float32Array {
    const stride = this.shape.heads * ROW_STATISTICS.length;
    const start = head * ROW_STATISTICS.length + ROW_STATISTICS.indexOf(name);
    const series = new Float32Array(length);
    for (let row = 0; row < length; row++) series[row] = this.parts.rowStatistics[start + row * stride]!;
    return series;
  }

  /** [token][head][headDim] */
  queries(length: number): Float32Array {
    return this.parts.queries.subarray(0, length * this.shape.heads * this.shape.headDim);
  }

  /** [token][kvHead][headDim], copied out of their panels. */
  keys(length: number): Float32Array {
    const { kvHeads, headDim } = this.shape;
    const keys = new Float32Array(length * kvHeads * headDim);
    for (let position = 0, to = 0; position < length; position++) {
      for (let head = 0; head < kvHeads; head++) {
        const panel = this.slot(position & ~7, head) + (position & 7);
        for (let i = 0; i < headDim; i++) keys[to++] = this.parts.keys[panel + 8 * i]!;
      }
    }
    return keys;
  }

  /** [kvHead][headDim] One token's values. */
  valuesAt(position: number): Float32Array {
    const { kvHeads, headDim } = this.shape;
    const values = new Float32Array(kvHeads * headDim);
    for (let head = 0; head < kvHeads; head++) {
      const slot = this.slot(position, head);
      values.set(this.parts.values.subarray(slot, slot + headDim), head * headDim);
    }
    return values;
  }

  /** A new cache with the first `length` rows. Without `traced` it gets only what later rows need: keys and values. */
  copy(length: number, capacity: number, traced: boolean): LayerCache {
    const copy = new LayerCache(this.shape, capacity);
    const sizes = bytesPerToken(this.shape);
    for (const part of traced
      ? (['queries', 'keys', 'values', 'rowStatistics'] as const)
      : (['keys', 'values'] as const)) {
      copy.parts[part].set(this.parts[part].subarray(0, (roundUp(length, PAGE_TOKENS) * sizes[part]) / 4));
    }
    copy.repeats.set(this.repeats.subarray(0, length));
    for (let head = 0; traced && head < this.shape.heads; head++)
      copy.columnSums(head, length).set(this.columnSums(head, length));
    return copy;
  }

  /** Makes the slots from `length` on ready for new rows. */
  forgetFrom(length: number): void {
    for (let head = 0; head < this.shape.heads; head++)
      this.sums.fill(0, head * this.capacity + length, (head + 1) * this.capacity);
  }

  free(): void {
    this.region.free();
  }

  private useRuleOf(shape: LayerShape): void {
    this.rule = shape.mechanism && ruleCallback(shape, this.region.arena.buffer);
    this.scoreRows[0] = this.rule ? (mechanismOf(shape).normaliser.differential ? 2 : 1) : 0;
  }

  private run<K extends 'attend' | 'attentionRows'>(kernel: K, tasks: number, ...values: KernelArguments[K]): void {
    threads().rule = this.rule;
    try {
      this.region.arena.run(kernel, tasks, ...values);
    } finally {
      threads().rule = undefined;
    }
  }

  private slot(position: number, kvHead: number): number {
    const page = Math.floor(position / PAGE_TOKENS) * this.shape.kvHeads + kvHead;
    return (page * PAGE_TOKENS + (position % PAGE_TOKENS)) * this.paddedDim;
  }
}
