// "Stabilizing Transformer Training Through Consensus": one smoothing step over a window graph with learned edges,
// u_i -= eta * sum_j R_ij (u_i - u_j), where R = alpha I + beta L^T L. It has no queries or keys.
//
// The paper's form is bidirectional, and also pushes each edge's flow back onto j. That would let a language model read
// its own target, so a causal model keeps only the first sum, over earlier tokens. Its pattern shows R by its mean eigenvalue.

import * as tf from '@tensorflow/tfjs-core';
import { tensorOps } from '../../../backend/tfjs/ops';
import { wrapAsTensor } from '../../../backend/tfjs/runtime';
import { range } from '../../../core/numbers';
import { applyRope, lowRankProduct, normaliseGroups } from '../../../learning/autograd';
import type { ModelConfig } from '../../config';
import { ropeTableAt } from '../../rope';
import type { LayerContext, Mechanism, WeightSpec } from '../mechanism';

/** Each token's edge to the token `distance` before it, or after it if that is negative. */
export interface Edges {
  distance: number;
  /** [tokens x dModel] u_i - u_j */
  difference: tf.Tensor2D;
  /** [tokens x heads] Both are 0 where the other token does not exist. */
  alpha: tf.Tensor2D;
  beta: tf.Tensor2D;
  /** [tokens x heads * rank * headDim] L, before its rows are normalised. */
  directions: tf.Tensor2D;
}

function flowAlong({ difference, alpha, beta, directions }: Edges): tf.Tensor2D {
  const headDim = difference.size / alpha.size;
  const unit = normaliseGroups(directions, headDim, 'unit', 1e-12);
  return lowRankProduct(difference, alpha, tf.div(beta, directions.size / difference.size), unit);
}

/** `shift` moves a tensor down by `distance` tokens, padding with zeros. With it, the step is the bidirectional one. */
export function consensusStep(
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

/**
 * Queries and keys whose dot products are the pattern: key j is one-hot in slot j mod (window + 1), where query i has
 * its weight on j.
 */
function equivalentQk(
  edges: Edges[],
  eta: number,
  positions: readonly number[],
  config: ModelConfig,
): [tf.Tensor2D, tf.Tensor2D] {
  const { heads, headDim, dModel } = config;
  const slots = edges.length + 1;
  const [q, k] = [new Float32Array(positions.length * dModel), new Float32Array(positions.length * dModel)];
  const meanEigenvalues = edges.map(({ alpha, beta }) => tf.add(alpha, tf.div(beta, headDim)).dataSync());
  positions.forEach((position, row) => {
    for (let at = row * heads; at < (row + 1) * heads; at++) {
      const self = at * headDim + (position % slots);
      q[self] = k[self] = 1;
      edges.forEach(({ distance }, edge) => {
        q[at * headDim + ((position + slots - distance) % slots)] = eta * meanEigenvalues[edge]![at]!;
        q[self]! -= eta * meanEigenvalues[edge]![at]!;
      });
    }
  });
  return [wrapAsTensor(q, positions.length), wrapAsTensor(k, positions.length)];
}

export const consensus: Mechanism = {
  signed: () => true,
  normaliser: {
    forward: (scores, pattern) => pattern.set(scores),
    backward: ({ dPattern, dScores }) => dScores.set(dPattern),
  },

  extraWeights(config) {
    const { dModel, heads } = config;
    const { rank, edgeWidth } = sizesOf(config);
    const projections: Record<string, [number, number]> = {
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
    for (const [name, shape] of Object.entries(projections)) {
      weights[`consensus.${name}.weight`] = { shape };
      weights[`consensus.${name}.bias`] = { shape: [shape[0]], start: () => 0 };
    }
    return weights;
  },

  mixTokens(y, layer, attention) {
    const { config, extraWeight, index } = layer;
    const { positions, bidirectional } = attention;
    const u = linear(layer, 'in_proj', y);
    const distances = range(sizesOf(config).window).flatMap((step) =>
      bidirectional ? [step + 1, -step - 1] : step + 1,
    );
    const edges = distances.map((distance): Edges => {
      const other = attention.earlier(y, distance);
      const hidden = tensorOps.activate(linear(layer, 'edge_proj', tf.concat([y, other], 1)), 'gelu-tanh');
      const exists = wrapAsTensor(
        Float32Array.from(positions, (position) =>
          Number(position >= distance && position - distance < (bidirectional?.length ?? Infinity)),
        ),
        positions.length,
      );
      const edgeWeight = (name: string): tf.Tensor2D => tf.mul(tf.softplus(linear(layer, name, hidden)), exists);
      // The paper rotates both ends by their positions. Rotating one by their distance keeps absolute position out.
      const rope = ropeTableAt(
        config.layers[index]!.rope!,
        positions.map(() => -distance),
      );
      return {
        distance,
        difference: tf.sub(u, applyRope(linear(layer, 'in_proj', other), rope, config.headDim)),
        alpha: edgeWeight('alpha_proj'),
        beta: edgeWeight('beta_proj'),
        directions: linear(layer, 'direction_proj', hidden),
      };
    });
    const eta = tf.softplus(extraWeight('consensus.step'));
    const z = attention.record(y, consensusStep(u, edges, eta, bidirectional && attention.earlier), () =>
      equivalentQk(edges, eta.dataSync()[0]!, positions, config),
    );
    return linear(layer, 'o_proj', z);
  },
};
