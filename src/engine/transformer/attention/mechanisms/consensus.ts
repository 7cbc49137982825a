// "Stabilizing Transformer Training Through Consensus": one smoothing step over a window graph with learned edges,
// u_i -= eta * sum_j R_ij (u_i - u_j), where R = alpha I + beta L^T L. It has no queries or keys.
//
// The paper's form is bidirectional, and also pushes each edge's flow back onto j. That would let a language model read
// its own target, so ours keeps only the first sum, over earlier tokens. Its map shows R by its mean eigenvalue.

import * as tf from '@tensorflow/tfjs-core';
import { tensorOps } from '../../../backend/tfjs/ops';
import { wrapAsTensor } from '../../../backend/tfjs/runtime';
import { range } from '../../../core/numbers';
import { applyRope, lowRankProduct, normaliseGroups } from '../../../learning/autograd';
import type { ModelConfig } from '../../config';
import { ropeTableAt } from '../../rope';
import type { LayerContext, Mechanism, WeightSpec } from '../mechanism';

/** Each row's edge to the token `distance` before it, or after it if that is negative. */
export interface Edges {
  distance: number;
  /** [rows x width] u_i - u_j */
  difference: tf.Tensor2D;
  /** [rows x heads] Both are 0 where the other token does not exist. */
  alpha: tf.Tensor2D;
  beta: tf.Tensor2D;
  /** [rows x heads * rank * headDim] L, before its rows are normalised. */
  directions: tf.Tensor2D;
}

function flowAlong({ difference, alpha, beta, directions }: Edges): tf.Tensor2D {
  const headDim = difference.size / alpha.size;
  const unit = normaliseGroups(directions, headDim, 'unit', 1e-12);
  return lowRankProduct(difference, alpha, tf.div(beta, directions.size / difference.size), unit);
}

/** `shift` gives each row the row that is `distance` before it, or zeros. With it, the step is the bidirectional one. */
export function smooth(
  u: tf.Tensor2D,
  edges: readonly Edges[],
  eta: tf.Tensor | number,
  shift?: (x: tf.Tensor2D, distance: number) => tf.Tensor2D,
): tf.Tensor2D {
  const flows = edges.map((edge) => {
    const flow = flowAlong(edge);
    return shift ? tf.sub<tf.Tensor2D>(flow, shift(flow, -edge.distance)) : flow;
  });
  return tf.sub(u, tf.mul(tf.addN(flows), eta));
}

function sizesOf({ consensus }: ModelConfig): NonNullable<ModelConfig['consensus']> {
  return consensus!;
}

function linear({ extraWeight }: LayerContext, name: string, x: tf.Tensor2D): tf.Tensor2D {
  return tf.add(
    tf.matMul(x, extraWeight(`consensus.${name}.weight`), false, true),
    extraWeight(`consensus.${name}.bias`),
  );
}

/** Queries and keys whose products are the map: key j is 1 in slot j mod (window + 1), where query i has its weight on j. */
function describe(
  edges: Edges[],
  eta: number,
  positions: readonly number[],
  config: ModelConfig,
): [tf.Tensor2D, tf.Tensor2D] {
  const { heads, headDim, dModel } = config;
  const slots = edges.length + 1;
  const [q, k] = [new Float32Array(positions.length * dModel), new Float32Array(positions.length * dModel)];
  const strengths = edges.map(({ alpha, beta }) => tf.add(alpha, tf.div(beta, headDim)).dataSync());
  positions.forEach((position, row) => {
    for (let at = row * heads; at < (row + 1) * heads; at++) {
      const self = at * headDim + (position % slots);
      q[self] = k[self] = 1;
      edges.forEach(({ distance }, edge) => {
        q[at * headDim + ((position + slots - distance) % slots)] = eta * strengths[edge]![at]!;
        q[self]! -= eta * strengths[edge]![at]!;
      });
    }
  });
  return [wrapAsTensor(q, positions.length), wrapAsTensor(k, positions.length)];
}

export const consensus: Mechanism = {
  signed: () => true,
  normaliser: {
    forward: (scores, weights) => weights.set(scores),
    backward: ({ dPattern, dScores }) => dScores.set(dPattern),
  },

  extraWeights(config) {
    const { dModel, heads } = config;
    const { rank, edgeWidth } = sizesOf(config);
    const maps: Record<string, [number, number]> = {
      in_proj: [dModel, dModel],
      edge_proj: [edgeWidth, 2 * dModel],
      alpha_proj: [heads, edgeWidth],
      beta_proj: [heads, edgeWidth],
      direction_proj: [rank * dModel, edgeWidth],
      o_proj: [dModel, dModel],
    };
    const weights: Record<string, WeightSpec> = {
      'consensus.step': { shape: [1], start: () => Math.log(Math.expm1(0.1)) },
    };
    for (const [name, shape] of Object.entries(maps)) {
      weights[`consensus.${name}.weight`] = { shape };
      weights[`consensus.${name}.bias`] = { shape: [shape[0]], start: () => 0 };
    }
    return weights;
  },

  mixTokens(y, layer, rows) {
    const { config, extraWeight, index } = layer;
    const { positions } = rows;
    const u = linear(layer, 'in_proj', y);
    const edges = range(sizesOf(config).window).map((step): Edges => {
      const distance = step + 1;
      const other = rows.earlier(y, distance);
      const hidden = tensorOps.activate(linear(layer, 'edge_proj', tf.concat([y, other], 1)), 'gelu-tanh');
      const exists = wrapAsTensor(
        Float32Array.from(positions, (position) => Number(position >= distance)),
        positions.length,
      );
      const strength = (name: string): tf.Tensor2D => tf.mul(tf.softplus(linear(layer, name, hidden)), exists);
      // The paper rotates both ends by their positions. Rotating one by their distance keeps absolute position out.
      const back = ropeTableAt(
        config.layers[index]!.rope!,
        positions.map(() => -distance),
      );
      return {
        distance,
        difference: tf.sub(u, applyRope(linear(layer, 'in_proj', other), back, config.headDim)),
        alpha: strength('alpha_proj'),
        beta: strength('beta_proj'),
        directions: linear(layer, 'direction_proj', hidden),
      };
    });
    const eta = tf.softplus(extraWeight('consensus.step'));
    const heads = rows.record(y, smooth(u, edges, eta), () => describe(edges, eta.dataSync()[0]!, positions, config));
    return linear(layer, 'o_proj', heads);
  },
};
