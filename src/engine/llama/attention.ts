// Reads one of llama.cpp's flash-attention nodes, and holds our own recomputation of it to the node's output.

import { AttentionBuffer } from '../backend/wasm/attention-buffer';
import { dot, range } from '../core/numbers';
import type { LayerShape } from '../trace/shape';
import { MAX_HEAD_DIM } from '../transformer/config';
import { library, type GgmlTensor, type Pointer } from './library';
import { isReadable, readRows } from './tensors';

/** The node rounds queries and its running sums to float16, which alone leaves about a tenth of this. */
const TOLERANCE = 0.03;

/** Why a model's attention cannot be traced, as the end of a sentence about it. */
export class UntraceableError extends Error {}

export class AttentionNode {
  readonly mask: Pointer;
  private readonly sources: (GgmlTensor | undefined)[];

  /** The batch's first token is at position `first`. */
  constructor(
    private readonly node: GgmlTensor,
    private readonly first: number,
  ) {
    this.sources = node.src.slice(0, 5).map((pointer) => (pointer ? library().tensor(pointer) : undefined));
    const [q, k, v, mask] = this.sources;
    if (!mask) throw new UntraceableError('has attention without a causal mask');
    if (node.opParams[1] !== 0) throw new UntraceableError('uses ALiBi');
    if (![q!, k!, v!, mask].every(isReadable) || q!.ne[3] !== 1 || mask.ne[2] !== 1 || q!.ne[0]! > MAX_HEAD_DIM)
      throw new UntraceableError('keeps its queries or keys in a form that Headlight cannot read');
    this.mask = mask.pointer;
  }

  /** With no window: `visibleKeys` tells that. */
  shape(): LayerShape {
    const [q, k, , , sinks] = this.sources;
    const [scale, , softcap] = this.node.opParams;
    return {
      ...{ heads: q!.ne[2]!, kvHeads: k!.ne[2]!, headDim: q!.ne[0]!, scale: scale!, window: null },
      ...(softcap && { softcap }),
      ...(sinks && { sinks: [...readRows(sinks)] }),
    };
  }

  get count(): number {
    return this.sources[0]!.ne[1]!;
  }

  /** [position][head][headDim], after any norm and RoPE. */
  queries(): Float32Array {
    return readRows(this.sources[0]!);
  }

  /** [position][kvHead][headDim] of this batch's positions. */
  keys(): Float32Array {
    return readRows(this.sources[1]!, this.first, this.count);
  }

  /** How many keys the batch's last query sees. They must be the latest ones, with no bias on any. */
  visibleKeys(): number {
    const [mask, end] = [readRows(this.sources[3]!, this.count - 1, 1), this.first + this.count];
    const start = mask.indexOf(0);
    if (start < 0 || mask.some((value, cell) => value !== (cell >= start && cell < end ? 0 : -Infinity)))
      throw new UntraceableError('has an attention mask that is neither causal nor a sliding window');
    return end - start;
  }

  /** For a batch that starts at position 0: our pattern times the node's values must give the node's output. */
  verify(shape: LayerShape): void {
    const { heads, kvHeads } = shape;
    const { count } = this;
    const buffer = new AttentionBuffer(shape, count, { values: false, statistics: true });
    try {
      buffer.write(0, this.queries(), this.keys());
      const values = readRows(this.sources[2]!, 0, count); // [position][kvHead][size]
      const theirs = readRows(this.node); // [head][position][size]
      const size = values.length / (count * kvHeads);
      for (const head of range(heads)) {
        const pattern = buffer.pattern(shape, 0, count, head, 1);
        const z = theirs.subarray(head * count * size, (head + 1) * count * size);
        const difference = z.slice();
        for (let query = 0; query < count; query++) {
          for (let key = 0; key <= query; key++) {
            const [weight, from] = [
              pattern[query * count + key]!,
              (key * kvHeads + Math.floor((head * kvHeads) / heads)) * size,
            ];
            for (let i = 0; i < size; i++) difference[query * size + i]! -= weight * values[from + i]!;
          }
        }
        // A head that rests on a sink has an output near 0, so the values' own size joins the scale.
        const scale = dot(z, z) + (0.01 * dot(values, values)) / kvHeads;
        if (!(dot(difference, difference) <= TOLERANCE ** 2 * scale))
          throw new UntraceableError(
            `computes head ${head} otherwise than Headlight recomputes it from queries and keys`,
          );
      }
    } finally {
      buffer.free();
    }
  }
}
