// The backward pass of one layer's attention over its KV cache. Patterns are computed again, a few rows at a time.

import { multiply } from '../../backend/wasm/product';
import { range } from '../../core/numbers';
import type { KVCache } from '../../inference/kv-cache';
import { mechanismOf, parametersOf } from '../../transformer/attention/mechanisms';
import type { LayerConfig, ModelConfig } from '../../transformer/config';
import { addInto, columnsOf, transposed } from './arrays';

/** No more cells of a pattern than this are held at once. */
const PATTERN_CELLS = 1 << 19;
const MAX_QUERIES = 128;

/** One key-value head. Gradients are [headDim x position], as the products give them. */
interface Group {
  keys: Float32Array;
  values: Float32Array;
  dKeys: Float32Array;
  dValues: Float32Array;
}

export class AttentionBackward {
  private readonly groups: Group[];
  private readonly layer: LayerConfig;

  constructor(
    private readonly config: ModelConfig,
    private readonly cache: KVCache,
    private readonly index: number,
  ) {
    const { kvHeads, headDim } = config;
    const [keys, values] = [cache.layers[index]!.keys(cache.length), cache.layers[index]!.values(cache.length)];
    this.layer = config.layers[index]!;
    this.groups = range(kvHeads).map((group) => ({
      keys: columnsOf(keys, cache.length, group * headDim, headDim),
      values: columnsOf(values, cache.length, group * headDim, headDim),
      dKeys: new Float32Array(headDim * cache.length),
      dValues: new Float32Array(headDim * cache.length),
    }));
  }

  /** The gradients of q, k and v at the positions from `first` on. Later positions must have had their turn. */
  backward(first: number, q: Float32Array, dz: Float32Array): [Float32Array, Float32Array, Float32Array] {
    const { heads, kvHeads, headDim } = this.config;
    const [width, { length }] = [heads * headDim, this.cache];
    const count = q.length / width;
    const dq = new Float32Array(q.length);
    const step = Math.max(1, Math.min(MAX_QUERIES, Math.floor(PATTERN_CELLS / (first + count))));
    for (let row = 0; row < count; row += step) {
      const [from, to] = [row * width, Math.min(count, row + step) * width];
      for (let head = 0; head < heads; head++)
        this.headBackward(head, first + row, q.subarray(from, to), dz.subarray(from, to), dq.subarray(from, to));
    }
    const gathered = (part: 'dKeys' | 'dValues'): Float32Array => {
      const result = new Float32Array(count * kvHeads * headDim);
      for (let row = 0, at = 0; row < count; row++)
        for (const group of this.groups)
          for (let i = 0; i < headDim; i++) result[at++] = group[part][i * length + first + row]!;
      return result;
    };
    return [dq, gathered('dKeys'), gathered('dValues')];
  }

  private headBackward(head: number, first: number, q: Float32Array, dz: Float32Array, dq: Float32Array): void {
    const { heads, kvHeads, headDim } = this.config;
    const rows = q.length / (heads * headDim);
    const [end, group] = [first + rows, this.groups[Math.floor(head / (heads / kvHeads))]!];
    const ownDz = columnsOf(dz, rows, head * headDim, headDim);
    if (ownDz.every((value) => value === 0)) return;
    const pattern = this.cache.pattern(this.index, head, first, q).slice();
    this.accumulate(group.dValues, 0, multiply(transposed(ownDz, rows), pattern, rows), end);
    const dPattern = multiply(ownDz, transposed(group.values.subarray(0, end * headDim), end), headDim).slice();

    // A differential head scores the keys twice, once with each half of its dimensions.
    const size = mechanismOf(this.layer).normaliser.differential ? headDim / 2 : headDim;
    const parts = range(headDim / size).map((part) => ({
      queries: columnsOf(q, rows, head * headDim + part * size, size),
      keys: columnsOf(group.keys.subarray(0, end * headDim), end, part * size, size),
    }));
    const needsScores = this.layer.mechanism !== undefined || this.layer.softcap !== undefined;
    const products = parts.map(({ queries, keys }) =>
      needsScores ? multiply(queries, transposed(keys, end), size).slice() : new Float32Array(rows * end),
    );
    this.toProductGradients(head, first, end, pattern, dPattern, products);
    parts.forEach(({ queries, keys }, part) => {
      const dQueries = multiply(products[part]!, keys, end);
      for (let row = 0; row < rows; row++)
        dq.set(dQueries.subarray(row * size, (row + 1) * size), (row * heads + head) * headDim + part * size);
      this.accumulate(group.dKeys, part * size, multiply(transposed(queries, rows), products[part]!, rows), end);
    });
  }

  /** Replaces each q . k in `products` by its gradient. Plain softmax does not read them. */
  private toProductGradients(
    head: number,
    first: number,
    end: number,
    pattern: Float32Array,
    dPattern: Float32Array,
    products: Float32Array[],
  ): void {
    const { window, scale, softcap } = this.layer;
    const { normaliser } = mechanismOf(this.layer);
    const parameters = parametersOf(this.layer, head);
    const rows = end - first;
    const [allScores, allGradients] = [
      new Float32Array(products.length * end),
      new Float32Array(products.length * end),
    ];
    const dParameters = new Float32Array(parameters.length);
    for (let row = 0; row < rows; row++) {
      const count = Math.min(first + row + 1, window ?? Infinity);
      const to = row * end + first + row + 1;
      const from = to - count;
      const [scores, dScores] = [
        allScores.subarray(0, products.length * count),
        allGradients.subarray(0, products.length * count),
      ];
      products.forEach((product, part) => {
        for (let key = 0; key < count; key++) {
          const score = scale * product[from + key]!;
          scores[part * count + key] = softcap ? softcap * Math.tanh(score / softcap) : score;
        }
      });
      normaliser.backward({
        ...{ scores, dScores, parameters, dParameters },
        ...{ pattern: pattern.subarray(from, to), dPattern: dPattern.subarray(from, to) },
      });
      products.forEach((product, part) => {
        product.fill(0, row * end, (row + 1) * end);
        for (let key = 0, at = part * count; key < count; key++, at++)
          product[from + key] = scale * dScores[at]! * (softcap ? 1 - (scores[at]! / softcap) ** 2 : 1);
      });
    }
  }

  /** Adds [dimensions x `end` positions] to a group's gradient, from dimension `offset` on. */
  private accumulate(into: Float32Array, offset: number, added: Float32Array, end: number): void {
    for (let row = 0; row * end < added.length; row++)
      addInto(into.subarray((offset + row) * this.cache.length), added.subarray(row * end, (row + 1) * end));
  }
}
