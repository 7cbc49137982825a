// Attention over a batch of equally long texts, with gradients. Unlike inference it holds whole T x T patterns.

import * as tf from '@tensorflow/tfjs-core';
import { customOp, embeddingLookup } from '../../learning/autograd';
import type { AttentionContext, LayerContext, Normaliser } from '../../transformer/attention/mechanism';
import { mechanismOf, parametersOf } from '../../transformer/attention/mechanisms';

/**
 * Scores [batch, heads, halves * T, T] to patterns [batch, heads, T, T]; halves is 2 if differential. `parameters` is
 * [heads x any].
 */
export function applyNormaliser(normaliser: Normaliser, scores: tf.Tensor4D, parameters: tf.Tensor2D): tf.Tensor4D {
  const [batch, heads, , length] = scores.shape;
  const [halves, cells, perHead] = [normaliser.differential ? 2 : 1, length * length, parameters.shape[1]];
  return customOp<tf.Rank.R4>([scores, parameters], [batch, heads, length, length], (scoreValues, parameterValues) => {
    const patterns = new Float32Array(batch * heads * cells);
    const [pair, dPair] = [new Float32Array(2 * length), new Float32Array(2 * length)];
    /** Visits each query's `count` causal scores. `at` is the row's offset in the patterns, and `from` in the scores. */
    const eachRow = (
      visit: (row: Float32Array, at: number, from: number, count: number, head: number) => void,
    ): void => {
      for (let matrix = 0; matrix < batch * heads; matrix++) {
        for (
          let count = 1, at = matrix * cells, from = halves * at;
          count <= length;
          count++, at += length, from += length
        ) {
          let row = scoreValues.subarray(from, from + count);
          if (normaliser.differential) {
            pair.set(row);
            pair.set(scoreValues.subarray(from + cells, from + cells + count), count);
            row = pair.subarray(0, 2 * count);
          }
          visit(row, at, from, count, matrix % heads);
        }
      }
    };
    const byHead = (values: Float32Array): Float32Array[] =>
      Array.from({ length: heads }, (_, head) => values.subarray(head * perHead, (head + 1) * perHead));
    const headParameters = byHead(parameterValues);
    eachRow((row, at, _, count, head) =>
      normaliser.forward(row, patterns.subarray(at, at + count), headParameters[head]!),
    );

    const backward = (dOut: Float32Array): Float32Array[] => {
      const [dScores, dParameters] = [new Float32Array(scoreValues.length), new Float32Array(parameterValues.length)];
      const dHeadParameters = byHead(dParameters);
      eachRow((row, at, from, count, head) => {
        const dRow = normaliser.differential ? dPair.subarray(0, 2 * count) : dScores.subarray(from, from + count);
        normaliser.backward({
          scores: row,
          pattern: patterns.subarray(at, at + count),
          dPattern: dOut.subarray(at, at + count),
          parameters: headParameters[head]!,
          dScores: dRow,
          dParameters: dHeadParameters[head]!,
        });
        if (!normaliser.differential) return;
        dScores.set(dRow.subarray(0, count), from);
        dScores.set(dRow.subarray(count), from + cells);
      });
      return [dScores, dParameters];
    };
    return { value: patterns, backward };
  });
}

/** `positions` counts from 0 to `length` - 1 for each text in turn. Only softmax and consensus can be `bidirectional`. */
export function batchAttention(
  layer: LayerContext,
  positions: readonly number[],
  length: number,
  bidirectional = false,
): AttentionContext {
  const { heads, layers } = layer.config;
  const layerConfig = layers[layer.index]!;
  const mechanism = mechanismOf(layerConfig);
  const batch = positions.length / length;
  /** [batch * T x count * headDim] to [batch, count, T, headDim] */
  const splitHeads = (x: tf.Tensor2D, count: number): tf.Tensor4D =>
    tf.transpose(tf.reshape<tf.Rank.R4>(x, [batch, length, count, -1]), [0, 2, 1, 3]);
  return {
    positions,
    ...(bidirectional && { bidirectional: { length } }),
    attend(q, k, v) {
      const scoreHeads = mechanism.normaliser.differential ? 2 * heads : heads;
      const scores = tf.matMul(
        splitHeads(tf.mul(q, layerConfig.scale), scoreHeads),
        splitHeads(k, scoreHeads),
        false,
        true,
      ); // [batch, scoreHeads, T, T]
      const parameters = (): tf.Tensor2D =>
        mechanism.parameters?.(layer) ?? tf.tile(tf.tensor2d([[parametersOf(layerConfig, 0)[0] ?? 0]]), [heads, 1]);
      const byHead = tf.reshape<tf.Rank.R4>(scores, [batch, heads, -1, length]);
      const pattern = bidirectional
        ? tf.softmax(byHead)
        : (mechanism.normaliser.forwardBatch?.(byHead) ?? applyNormaliser(mechanism.normaliser, byHead, parameters()));
      return tf.reshape(tf.transpose(tf.matMul(pattern, splitHeads(v, heads)), [0, 2, 1, 3]), v.shape);
    },
    earlier: (x, distance) =>
      embeddingLookup(
        x,
        positions.map((position, row) => (position < distance || position - distance >= length ? -1 : row - distance)),
      ),
    record: (_, output) => output,
  };
}
