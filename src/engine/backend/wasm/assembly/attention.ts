// Causal attention, a block of rows at a time, skipping keys that no row of the block can see. The weights
// are reduced while they are in cache and then dropped. `../attention-buffer.ts` owns the memory layout.

import { largest, roundUp, Simd } from './simd';
import { strip, tile } from './tile';

/** One layer's sizes, buffers and scoring. */
@unmanaged
class Layer {
  heads!: usize;
  kvHeads!: usize;
  headDim!: usize;
  /** headDim rounded up to 32. */
  paddedDim!: usize;
  /** How many keys a row sees, its own included. */
  window!: usize;
  capacity!: usize;
  /** float32 [token][head][headDim] */
  queries!: usize;
  /** float32 [page][kvHead][8 panels][paddedDim][8 tokens] */
  keys!: usize;
  /** float32 [page][kvHead][64 tokens][paddedDim] */
  values!: usize;
  /** float32 [token][head][ROW_STATISTICS] */
  rowStatistics!: usize;
  /** float64 [head][capacity] */
  columnSums!: usize;
  /** int32 [token]: the latest earlier position with the same token id, or -1. */
  repeats!: usize;
  /** float32 [head]: learned sinks' logits, or 0 for none. */
  sinks!: usize;
  /** 0 for softmax. Otherwise the host normalises the scores: 1 from one row of them, 2 from a row for each half of the head. */
  scoreRows!: usize;
  scale!: f32;
  zeroThreshold!: f32;
  /** Scores become softcap * tanh(score / softcap); 0 for none. */
  softcap!: f32;

  @inline firstVisible(row: usize): usize {
    return row + 1 > this.window ? row + 1 - this.window : 0;
  }

  /** Where `key` lies in `keys` (a multiple of 8 only) or `values`, for a query head. */
  @inline offset(head: usize, key: usize): usize {
    const kvHead = head / (this.heads / this.kvHeads);
    return ((((key >> 6) * this.kvHeads + kvHead) << 6) + (key & 63)) * (this.paddedDim << 2);
  }
}

const ROW_STATISTICS: usize = 8;
const BLOCK_ROWS: usize = 32;
const SCORES_BYTES: usize = 3 << 20;
/** Where in the scratch area the second half of a differential head has its block. */
const SECOND_BLOCK: usize = 2 << 20;
/** Weights under e^-60 of their row's largest become 0, which keeps slow subnormal numbers out of the products. */
const EXPONENT_FLOOR: f32 = -60;

/** One block of rows, at the start of a thread's scratch area. Key `low` is column 0 of `weights`. */
@unmanaged
class Block {
  first!: usize;
  rows!: usize;
  low!: usize;
  high!: usize;
  stride!: usize;
  /** float32 [rows][paddedDim]: first the scaled queries, later the output. */
  vectors!: usize;
  /** float32 [rows][stride], then one more row for the column sums. */
  weights!: usize;
  /** Of the latest row: the entropy of its magnitudes in nats, its sum, and the sum of its magnitudes. */
  entropy!: f32;
  mass!: f32;
  magnitude!: f32;

  @inline at(row: usize, key: usize): usize {
    return this.weights + row * this.stride + ((key - this.low) << 2);
  }
}

/** Starts the block at row `first`, as large as `end` and the scratch area allow, and fills it with scaled scores. */
function score(layer: Layer, head: usize, first: usize, end: usize, scratch: usize): Block {
  const bytes = layer.headDim << 2;
  if (layer.scoreRows < 2) return scoreWith(layer, head, first, end, scratch, 0, bytes);
  scoreWith(layer, head, first, end, scratch + SECOND_BLOCK, bytes >> 1, bytes);
  return scoreWith(layer, head, first, end, scratch, 0, bytes >> 1);
}

/** The same from bytes `from` to `to` of each query. */
function scoreWith(layer: Layer, head: usize, first: usize, end: usize, scratch: usize, from: usize, to: usize): Block {
  const block = changetype<Block>(scratch);
  const dimBytes = layer.paddedDim << 2;
  const low = layer.firstVisible(first) & ~31;
  // The extra cache line keeps the rows of a block out of each other's cache sets.
  const stride = ((roundUp(first + BLOCK_ROWS, 32) - low) << 2) + 64;
  const room = layer.scoreRows < 2 ? SCORES_BYTES : SCORES_BYTES >> 1;
  const rows = min(min(BLOCK_ROWS, (room / stride - 1) & ~3), end - first);
  const high = roundUp(first + rows, 32);
  const vectors = scratch + 64;
  const weights = vectors + BLOCK_ROWS * dimBytes;
  block.first = first;
  block.rows = rows;
  block.low = low;
  block.high = high;
  block.stride = stride;
  block.vectors = vectors;
  block.weights = weights;

  memory.fill(vectors, 0, roundUp(rows, 4) * dimBytes);
  for (let row: usize = 0; row < rows; row++) {
    const query = layer.queries + ((first + row) * layer.heads + head) * (layer.headDim << 2);
    for (let i = from; i < to; i += 4) {
      store<f32>(vectors + row * dimBytes + i, load<f32>(query + i) * layer.scale);
    }
  }
  for (let key = low; key < high; key += 32) {
    const panels = layer.keys + layer.offset(head, key);
    if (rows == 1) {
      strip(vectors, panels, 32, dimBytes << 3, layer.paddedDim, block.at(0, key), true);
      continue;
    }
    for (let panel: usize = 0; panel < 32; panel += 8) {
      for (let row: usize = 0; row < rows; row += 4) {
        if (key + panel > first + row + 3) continue;
        const at = block.at(row, key + panel);
        tile(vectors + row * dimBytes, dimBytes, panels + panel * dimBytes, 32, layer.paddedDim, at, stride, true);
      }
    }
  }
  return block;
}

