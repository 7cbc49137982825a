// Representational similarity between the layers of two models: linear CKA, and a symmetric KL.
// Neither measure needs equal widths.

import * as tf from '@tensorflow/tfjs-core';
import type { Comparison } from '../../protocol/comparison';
import { computeValues } from '../backend/tfjs/runtime';
import { dot, logSumExp, rounded } from '../core/numbers';
import type { Task } from '../core/task';
import { matrixOf } from '../learning/autograd';
import { columnMeans } from '../learning/logistic';

const TEMPERATURE = 0.1;

interface Similarities {
  /** [spans x spans] The Gram matrix of the centred hidden states, with a Frobenius norm of 1. */
  gram: Float64Array;
  /** [spans x spans - 1] Each anchor's softmax over its cosines with the other states. */
  probs: Float64Array;
  logprobs: Float64Array;
}

function similaritiesOf(states: readonly Float32Array[]): Similarities {
  const centre = columnMeans(states);
  const gram = Float64Array.from(
    computeValues(() => {
      const centred = matrixOf(states.map((state) => state.map((value, i) => value - centre[i]!)));
      return tf.matMul(centred, centred, false, true);
    }),
  );
  const count = states.length;
  const norms = states.map((_, at) => Math.sqrt(gram[at * count + at]!) || 1);
  const logprobs = Float64Array.from(
    norms.flatMap((anchorNorm, anchor) => {
      const scores = norms
        .map((norm, other) => gram[anchor * count + other]! / (anchorNorm * norm * TEMPERATURE))
        .filter((_, other) => other !== anchor);
      const logZ = logSumExp(scores);
      return scores.map((score) => score - logZ);
    }),
  );
  const frobenius = Math.sqrt(dot(gram, gram)) || 1;
  return { gram: gram.map((value) => value / frobenius), probs: logprobs.map(Math.exp), logprobs };
}

function symmetricKl(a: Similarities, b: Similarities): number {
  let total = 0;
  for (let i = 0; i < a.logprobs.length; i++) total += (a.probs[i]! - b.probs[i]!) * (a.logprobs[i]! - b.logprobs[i]!);
  return total;
}

/**
 * Each side is [layer][span][dModel], over the same spans. The divergence is our adaptation of the soft within-network
 * term of "Online Knowledge Distillation via Mutual Contrastive Learning for Visual Recognition".
 */
export async function layerMap(
  first: Float32Array[][],
  second: Float32Array[][],
  task: Task,
): Promise<NonNullable<Comparison['layers']>> {
  const secondLayers = second.map(similaritiesOf);
  const map: NonNullable<Comparison['layers']> = { divergence: [], cka: [] };
  for (const states of first) {
    await task.advance('Comparing layers', map.cka.length, first.length);
    const a = similaritiesOf(states);
    map.divergence.push(secondLayers.map((b) => rounded(symmetricKl(a, b) / states.length, 5)));
    map.cka.push(secondLayers.map((b) => rounded(dot(a.gram, b.gram), 5)));
  }
  return map;
}
