// Which layers of two models hold the same picture of a text. Neither measure needs equal widths.

import * as tf from '@tensorflow/tfjs-core';
import type { Comparison } from '../../protocol/comparison';
import { computeValues } from '../backend/tfjs/runtime';
import { dot, logSumExp, rounded } from '../core/numbers';
import type { Task } from '../core/task';
import { matrixOf } from '../learning/autograd';
import { columnMeans } from '../learning/logistic';

const TEMPERATURE = 0.1;

interface Picture {
  /** The products of the centred states, scaled to length 1 as a whole. */
  gram: Float64Array;
  /** For each anchor in turn, its distribution over the other states, and the logarithms of that. */
  shares: Float64Array;
  logs: Float64Array;
}

function pictureOf(states: readonly Float32Array[]): Picture {
  const centre = columnMeans(states);
  const gram = Float64Array.from(
    computeValues(() => {
      const centred = matrixOf(states.map((state) => state.map((value, i) => value - centre[i]!)));
      return tf.matMul(centred, centred, false, true);
    }),
  );
  const count = states.length;
  const lengths = states.map((_, at) => Math.sqrt(gram[at * count + at]!) || 1);
  const logs = Float64Array.from(
    lengths.flatMap((own, anchor) => {
      const scores = lengths
        .map((length, other) => gram[anchor * count + other]! / (own * length * TEMPERATURE))
        .filter((_, other) => other !== anchor);
      const normaliser = logSumExp(scores);
      return scores.map((score) => score - normaliser);
    }),
  );
  const size = Math.sqrt(dot(gram, gram)) || 1;
  return { gram: gram.map((value) => value / size), shares: logs.map(Math.exp), logs };
}

function symmetricKl(a: Picture, b: Picture): number {
  let total = 0;
  for (let i = 0; i < a.logs.length; i++) total += (a.shares[i]! - b.shares[i]!) * (a.logs[i]! - b.logs[i]!);
  return total;
}

/**
 * Each side is [layer][place][width], over the same places. The divergence is our adaptation of the soft within-network
 * term of "Online Knowledge Distillation via Mutual Contrastive Learning for Visual Recognition".
 */
export async function layerMap(
  first: Float32Array[][],
  second: Float32Array[][],
  task: Task,
): Promise<NonNullable<Comparison['layers']>> {
  const others = second.map(pictureOf);
  const map: NonNullable<Comparison['layers']> = { divergence: [], cka: [] };
  for (const states of first) {
    await task.advance('Comparing layers', map.cka.length, first.length);
    const own = pictureOf(states);
    map.divergence.push(others.map((other) => rounded(symmetricKl(own, other) / states.length, 5)));
    map.cka.push(others.map((other) => rounded(dot(own.gram, other.gram), 5)));
  }
  return map;
}
