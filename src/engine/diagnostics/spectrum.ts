// Each head's largest LapEigvals eigenvalues.

import type { Report } from '../../protocol/report';
import { largestIndices, requireWhole, rounded } from '../core/numbers';
import { laplacianEigenvalues } from '../trace/laplacian';
import { perHead, type Trace } from '../trace/trace';
import { meanReceived } from './sinks';

const DEFAULT_EIGENVALUES = 10;

export function checkEigenvalues(count = DEFAULT_EIGENVALUES): void {
  requireWhole('The number of eigenvalues', count, 1);
}

/** A text of fewer than `count` tokens has that many fewer eigenvalues; nothing is padded. */
export function measureSpectrum(trace: Trace, count = DEFAULT_EIGENVALUES): Report['spectrum'] {
  const heads = perHead(trace, (layer, head) => {
    const received = meanReceived(layer, head, trace.length);
    const self = layer.rowStatistic('self', head, trace.length);
    const all = laplacianEigenvalues(layer.columnSums(head, trace.length), self);
    const tokens = largestIndices(all, count);
    return {
      eigenvalues: tokens.map((token) => rounded(all[token]!)),
      tokens,
      received: tokens.map((token) => rounded(received[token]!, 4)),
    };
  });
  const pick = (field: keyof Report['spectrum']): number[][][] =>
    heads.map((layer) => layer.map((head) => head[field]));
  return { eigenvalues: pick('eigenvalues'), tokens: pick('tokens'), received: pick('received') };
}
