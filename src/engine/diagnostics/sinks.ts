// Attention sinks, after "When Attention Sink Emerges in Language Models" and "Softpick".

import type { Report } from '../../protocol/report';
import { mean, range, rounded } from '../core/numbers';
import { headCount, perHead, type AttentionRecord, type Trace } from '../trace/trace';

export const SINK_THRESHOLD = 0.3;
export const LOOSE_SINK_THRESHOLD = 0.2;

/** Each key's mean attention from its own row and all later ones. A sliding window does not change the divisor. */
export function meanReceived(layer: AttentionRecord, head: number, length: number): Float64Array {
  const means = layer.columnSums(head, length).slice();
  for (let key = 0; key < length; key++) means[key]! /= length - key;
  return means;
}

export function measureSinks(trace: Trace): Report['sinks'] {
  const { length } = trace;
  const heads = headCount(trace);
  const [scores, counts] = [new Float64Array(length), new Float64Array(length)];
  const score = perHead(trace, (layer, head) => {
    const received = meanReceived(layer, head, length);
    for (let key = 0; key < length; key++) {
      scores[key]! += received[key]!;
      if (received[key]! > SINK_THRESHOLD) counts[key]!++;
    }
    return rounded(received[0]!);
  });
  const rateAbove = (threshold: number): number => score.flat().filter((value) => value > threshold).length / heads;
  return {
    score,
    rate: rateAbove(SINK_THRESHOLD),
    looseRate: rateAbove(LOOSE_SINK_THRESHOLD),
    uniformScore: rounded(mean(range(length).map((row) => 1 / (row + 1)))),
    tokenScore: Array.from(scores, (total) => rounded(total / heads, 5)),
    tokenRate: Array.from(counts, (count) => rounded(count / heads, 5)),
  };
}

export function shortPromptWarning({ uniformScore }: Report['sinks'], length: number): string | undefined {
  const threshold = [SINK_THRESHOLD, LOOSE_SINK_THRESHOLD].find((candidate) => uniformScore > candidate);
  if (threshold === undefined) return undefined;
  return (
    `This text is too short (${length} tokens) to measure sinks: uniform attention would score ${uniformScore.toFixed(2)}, ` +
    `above the threshold of ${threshold}. Use 18 tokens or more.`
  );
}
