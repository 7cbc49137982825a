// The network of "Neural Message-Passing on Attention Graphs for Hallucination Detection".
//
// The paper's message is W2 relu(W1 [h_j, e_ij] + b1) + b2, averaged over j, with e_ij linear in the edge's weights.
// W1 splits into a part per node and a part per head, and W2 commutes with the mean, so only the relu is per edge.

import * as tf from '@tensorflow/tfjs-core';
import { wrapAsTensor } from '../../backend/tfjs/runtime';
import { range } from '../../core/numbers';
import type { Tensors } from '../../learning/adamw';
import { layersFrom, type Shapes } from '../../learning/layers';
import type { AnswerFeatures, Level, Parameters } from '../detector';
import { STATE_STEP, STATE_ZERO, UNIT } from '../features';
import { claimWeights, SURFACE_SIZE, surfaceVector } from '../vectors';
import { meanMessages, type Placed } from './message-passing';

export const WIDTH = 32;
const ROUNDS = 2;

export interface Variant {
  /** Nodes also carry the residual stream. */
  activations: boolean;
  /** Not in the paper: a token's score also reads its own row, its probability and its lexical features. */
  ownRow: boolean;
}

export function layerShapes({ activations, ownRow }: Variant, flatHeads: number, stateWidth: number): Shapes {
  const shapes: Shapes = { node: [flatHeads, WIDTH], edge: [flatHeads + 2, WIDTH], token: [WIDTH, 1] };
  if (activations) Object.assign(shapes, { state: [stateWidth, WIDTH], merge: [2 * WIDTH, WIDTH] });
  if (ownRow) Object.assign(shapes, { pair: [2 * WIDTH + SURFACE_SIZE, WIDTH], answer: [2 * WIDTH, 1] });
  for (const round of range(ROUNDS)) {
    for (const part of ['message', 'update']) {
      Object.assign(shapes, {
        [`${part}${round}-in`]: [2 * WIDTH, 2 * WIDTH],
        [`${part}${round}-out`]: [2 * WIDTH, WIDTH],
      });
    }
  }
  return shapes;
}

/** Per-head mean and inverse deviation of the self weights. Standardising them only rescales the first linear map. */
export interface Scaling {
  centre: Float32Array;
  gain: Float32Array;
}

export interface Batch {
  placed: Placed[];
  /** Response rows. Row r of the outputs judges the token that row r predicts, so each answer's last row judges nothing. */
  rows: number;
  self: tf.Tensor2D;
  states: tf.Tensor2D | undefined;
  surface: tf.Tensor2D | undefined;
  /** [answers x rows] Plain means, and means that favour claims. */
  pool: tf.Tensor2D;
  claimPool: tf.Tensor2D | undefined;
  /** [rows x 1] 1 where a row has any edge. */
  connected: tf.Tensor2D;
}

export function makeBatch(answers: readonly AnswerFeatures[], variant: Variant, { centre, gain }: Scaling): Batch {
  const rows = answers.reduce((total, { count }) => total + count + 1, 0);
  let [firstRow, nodes] = [0, rows];
  const placed = answers.map((features) => {
    const place = { features, firstRow, firstPromptNode: nodes };
    firstRow += features.count + 1;
    nodes += features.first - 1;
    return place;
  });
  const perNode = (name: 'self' | 'states', zero: Float32Array, step: Float32Array): tf.Tensor2D => {
    const size = zero.length;
    const values = new Float32Array(nodes * size);
    for (const { features, firstRow, firstPromptNode } of placed) {
      const quantised = features[name];
      for (let node = 0, from = 0; node < features.first + features.count; node++) {
        const to = size * (node < features.first - 1 ? firstPromptNode + node : firstRow + node - features.first + 1);
        for (let i = 0; i < size; i++) values[to + i] = (quantised[from++]! - zero[i]!) * step[i]!;
      }
    }
    return wrapAsTensor(values, nodes);
  };
  const perRow = (size: number, value: (answer: AnswerFeatures, row: number) => ArrayLike<number>): tf.Tensor2D => {
    const values = new Float32Array(rows * size);
    for (const { features, firstRow } of placed)
      for (let row = 0; row <= features.count; row++) values.set(value(features, row), (firstRow + row) * size);
    return wrapAsTensor(values, rows);
  };
  const pooling = (weights: (answer: AnswerFeatures) => number[]): tf.Tensor2D => {
    const values = new Float32Array(answers.length * rows);
    placed.forEach(({ features, firstRow }, index) => values.set(weights(features), index * rows + firstRow));
    return wrapAsTensor(values, answers.length);
  };
  const constant = (value: number): Float32Array => new Float32Array(answers[0]!.width).fill(value);
  return {
    placed,
    rows,
    self: perNode(
      'self',
      centre.map((value) => value * UNIT),
      gain.map((value) => value / UNIT),
    ),
    states: variant.activations ? perNode('states', constant(STATE_ZERO), constant(STATE_STEP)) : undefined,
    surface: variant.ownRow
      ? perRow(SURFACE_SIZE, (answer, row) => (row < answer.count ? surfaceVector(answer, row) : []))
      : undefined,
    pool: pooling(({ count }) => range(count).fill(1 / count)),
    claimPool: variant.ownRow ? pooling(claimWeights) : undefined,
    connected: perRow(1, ({ edgeStarts }, row) => [Number(edgeStarts[row + 1]! > edgeStarts[row]!)]),
  };
}

