// The sizes of a trace, which need not be the same in every layer.

import type { LayerMechanism } from '../../protocol/mechanisms';
import { attentionBufferBytes, type HeadSizes, type Scoring } from '../backend/wasm/attention-buffer';
import { sum } from '../core/numbers';
import type { ModelConfig } from '../transformer/config';
import { RECORD_LENGTH } from './residual-stats';

export interface LayerShape extends HeadSizes, Omit<Scoring, 'normaliser'> {
  /** Absent for softmax. */
  mechanism?: LayerMechanism;
}

export interface TraceShape {
  dModel: number;
  /** Null for a layer without attention, such as a convolution or a recurrent one. */
  layers: readonly (LayerShape | null)[];
}

/** Our own decoder has attention in every layer. */
export interface DenseShape extends TraceShape {
  layers: readonly LayerShape[];
}

export function traceShape({ dModel, heads, kvHeads, headDim, layers }: ModelConfig): DenseShape {
  return {
    dModel,
    layers: layers.map(({ window, scale, softcap, mechanism }) => ({
      heads,
      kvHeads,
      headDim,
      window,
      scale,
      softcap,
      mechanism,
    })),
  };
}

/** The layer whose residual stream is kept whole: three quarters of the way through, where probes read best. */
export function probeLayer({ layers }: TraceShape): number {
  return Math.max(0, Math.floor(0.75 * layers.length) - 1);
}

/** With `kvCache`, the values that generation needs are counted too. */
export function traceBytes({ layers, dModel }: TraceShape, tokens: number, kvCache = true): number {
  const contents = { values: kvCache, statistics: true };
  const attention = sum(layers.map((layer) => (layer ? attentionBufferBytes(layer, tokens, contents) : 0)));
  return attention + tokens * (8 * RECORD_LENGTH * layers.length + 4 * dModel);
}
