// Readers that recompute attention patterns from a trace's queries and keys, a block of rows (one for each query) at a time.

import { encodeWeight, poolRow, triangle, type TileRequest } from '../../protocol/maps';
import type { Head } from '../../protocol/messages';
import type { Attended, HeadMap, Report } from '../../protocol/report';
import { largestIndices, rounded } from '../core/numbers';
import type { Task } from '../core/task';
import { withMechanism } from '../transformer/attention/swap';
import { headCount, type AttentionRecord, type Trace } from './trace';

const BLOCK_BYTES = 2 << 20;
const ATTENDED_TOKENS = 5;
const THUMBNAIL_SIZE = 32;

/** Hands over each query's row of the pattern, on keys 0 to its own, for one head or for all. Rows are not to be kept. */
export function readPattern(
  layer: AttentionRecord,
  first: number,
  end: number,
  only: number | 'all',
  reader: (head: number, row: number, weights: Float32Array) => void,
): void {
  const [firstHead, heads] = only === 'all' ? [0, layer.shape.heads] : [only, 1];
  const size = Math.max(1, Math.floor(BLOCK_BYTES / 4 / heads / end));
  for (let from = first; from < end; from += size) {
    const to = Math.min(from + size, end);
    const block = layer.pattern(from, to, firstHead, heads);
    for (let head = 0, start = 0; head < heads; head++) {
      for (let row = from; row < to; row++, start += to)
        reader(firstHead + head, row, block.subarray(start, start + row + 1));
    }
  }
}

/** The lower triangle of one head's pattern, row by row. */
export function readHead(trace: Trace, { layer, head }: Head): Float32Array {
  const map = new Float32Array(triangle(trace.length));
  readPattern(trace.layers[layer]!, 0, trace.length, head, (_, row, weights) => map.set(weights, triangle(row)));
  return map;
}

export function readHeadMap(trace: Trace, { layer, head }: Head): HeadMap {
  const bytes = Buffer.alloc(triangle(trace.length));
  let at = 0;
  const { signed } = trace;
  readPattern(trace.layers[layer]!, 0, trace.length, head, (_head, _row, weights) => {
    for (const weight of weights) bytes[at++] = encodeWeight(weight, signed);
  });
  return { layer, head, weights: bytes.toString('base64') };
}

export function readTile(trace: Trace, request: TileRequest): Float32Array {
  const tile = new Float32Array(request.rows * request.columns);
  const end = Math.min(trace.length, request.row + request.rows * request.step);
  const layer = trace.layers[request.layer]!;
  const shown = request.swap === undefined ? layer : layer.under(withMechanism(layer.shape, request.swap).mechanism);
  readPattern(shown, request.row, end, request.head, (_, row, weights) => poolRow(tile, request, row, weights));
  return tile;
}

/** What queries `first` to `end` attend to, averaged over every head of every layer. */
export async function readAttended(trace: Trace, first: number, end: number, task: Task): Promise<Attended[]> {
  const attended: Attended[] = [];
  const size = Math.max(1, Math.floor(BLOCK_BYTES / 4 / end));
  const share = 1 / headCount(trace);
  for (let from = first; from < end; from += size) {
    const sums = Array.from({ length: Math.min(size, end - from) }, (_, row) => new Float32Array(from + row + 1));
    for (const layer of trace.attentionLayers) {
      await task.yieldOrCancel();
      readPattern(layer, from, from + sums.length, 'all', (_, row, weights) => {
        const sum = sums[row - from]!;
        for (let key = 0; key <= row; key++) sum[key]! += weights[key]!;
      });
    }
    for (const sum of sums) {
      const heaviest = largestIndices(sum.subarray(1), ATTENDED_TOKENS).map((index) => index + 1);
      attended.push({
        firstToken: rounded(sum[0]! * share, 4),
        tokens: heaviest.map((index) => ({ index, weight: rounded(sum[index]! * share, 4) })),
      });
    }
  }
  return attended;
}

/** Every head's pattern, downsampled: a line is the last query of its bin, and a cell sums the weights on its bin of keys. */
export async function readThumbnails(trace: Trace, task: Task): Promise<Report['attention']['thumbnails']> {
  const size = Math.min(THUMBNAIL_SIZE, trace.length);
  const { signed } = trace;
  const edge = (cell: number): number => Math.floor((cell * trace.length) / size);
  const bytes = Buffer.alloc(trace.layers.length * trace.heads * triangle(size));
  for (const layer of trace.attentionLayers) {
    await task.yieldOrCancel();
    for (let line = 0; line < size; line++) {
      readPattern(layer, edge(line + 1) - 1, edge(line + 1), 'all', (head, _, weights) => {
        const start = (layer.index * trace.heads + head) * triangle(size) + triangle(line);
        for (let cell = 0, key = 0; cell <= line; cell++) {
          let mass = 0;
          for (const end = edge(cell + 1); key < end; key++) mass += weights[key]!;
          bytes[start + cell] = encodeWeight(mass, signed);
        }
      });
    }
  }
  return { size, weights: bytes.toString('base64') };
}
