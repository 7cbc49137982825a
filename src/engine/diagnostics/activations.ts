// Outliers in the residual stream. The rule for a massive activation is from "Massive Activations in Large Language Models".

import type { Activation, Report } from '../../protocol/report';
import { largestIndices, median, range, rounded, sum } from '../core/numbers';
import { FIELD, RECORD_LENGTH, TOP_CHANNELS } from '../trace/residual-stats';
import type { Trace } from '../trace/trace';

const MASSIVE_MAGNITUDE = 100;
const MASSIVE_RATIO = 1000;
const MASSIVE_PER_LAYER = 32;
const OUTLIER_CHANNELS = 6;

/** Pearson's kurtosis, with no 3 subtracted, from the sums of x to x^4 over `count` values. */
export function kurtosis(powerSums: readonly number[], count: number): number | null {
  const [m1, m2, m3, m4] = powerSums.map((total) => total / count) as [number, number, number, number];
  const variance = m2 - m1 ** 2;
  if (!(variance > 1e-12 * m2)) return null;
  return rounded((m4 - 4 * m1 * m3 + 6 * m1 ** 2 * m2 - 3 * m1 ** 4) / variance ** 2);
}

export function measureActivations(trace: Trace): Report['activations'] {
  const values = trace.length * trace.shape.dModel;
  const layers = trace.residualStats.map((records, layer) => measureLayer(records, layer, trace));
  const channelPeaks = range(trace.shape.dModel).map((channel) =>
    Math.max(...layers.map(({ peaks }) => peaks[channel]!)),
  );
  const pooled = range(4).map((power) => sum(layers.map(({ powers }) => powers[power]!)));
  return {
    kurtosis: kurtosis(pooled, values * layers.length),
    moments: pooled.map((total) => total / (values * layers.length)),
    layers: layers.map(({ summary }) => summary),
    magnitudes: layers.map(({ magnitudes }) => magnitudes.map((value) => rounded(value, 4))),
    channels: largestIndices(channelPeaks, OUTLIER_CHANNELS).map((channel) => ({
      channel,
      peaks: layers.map(({ peaks }) => (peaks[channel]! > 0 ? rounded(peaks[channel]!, 4) : null)),
    })),
    massive: layers.flatMap(({ massive }) => massive),
  };
}

interface LayerStats {
  summary: Report['activations']['layers'][number];
  powers: number[];
  /** [token] */
  magnitudes: number[];
  /** [channel] */
  peaks: Float64Array;
  massive: Activation[];
}

function measureLayer(records: Float64Array, layer: number, { length, shape }: Trace): LayerStats {
  const tokens = range(length);
  const field = (offset: number): number[] => tokens.map((token) => records[token * RECORD_LENGTH + offset]!);
  const medianMagnitude = median(field(FIELD.medianMagnitude));
  const activation = (token: number, rank: number): Activation => {
    const at = token * RECORD_LENGTH + FIELD.top + 2 * rank;
    const value = records[at + 1]!;
    return {
      layer,
      token,
      channel: records[at]!,
      value: rounded(value),
      ratio: medianMagnitude > 0 ? rounded(Math.abs(value) / medianMagnitude, 5) : null,
    };
  };
  const peaks = new Float64Array(shape.dModel);
  const massive: Activation[] = [];
  for (const token of tokens) {
    for (let rank = 0; rank < Math.min(TOP_CHANNELS, shape.dModel); rank++) {
      const at = token * RECORD_LENGTH + FIELD.top + 2 * rank;
      const [channel, magnitude] = [records[at]!, Math.abs(records[at + 1]!)];
      peaks[channel] = Math.max(peaks[channel]!, magnitude);
      if (magnitude > MASSIVE_MAGNITUDE && magnitude >= MASSIVE_RATIO * medianMagnitude)
        massive.push(activation(token, rank));
    }
  }
  const powers = range(4).map((power) => sum(field(FIELD.powers + power)));
  const magnitudes = field(FIELD.top + 1).map(Math.abs);
  return {
    summary: {
      max: rounded(field(FIELD.max).reduce((a, b) => Math.max(a, b))),
      min: rounded(field(FIELD.min).reduce((a, b) => Math.min(a, b))),
      kurtosis: kurtosis(powers, length * shape.dModel),
      median: rounded(medianMagnitude),
      largest: activation(largestIndices(magnitudes, 1)[0]!, 0),
    },
    powers,
    magnitudes,
    peaks,
    massive: massive.sort((a, b) => Math.abs(b.value) - Math.abs(a.value)).slice(0, MASSIVE_PER_LAYER),
  };
}