/** Turns a row of scores into weights, with zeros on the keys it cannot see. With `withStatistics`, the block gets its entropy and sums. */
function normalise(layer: Layer, block: Block, head: usize, row: usize, withStatistics: bool): void {
  const from = block.at(row, layer.firstVisible(block.first + row));
  const end = block.at(row, block.first + row + 1);
  if (layer.softcap > 0) softcap(from, end, f32x4.splat(layer.softcap));
  if (layer.scoreRows == 0) {
    softmax(block, from, end, layer.sinks ? layer.sinks + (head << 2) : 0);
  } else {
    const statistics = withStatistics ? changetype<usize>(block) + offsetof<Block>('entropy') : 0;
    applyNormaliser(head, from, from + SECOND_BLOCK, (end - from) >> 2, statistics);
  }
  const zero = f32x4.splat(0);
  for (let at = block.at(row, block.low); at < from; at += 4) store<f32>(at, 0);
  for (let at = end, stop = block.at(row, block.high); at < stop; at += 16) v128.store(at, zero);
}

declare function applyNormaliser(
  head: usize,
  scores: usize,
  secondScores: usize,
  count: usize,
  statistics: usize,
): void;

/** Works in place, and gives the block the row's entropy and mass. `sink` is the address of a learned sink's logit, or 0. */
function softmax(block: Block, from: usize, end: usize, sink: usize): void {
  const peak = largest(from, (end - from) >> 2);
  const floor = f32x4.splat(EXPONENT_FLOOR);
  v128.store(end, f32x4.splat(-Infinity));
  let sums = f32x4.splat(0);
  let weighted = sums;
  for (let at = from; at < end; at += 16) {
    const z = f32x4.pmax(f32x4.sub(v128.load(at), peak), floor);
    const e = v128.and(Simd.exp(z), f32x4.ne(z, floor));
    v128.store(at, e);
    sums = f32x4.add(sums, e);
    weighted = Simd.madd(z, e, weighted);
  }
  const sum = Simd.sum(sums);
  let denominator = sum;
  if (sink) {
    const z = f32x4.pmax(f32x4.sub(v128.load32_splat(sink), peak), floor);
    denominator += f32x4.extract_lane(Simd.exp(f32x4.pmin(z, f32x4.neg(floor))), 0);
  }
  const inverse = f32x4.splat(1 / denominator);
  for (let at = from; at < end; at += 16) v128.store(at, f32x4.mul(v128.load(at), inverse));
  block.entropy = <f32>log(sum) - Simd.sum(weighted) / sum;
  block.mass = block.magnitude = sum / denominator;
}

function softcap(from: usize, end: usize, limit: v128): void {
  const one = f32x4.splat(1);
  for (let at = from; at < end; at += 16) {
    const doubled = f32x4.div(f32x4.add(v128.load(at), v128.load(at)), limit);
    const e = Simd.exp(f32x4.pmin(f32x4.pmax(doubled, f32x4.splat(-60)), f32x4.splat(60)));
    v128.store(at, f32x4.mul(limit, f32x4.div(f32x4.sub(e, one), f32x4.add(e, one))));
  }
}

// The host's logarithm: the standard library's needs tables, and static data has no place in this memory.
declare function log(x: f64): f64;

