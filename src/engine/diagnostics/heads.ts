// How each head spreads its attention. The three role scores are TransformerLens's `detect_head` with its default
// measure: the share of a head's attention that falls on the role's pattern.

import { triangle } from '../../protocol/maps';
import type { Report } from '../../protocol/report';
import { ZERO_THRESHOLD, type RowStatistic } from '../attention/layer-cache';
import { rounded, sum } from '../numbers';
import type { Trace } from '../trace/trace';
import { perHead } from './sinks';

export function measureHeads(trace: Trace): Omit<Report['attention'], 'thumbnails' | 'maps'> {
  const total = (name: RowStatistic, divisor = trace.length): number[][] =>
    perHead(trace, (layer, head) => rounded(sum(layer.rowStatistic(name, head, trace.length)) / divisor, 6));
  return {
    entropy: total('entropy'),
    sparsity: total('zeros', triangle(trace.length)),
    zeroThreshold: ZERO_THRESHOLD,
    previousToken: total('previous'),
    duplicateToken: total('duplicate'),
    induction: total('induction'),
  };
}