/** x times a [inputs x outputs] weight. The inputs are data, so their gradient, the costliest of all, is never needed. */
function projectData(x: tf.Tensor2D, weight: tf.Tensor2D): tf.Tensor2D {
  const operation = tf.customGrad((given) => ({
    value: tf.matMul(x, given as tf.Tensor2D),
    gradFunc: (gradients: tf.Tensor) => tf.transpose(tf.matMul(tf.transpose(gradients), x)),
  }));
  return operation(weight) as tf.Tensor2D;
}

/** Logits: [rows x 1] for tokens, [answers x 1] for answers, which are read from `summary`. Call it inside `tf.tidy`. */
export function runNetwork(
  weights: Tensors,
  batch: Batch,
  dropout: (x: tf.Tensor2D) => tf.Tensor2D = (x) => x,
): Record<Level | 'summary', tf.Tensor2D> {
  const { rows } = batch;
  const nodes = batch.self.shape[0];
  const linear = (name: string, x: tf.Tensor2D, product = tf.matMul<tf.Tensor2D>(x, weights[name]!)): tf.Tensor2D =>
    tf.add(product, weights[`${name}-bias`]!);
  const encode = (name: string, x: tf.Tensor2D): tf.Tensor2D => linear(name, x, projectData(x, weights[name]!));
  const top = (x: tf.Tensor2D, count: number, from = 0): tf.Tensor2D => tf.slice(x, [from, 0], [count, -1]);
  const padded = (x: tf.Tensor2D, count: number): tf.Tensor2D =>
    tf.pad(x, [
      [0, count - x.shape[0]],
      [0, 0],
    ]);

  let h = encode('node', batch.self); // [nodes x WIDTH]
  if (batch.states) h = linear('merge', tf.concat([h, dropout(encode('state', batch.states))], 1));
  for (const round of range(ROUNDS)) {
    const [forNodes, forEdges] = [0, WIDTH].map((from) => top(weights[`message${round}-in`]!, WIDTH, from)) as [
      tf.Tensor2D,
      tf.Tensor2D,
    ];
    const bias = tf.add(weights[`message${round}-in-bias`]!, tf.matMul(weights['edge-bias']!, forEdges));
    const means = meanMessages(
      batch.placed,
      rows,
      tf.add(tf.matMul(h, forNodes), bias),
      tf.matMul(weights.edge!, forEdges),
    );
    const message = tf.mul<tf.Tensor2D>(linear(`message${round}-out`, means), batch.connected); // [rows x WIDTH]
    // Prompt nodes receive no messages, and after the last round nobody reads them.
    const both = round < ROUNDS - 1 ? [h, padded(message, nodes)] : [top(h, rows), message];
    h = dropout(linear(`update${round}-out`, tf.relu(linear(`update${round}-in`, tf.concat(both, 1)))));
  }
  if (!batch.surface || !batch.claimPool) {
    const summary = tf.matMul<tf.Tensor2D>(batch.pool, h);
    return { token: linear('token', h), answer: linear('token', summary), summary };
  }
  const own = padded(top(h, rows - 1, 1), rows);
  const pair = tf.relu(linear('pair', tf.concat([h, own, batch.surface], 1)));
  const summary = tf.concat(
    [batch.pool, batch.claimPool].map((pool) => tf.matMul<tf.Tensor2D>(pool, pair)),
    1,
  );
  return { token: linear('token', pair), answer: linear('answer', summary), summary };
}

/** The scores of several answers from one network. */
export function scoreAnswers(
  answers: readonly AnswerFeatures[],
  variant: Variant,
  parameters: Parameters,
): Record<Level, number[]>[] {
  const { layers, heads, width } = answers[0]!;
  const scores: Record<Level, number[]>[] = [];
  tf.tidy(() => {
    const weights = layersFrom(layerShapes(variant, layers * heads, width), parameters);
    const batch = makeBatch(answers, variant, { centre: parameters.centre!, gain: parameters.gain! });
    const logits = runNetwork(weights, batch);
    const [tokens, wholes] = [logits.token.dataSync(), logits.answer.dataSync()];
    batch.placed.forEach(({ firstRow, features }, index) => {
      scores.push({ token: [...tokens.subarray(firstRow, firstRow + features.count)], answer: [wholes[index]!] });
    });
  });
  return scores;
}