/** Adds a row to the block's column sums and stores: self, previous token, entropy, zeros, duplicates, induction, sums. */
function reduce(layer: Layer, block: Block, head: usize, row: usize): void {
  const position = block.first + row;
  const visible = layer.firstVisible(position);
  const threshold = f32x4.splat(layer.zeroThreshold);
  let above = i32x4.splat(0);
  let sums = block.at(roundUp(block.rows, 4), block.low);
  for (let at = block.at(row, block.low), end = block.at(row, position + 1); at < end; at += 16, sums += 16) {
    const weights = v128.load(at);
    above = i32x4.sub(above, f32x4.gt(f32x4.abs(weights), threshold));
    v128.store(sums, f32x4.add(v128.load(sums), weights));
  }
  let duplicates: f32 = 0;
  let induction: f32 = 0;
  let key = load<i32>(layer.repeats + (position << 2));
  for (; key >= 0 && <usize>key + 1 >= visible; key = load<i32>(layer.repeats + ((<usize>key) << 2))) {
    if (<usize>key >= visible) duplicates += load<f32>(block.at(row, key));
    induction += load<f32>(block.at(row, key + 1));
  }
  const to = layer.rowStatistics + (position * layer.heads + head) * (ROW_STATISTICS << 2);
  store<f32>(to, load<f32>(block.at(row, position)));
  store<f32>(to, position > visible ? load<f32>(block.at(row, position - 1)) : 0, 4);
  store<f32>(to, block.entropy, 8);
  store<f32>(to, <f32>(<i32>position + 1 - Simd.count(above)), 12);
  store<f32>(to, duplicates, 16);
  store<f32>(to, induction, 20);
  store<f32>(to, block.mass, 24);
  store<f32>(to, block.magnitude, 28);
}

/** vectors = weights V. */
function applyValues(layer: Layer, block: Block, head: usize): void {
  const dimBytes = layer.paddedDim << 2;
  const rows = block.rows;
  const end = block.first + rows;
  memory.fill(block.at(rows, block.low), 0, (roundUp(rows, 4) - rows) * block.stride);
  for (let key = block.low; key < end; key = (key | 63) + 1) {
    const values = layer.values + layer.offset(head, key);
    const depth = min((key | 63) + 1, end) - key;
    const overwrite = key == block.low;
    if (rows == 1) {
      for (let i: usize = 0; i < dimBytes; i += 128) {
        strip(block.at(0, key), values + i, dimBytes, 32, depth, block.vectors + i, overwrite);
      }
      continue;
    }
    for (let row: usize = 0; row < rows; row += 4) {
      const to = block.vectors + row * dimBytes;
      for (let i: usize = 0; i < dimBytes; i += 32) {
        tile(block.at(row, key), block.stride, values + i, dimBytes, depth, to + i, dimBytes, overwrite);
      }
    }
  }
}

/**
 * Task h runs head h over rows `first` to `end`. Its weights enter the column sums `accumulate` times: 1 to add rows, -1
 * to take them out again, 0 to leave the statistics alone. `output` is [row][head][headDim], or 0 for none.
 */
export function attend(
  head: usize,
  scratch: usize,
  layer: Layer,
  first: usize,
  end: usize,
  accumulate: f64,
  output: usize,
): void {
  const headBytes = layer.headDim << 2;
  for (let next = first; next < end;) {
    const block = score(layer, head, next, end, scratch);
    const sums = block.at(roundUp(block.rows, 4), block.low);
    memory.fill(sums, 0, block.stride);
    for (let row: usize = 0; row < block.rows; row++) {
      normalise(layer, block, head, row, accumulate != 0);
      if (accumulate != 0) reduce(layer, block, head, row);
    }
    const totals = layer.columnSums + ((head * layer.capacity + block.low) << 3);
    for (let i: usize = 0, count = next + block.rows - block.low; accumulate != 0 && i < count; i++) {
      store<f64>(totals + (i << 3), load<f64>(totals + (i << 3)) + accumulate * <f64>load<f32>(sums + (i << 2)));
    }
    if (output) {
      applyValues(layer, block, head);
      for (let row: usize = 0; row < block.rows; row++) {
        const to = output + ((next - first + row) * layer.heads + head) * headBytes;
        memory.copy(to, block.vectors + row * (layer.paddedDim << 2), headBytes);
      }
    }
    next += block.rows;
  }
}

/** Writes the weights of rows `first` to `end` as [head - firstHead][row][end keys]. A task is 32 rows of one head. */
export function attentionPattern(
  task: usize,
  scratch: usize,
  layer: Layer,
  firstHead: usize,
  first: usize,
  end: usize,
  output: usize,
): void {
  const tasksPerHead = (end - first + BLOCK_ROWS - 1) / BLOCK_ROWS;
  const head = task / tasksPerHead;
  let next = first + (task % tasksPerHead) * BLOCK_ROWS;
  const stop = min(next + BLOCK_ROWS, end);
  while (next < stop) {
    const block = score(layer, firstHead + head, next, stop, scratch);
    for (let row: usize = 0; row < block.rows; row++, next++) {
      normalise(layer, block, firstHead + head, row, false);
      const to = output + (head * (end - first) + next - first) * (end << 2);
      memory.fill(to, 0, block.low << 2);
      memory.copy(to + (block.low << 2), block.at(row, block.low), (next + 1 - block.low) << 2);
      memory.fill(to + ((next + 1) << 2), 0, (end - next - 1) << 2);
    }
  }
}
