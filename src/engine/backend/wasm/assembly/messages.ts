// The per-edge part of CHARM's message passing, over sparse edges:
//   mean over j of relu(node[j] + sum over the edge's channels c of weight * table[c] + table[mark])
// A task takes 32 of the hidden columns, so that they stay in registers and tasks never write to the same place.

import { Simd } from './simd';

/** One answer's graph. `../../detectors/messages.ts` fills it in. */
@unmanaged
class Graph {
  /** int32 [row + 1], int32 [edge], int32 [edge + 1], uint16 [entry], uint16 [entry] */
  edgeStarts!: usize;
  sources!: usize;
  entryStarts!: usize;
  channels!: usize;
  weights!: usize;
  /** Sources from this token on are response nodes. */
  firstResponse!: usize;
  /** float32 [node][columns], and float32 [channel, then the two marks][columns] */
  promptNodes!: usize;
  responseNodes!: usize;
  table!: usize;
  marks!: usize;
  rowBytes!: usize;

  @inline edgeStart(row: usize): usize {
    return load<u32>(this.edgeStarts + (row << 2));
  }

  @inline source(edge: usize): usize {
    return load<u32>(this.sources + (edge << 2));
  }

  @inline entryStart(edge: usize): usize {
    return load<u32>(this.entryStarts + (edge << 2));
  }

  @inline node(edge: usize): usize {
    const source = this.source(edge);
    if (source < this.firstResponse) return this.promptNodes + source * this.rowBytes;
    return this.responseNodes + (source - this.firstResponse) * this.rowBytes;
  }

  @inline mark(edge: usize): usize {
    return this.marks + (this.source(edge) < this.firstResponse ? 0 : this.rowBytes);
  }

  @inline channel(entry: usize): usize {
    return this.table + <usize>load<u16>(this.channels + (entry << 1)) * this.rowBytes;
  }

  @inline weight(entry: usize): v128 {
    return f32x4.splat(<f32>load<u16>(this.weights + (entry << 1)) * (<f32>1 / 65535));
  }
}

/** Writes 32 columns of an edge's value before the relu. */
function preactivation(graph: Graph, edge: usize, column: usize, to: usize): void {
  const zero = f32x4.splat(0);
  let c0 = zero, c1 = zero, c2 = zero, c3 = zero, c4 = zero, c5 = zero, c6 = zero, c7 = zero; // prettier-ignore
  for (let entry = graph.entryStart(edge), end = graph.entryStart(edge + 1); entry < end; entry++) {
    const row = graph.channel(entry) + column;
    const weight = graph.weight(entry);
    c0 = Simd.madd(weight, v128.load(row), c0);
    c1 = Simd.madd(weight, v128.load(row, 16), c1);
    c2 = Simd.madd(weight, v128.load(row, 32), c2);
    c3 = Simd.madd(weight, v128.load(row, 48), c3);
    c4 = Simd.madd(weight, v128.load(row, 64), c4);
    c5 = Simd.madd(weight, v128.load(row, 80), c5);
    c6 = Simd.madd(weight, v128.load(row, 96), c6);
    c7 = Simd.madd(weight, v128.load(row, 112), c7);
  }
  v128.store(to, c0);
  v128.store(to, c1, 16);
  v128.store(to, c2, 32);
  v128.store(to, c3, 48);
  v128.store(to, c4, 64);
  v128.store(to, c5, 80);
  v128.store(to, c6, 96);
  v128.store(to, c7, 112);
  Columns.add(to, graph.node(edge) + column, f32x4.splat(1));
  Columns.add(to, graph.mark(edge) + column, f32x4.splat(1));
}

class Columns {
  /** to += factor * from, over 32 columns. */
  @inline static add(to: usize, from: usize, factor: v128): void {
    Columns.addHalf(to, from, factor);
    Columns.addHalf(to + 64, from + 64, factor);
  }

  @inline private static addHalf(to: usize, from: usize, factor: v128): void {
    v128.store(to, Simd.madd(factor, v128.load(from), v128.load(to)));
    v128.store(to, Simd.madd(factor, v128.load(from, 16), v128.load(to, 16)), 16);
    v128.store(to, Simd.madd(factor, v128.load(from, 32), v128.load(to, 32)), 32);
    v128.store(to, Simd.madd(factor, v128.load(from, 48), v128.load(to, 48)), 48);
  }

  /** Replaces 32 preactivations by `values` where they are positive, and by 0 elsewhere. */
  @inline static gate(preactivations: usize, values: usize): void {
    for (let i: usize = 0; i < 128; i += 16) {
      const positive = f32x4.gt(v128.load(preactivations + i), f32x4.splat(0));
      v128.store(preactivations + i, v128.and(v128.load(values + i), positive));
    }
  }
}

/** Adds each row's mean message to `means` [row][columns]. */
export function gatherMessages(task: usize, scratch: usize, graph: Graph, rows: usize, means: usize): void {
  for (let row: usize = 0; row < rows; row++) {
    const end = graph.edgeStart(row + 1);
    const share = f32x4.splat(1 / <f32>(end - graph.edgeStart(row)));
    for (let edge = graph.edgeStart(row); edge < end; edge++) {
      preactivation(graph, edge, task << 7, scratch);
      Columns.gate(scratch, scratch);
      Columns.add(means + row * graph.rowBytes + (task << 7), scratch, share);
    }
  }
}

/** The gradient of `gatherMessages`. That of each node and table row is added `shift` bytes after the row itself. */
export function scatterMessages(
  task: usize,
  scratch: usize,
  graph: Graph,
  rows: usize,
  gradients: usize,
  shift: usize,
): void {
  const column = task << 7;
  for (let row: usize = 0; row < rows; row++) {
    const end = graph.edgeStart(row + 1);
    const share = f32x4.splat(1 / <f32>(end - graph.edgeStart(row)));
    for (let edge = graph.edgeStart(row); edge < end; edge++) {
      preactivation(graph, edge, column, scratch);
      Columns.gate(scratch, gradients + row * graph.rowBytes + column);
      Columns.add(graph.node(edge) + column + shift, scratch, share);
      Columns.add(graph.mark(edge) + column + shift, scratch, share);
      for (let entry = graph.entryStart(edge), stop = graph.entryStart(edge + 1); entry < stop; entry++) {
        Columns.add(graph.channel(entry) + column + shift, scratch, f32x4.mul(share, graph.weight(entry)));
      }
    }
  }
}
