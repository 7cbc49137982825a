// Attention weights for the views: from the engine if there is one, else from what the report carries.

import { poolRow, triangle, type TileRequest } from '../protocol/maps';
import type { Head } from '../protocol/messages';
import type { HeadMap, Report } from '../protocol/report';
import type { Context } from './context';
import { weightsOf } from './figures/attention-scale';
import { callEngine } from './host';

export function carriedMap({ attention }: Report, { layer, head }: Head): HeadMap | undefined {
  return attention.maps.find((map) => map.layer === layer && map.head === head);
}

export function hasMap({ report, backing }: Context, head: Head): boolean {
  return backing !== 'none' || carriedMap(report, head) !== undefined;
}

export function readTile(
  { report, backing }: Context,
  request: TileRequest,
  signal: AbortSignal,
): Promise<Float32Array> {
  if (backing !== 'none') return callEngine('tile', request, signal);
  const map = carriedMap(report, request);
  if (!map) return Promise.reject(new Error('This report does not carry the map of this head.'));
  const [weights, tile] = [weightsOf(map, report.attention.signed), new Float32Array(request.rows * request.columns)];
  const end = Math.min(report.tokens.length, request.row + request.rows * request.step);
  for (let row = request.row; row < end; row++)
    poolRow(tile, request, row, weights.subarray(triangle(row), triangle(row + 1)));
  return Promise.resolve(tile);
}

/** Whole rows, unpooled, as [rows x `end` keys]. */
export function readRows(
  context: Context,
  { layer, head }: Head,
  first: number,
  end: number,
  hideSink: boolean,
  signal: AbortSignal,
): Promise<Float32Array> {
  return readTile(
    context,
    { layer, head, row: first, column: 0, step: 1, rows: end - first, columns: end, hideSink },
    signal,
  );
}
