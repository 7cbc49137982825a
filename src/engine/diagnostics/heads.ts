// How each head spreads its attention. The three role scores are TransformerLens's `detect_head` with its default
// measure: the share of a head's attention that falls on the role's pattern. Where rows do not sum to 1, a share is one of
// the weights' magnitudes, and entropy is that of the magnitudes scaled to sum to 1, over the rows that are not empty.

import { triangle } from '../../protocol/maps';
import type { Report } from '../../protocol/report';
import { ZERO_THRESHOLD, type RowStatistic } from '../backend/wasm/attention-buffer';
import { entropyOf, mean, range, rounded, sum } from '../core/numbers';
import { readPattern } from '../trace/attention-patterns';
import { perHead, type AttentionRecord, type Trace } from '../trace/trace';

export function measureHeads(trace: Trace): Omit<Report['attention'], 'thumbnails' | 'maps'> {
  const { length } = trace;
  const magnitudes = perHead(trace, (layer, head) => layer.rowStatistic('magnitude', head, length));
  const filled = (rows: Float32Array): number => rows.filter((magnitude) => magnitude > 0).length;
  const total = (name: RowStatistic, divisor: (rows: Float32Array) => number): number[][] =>
    perHead(trace, (layer, head) =>
      rounded(sum(layer.rowStatistic(name, head, length)) / (divisor(magnitudes[layer.index]![head]!) || 1), 6),
    );
  const hasMechanism = trace.attentionLayers.some(({ shape }) => shape.mechanism);
  return {
    entropy: total('entropy', filled),
    sparsity: total('zeros', () => triangle(length)),
    zeroThreshold: ZERO_THRESHOLD,
    previousToken: total('previous', sum),
    duplicateToken: total('duplicate', sum),
    induction: total('induction', sum),
    ...(hasMechanism && {
      mechanisms: trace.shape.layers.map((layer) => layer?.mechanism ?? { name: 'softmax' }),
      signed: trace.signed,
    }),
    ...((hasMechanism || trace.attentionLayers.some(({ shape }) => shape.sinks)) && {
      rowMass: total('mass', () => length),
      emptyRows: magnitudes.map((layer) => layer.map((rows) => length - filled(rows))),
    }),
  };
}

/**
 * The Jensen-Shannon divergence among a layer's heads, from "Adaptively Sparse Transformers": in base n for a row of n
 * keys, averaged over rows. Empty rows take no part. Undefined if nothing is left.
 */
export function headDiversity(layer: AttentionRecord, length: number): number | undefined {
  const rows = range(length).map((row) => ({ shares: new Float64Array(row + 1), entropy: 0, heads: 0 }));
  readPattern(layer, 1, length, 'all', (_, row, weights) => {
    const magnitudes = Float64Array.from(weights, Math.abs);
    const [total, own] = [sum(magnitudes), rows[row]!];
    if (total === 0) return;
    const shares = magnitudes.map((magnitude) => magnitude / total);
    shares.forEach((share, key) => (own.shares[key]! += share));
    own.entropy += entropyOf(shares);
    own.heads++;
  });
  const divergences = rows
    .filter(({ heads }) => heads > 0)
    .map(
      ({ shares, entropy, heads }) =>
        (entropyOf(shares.map((share) => share / heads)) - entropy / heads) / Math.log(shares.length),
    );
  return divergences.length > 0 ? mean(divergences) : undefined;
}
