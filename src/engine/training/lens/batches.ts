// Sampled softmax. A batch scores only its rows' likeliest tokens and a random sample of the rest, each of which stands for
// many: about a sixtieth of the work of the whole vocabulary.

import * as tf from '@tensorflow/tfjs-core';
import { computeValues, wrapAsTensor } from '../../backend/tfjs/runtime';
import { chunks, largestIndices } from '../../core/numbers';
import { seededRandom, shuffled } from '../../core/random';
import type { Task } from '../../core/task';
import { withGradient } from '../../learning/autograd';
import type { Network } from '../../transformer/network';
import { statesAt, type LensRow } from './rows';

const BATCH_ROWS = 128;
/** The tokens that are most often among the likeliest are in every batch. */
const COMMON_TOKENS = 256;
const SAMPLED_TOKENS = 256;

export interface LensBatch {
  rows: LensRow[];
  /** Token ids. The first `exact` stand for themselves alone. */
  candidates: number[];
  exact: number;
  /** [candidate] The log of how many tokens each stands for, to add to its logit. */
  offsets: Float32Array;
  /** [rows x candidates] The model's probabilities. */
  teacher: Float32Array;
  /** [row] The column of the model's top choice. */
  choices: number[];
}

/** Returns the function from final states [rows x dModel] to the candidates' logits. Call both inside `tf.tidy`. */
export function unembedder({ output, config }: Network, candidates: number[]): (states: tf.Tensor2D) => tf.Tensor2D {
  const matrix = wrapAsTensor(output.matrix.gather(candidates), candidates.length);
  const [{ bias }, cap] = [output, config.logitSoftcap];
  return (states) => {
    // Autograd would also compute the frozen matrix's gradient.
    const product = withGradient([states], () => ({
      value: tf.matMul(states, matrix, false, true),
      saved: { matrix },
      backward: (dOut, saved) => [tf.matMul(dOut, saved.matrix)],
    }));
    const logits = bias
      ? tf.add<tf.Tensor2D>(
          product,
          Float32Array.from(candidates, (id) => bias[id]!),
        )
      : product;
    return cap ? tf.mul(tf.tanh(tf.div(logits, cap)), cap) : logits;
  };
}

export async function batchesOf(network: Network, all: readonly LensRow[], task: Task): Promise<LensBatch[]> {
  const { dModel, layerCount, vocabSize } = network.config;
  const counts = new Float64Array(vocabSize);
  for (const { top } of all) for (const id of top) counts[id]!++;
  const common = largestIndices(counts, Math.min(COMMON_TOKENS, vocabSize));
  const random = seededRandom(1);
  const batches: LensBatch[] = [];
  for (const rows of chunks(shuffled(all, random), BATCH_ROWS)) {
    await task.yieldOrCancel();
    const chosen = new Set([...rows.flatMap(({ top }) => top), ...common]);
    const exact = chosen.size;
    while (chosen.size < Math.min(vocabSize, exact + SAMPLED_TOKENS)) chosen.add(Math.floor(random() * vocabSize));
    const candidates = [...chosen];
    const offsets = new Float32Array(chosen.size).fill(Math.log((vocabSize - exact) / (chosen.size - exact)), exact);
    const teacher = computeValues(() => {
      const finals = wrapAsTensor(statesAt(rows, layerCount - 1, dModel), rows.length);
      return tf.softmax(tf.add(unembedder(network, candidates)(finals), wrapAsTensor(offsets, 1)));
    });
    batches.push({
      rows,
      candidates,
      exact,
      offsets,
      teacher,
      choices: rows.map(({ top }) => candidates.indexOf(top[0]!)),
    });
  }
  return batches;
}
