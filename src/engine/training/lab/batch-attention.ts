// Attention over a batch of equally long texts, with gradients. Unlike inference it holds whole T x T maps.

import * as tf from '@tensorflow/tfjs-core';
import { embeddingLookup, operation } from '../../learning/autograd';
import type { AttentionContext, LayerContext, Normaliser } from '../../transformer/attention/mechanism';
import { mechanismOf, parametersOf } from '../../transformer/attention/mechanisms';

/** Scores [texts, heads, halves * T, T] to weights [texts, heads, T, T]. `parameters` is [heads x any]. */
export function applyRule(rule: Normaliser, scores: tf.Tensor4D, parameters: tf.Tensor2D): tf.Tensor4D {
  const [texts, heads, , length] = scores.shape;
  const [halves, cells, perHead] = [rule.differential ? 2 : 1, length * length, parameters.shape[1]];
  return operation<tf.Rank.R4>([scores, parameters], [texts, heads, length, length], (all, given) => {
    const value = new Float32Array(texts * heads * cells);
    const [pair, byPair] = [new Float32Array(2 * length), new Float32Array(2 * length)];
    /** `at` is where the row starts among the weights, and `from` among the scores. */
    const eachRow = (
      visit: (row: Float32Array, at: number, from: number, count: number, head: number) => void,
    ): void => {
      for (let map = 0; map < texts * heads; map++) {
        for (
          let count = 1, at = map * cells, from = halves * at;
          count <= length;
          count++, at += length, from += length
        ) {
          let row = all.subarray(from, from + count);
          if (rule.differential) {
            pair.set(row);
            pair.set(all.subarray(from + cells, from + cells + count), count);
            row = pair.subarray(0, 2 * count);
          }
          visit(row, at, from, count, map % heads);
        }
      }
    };
    const byHead = (values: Float32Array): Float32Array[] =>
      Array.from({ length: heads }, (_, head) => values.subarray(head * perHead, (head + 1) * perHead));
    const own = byHead(given);
    eachRow((row, at, _, count, head) => rule.forward(row, value.subarray(at, at + count), own[head]!));

    const backward = (upstream: Float32Array): Float32Array[] => {
      const [byAll, byGiven] = [new Float32Array(all.length), new Float32Array(given.length)];
      const byOwn = byHead(byGiven);
      eachRow((row, at, from, count, head) => {
        const byScores = rule.differential ? byPair.subarray(0, 2 * count) : byAll.subarray(from, from + count);
        rule.backward({
          scores: row,
          pattern: value.subarray(at, at + count),
          dPattern: upstream.subarray(at, at + count),
          parameters: own[head]!,
          dScores: byScores,
          dParameters: byOwn[head]!,
        });
        if (!rule.differential) return;
        byAll.set(byScores.subarray(0, count), from);
        byAll.set(byScores.subarray(count), from + cells);
      });
      return [byAll, byGiven];
    };
    return { value, backward };
  });
}

/** `positions` counts from 0 to `length` - 1 for each text in turn. */
export function batchRows(layer: LayerContext, positions: readonly number[], length: number): AttentionContext {
  const { heads, layers } = layer.config;
  const settings = layers[layer.index]!;
  const mechanism = mechanismOf(settings);
  const texts = positions.length / length;
  const byHead = (x: tf.Tensor2D, count: number): tf.Tensor4D =>
    tf.transpose(tf.reshape<tf.Rank.R4>(x, [texts, length, count, -1]), [0, 2, 1, 3]);
  return {
    positions,
    attend(q, k, v) {
      const maps = mechanism.normaliser.differential ? 2 * heads : heads;
      const scores = tf.matMul(byHead(tf.mul(q, settings.scale), maps), byHead(k, maps), false, true);
      const parameters = (): tf.Tensor2D =>
        mechanism.parameters?.(layer) ?? tf.tile(tf.tensor2d([[parametersOf(settings, 0)[0] ?? 0]]), [heads, 1]);
      const square = tf.reshape<tf.Rank.R4>(scores, [texts, heads, -1, length]);
      const weights =
        mechanism.normaliser.forwardBatch?.(square) ?? applyRule(mechanism.normaliser, square, parameters());
      return tf.reshape(tf.transpose(tf.matMul(weights, byHead(v, heads)), [0, 2, 1, 3]), v.shape);
    },
    earlier: (x, distance) =>
      embeddingLookup(
        x,
        positions.map((position, row) => (position < distance ? -1 : row - distance)),
      ),
    record: (_, output) => output,
  };
}
