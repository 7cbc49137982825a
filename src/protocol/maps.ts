// Attention maps as they travel: one byte a weight in reports, and pooled tiles for views.

/** The square root spends the 256 levels where weights are small. */
export function encodeWeight(weight: number, signed = false): number {
  return signed ? 128 + Math.round(127 * signedRoot(weight)) : Math.round(255 * Math.max(0, signedRoot(weight)));
}

export function decodeWeight(byte: number, signed = false): number {
  return signed ? Math.sign(byte - 128) * ((byte - 128) / 127) ** 2 : (byte / 255) ** 2;
}

/** From -1 to 1. */
export function signedRoot(weight: number): number {
  return weight < 0 ? -Math.sqrt(Math.min(1, -weight)) : Math.sqrt(Math.min(1, weight));
}

/** The number of cells in the first `rows` rows of a lower triangle, which is also where row `rows` starts. */
export function triangle(rows: number): number {
  return (rows * (rows + 1)) / 2;
}

/** Part of one head's map: `rows` x `columns` cells from (`row`, `column`), each pooling `step` x `step` weights. */
export interface TileRequest {
  layer: number;
  head: number;
  row: number;
  column: number;
  step: number;
  rows: number;
  columns: number;
  /** Leave out key 0, and scale the rest of each row so that its magnitudes sum to 1. */
  hideSink: boolean;
  /** Weigh the head's scores with this mechanism instead of its own. */
  swap?: string;
}

/** Folds the weights of query `row` (on keys 0 to `row`) into a tile. A cell keeps its weight of largest magnitude. */
export function poolRow(tile: Float32Array, request: TileRequest, row: number, weights: ArrayLike<number>): void {
  const { step, columns, hideSink } = request;
  let scale = 1;
  if (hideSink) {
    let rest = 0;
    for (let key = 1; key <= row; key++) rest += Math.abs(weights[key]!);
    scale = rest > 0 ? 1 / rest : 0;
  }
  const line = Math.floor((row - request.row) / step) * columns;
  for (let cell = 0; cell < columns; cell++) {
    const first = request.column + cell * step;
    if (first > row) break;
    let largest = 0;
    for (let key = hideSink ? Math.max(1, first) : first, end = Math.min(first + step, row + 1); key < end; key++) {
      if (Math.abs(weights[key]!) > Math.abs(largest)) largest = weights[key]!;
    }
    if (Math.abs(largest * scale) > Math.abs(tile[line + cell]!)) tile[line + cell] = largest * scale;
  }
}

/** The heads of a table by layer and head, in the order of `table.flat()`. Layers may differ in their number of heads. */
export function headsOf(table: readonly (readonly unknown[])[]): { layer: number; head: number }[] {
  return table.flatMap((heads, layer) => heads.map((_, head) => ({ layer, head })));
}
