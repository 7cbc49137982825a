import * as tf from '@tensorflow/tfjs-core';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { dot, logSumExp, range } from '../../src/engine/core/numbers';
import { seedOf } from '../../src/engine/core/random';
import { Engine } from '../../src/engine/engine';
import { tensorsOf } from '../../src/engine/learning/adamw';
import { embeddingLookup, normaliseGroups } from '../../src/engine/learning/autograd';
import { crossEntropy } from '../../src/engine/learning/losses';
import { labConfig } from '../../src/engine/training/lab/architecture';
import { batchAttention } from '../../src/engine/training/lab/batch-attention';
import { byteIds, writeByteTokenizer } from '../../src/engine/training/lab/dataset';
import { TrainableModel } from '../../src/engine/training/lab/trainable-model';
import { consensusStep } from '../../src/engine/transformer/attention/mechanisms/consensus';
import { differential } from '../../src/engine/transformer/attention/mechanisms/differential';
import { multiscreen } from '../../src/engine/transformer/attention/mechanisms/multiscreen';
import { LAB_DEFAULTS } from '../../src/protocol/lab';
import { SEVEN } from '../../src/protocol/mechanisms';
import { reportSchema } from '../../src/protocol/report';
import { BACKENDS, lacksBackend, scratchFolder } from '../support/files';
import { gap, noise, slopes } from '../support/numbers';

const MECHANISMS = [...SEVEN, 'hybrid', 'sa-softmax-v1'];
const SMALL = { ...LAB_DEFAULTS, width: 16, length: 40 };
const TEXT = 'mk7qz!zKpe#7wa@Kmk2qzpewa#2!2mkqzpe@Kwa';

/** With weights large enough for sharp attention. */
function modelOf(attention) {
  const model = new TrainableModel(labConfig(attention, SMALL, 257), 1);
  for (const [name, { values }] of Object.entries(model.weights))
    noise(values.length, seedOf(name), 0.5).forEach((value, i) => (values[i] += value));
  return model;
}

const valuesOf = (compute) => tf.tidy(() => compute().arraySync());
const logitsOf = (model, ids) => valuesOf(() => model.logits(tensorsOf(model.weights), [ids], false));

for (const backend of BACKENDS) {
  describe.skipIf(lacksBackend(backend))(`on ${backend}`, () => {
    beforeAll(() => useBackend(backend));

    it('differential heads give the worked example', () => {
      const vectors = { q1: [0.1, 0.2], k1: [0.3, -0.1], q2: [-0.2, 0.1], k2: [0.1, 0.4] };
      const settings = { scale: Math.SQRT1_2, mechanism: { name: 'differential' } };
      const config = { heads: 1, headDim: 4, epsilon: 1e-5, layers: [settings, settings] };
      const layer = { index: 1, config, extraWeight: (name) => tf.tensor2d([vectors[name.slice(-2)]]) };
      const [q, k, v] = [[1, 0, 0, 1, 0, 1, 1, 0, 1, 1, 1, -1], [1, 0, 1, 1, 0, 2, 0, 1, 1, -1, 2, 0], [1, 0, 2, -1, 0, 1, -1, 1, 2, 2, 0, 0]].map((values) => tf.tensor2d(values, [3, 4])); // prettier-ignore
      const expected = [0.526221, 0, 1.052441, -0.526221, -0.036582, 0.706703, -0.779867, 0.743285, -0.011951, 0.883663, -0.279357, 0.895614]; // prettier-ignore
      const heads = valuesOf(() =>
        differential.normaliseHeads(batchAttention(layer, range(3), 3).attend(q, k, v), layer),
      );
      expect(gap(heads, expected)).toBeLessThan(3e-6);
    });

    it('a Multiscreen tile gives the worked example, with its window and without', () => {
      // The input is the identity, so each projection's columns are the tokens' vectors.
      const weights = {
        'q_proj.weight': [[1, 0, 1], [0, 1, 1], [1, 2, 2]],
        'k_proj.weight': [[-1, 1, 1], [0, 0, 1], [0, 2, 1]],
        'v_proj.weight': [[3, 1, 0], [4, 0, -2]],
        'gate_proj.weight': [[0, 0, 1], [0, 0, -1]],
        'o_proj.weight': [[1, 0], [0, 1], [0, 0]],
        log_window: [[Math.log(3)]],
        log_sharpness: [[0]],
        log_gain: [[0]],
      }; // prettier-ignore
      const sizes = { keyDim: 3, windowThreshold: 256, trainingLength: 3 };
      const layers = [{ scale: 1, mechanism: { name: 'multiscreen' } }];
      const config = { dModel: 3, heads: 1, headDim: 2, multiscreen: sizes, layers };
      const output = (training) => {
        const layer = { index: 0, config, training, extraWeight: (name) => tf.tensor2d(weights[name.slice(7)]) };
        return valuesOf(() => multiscreen.mixTokens(tf.eye(3), layer, batchAttention(layer, range(3), 3)));
      };
      expect(gap(output(true), [0, 0, 0, 0, 0, 0, 0.364559, 0.147783, 0])).toBeLessThan(3e-6);
      expect(gap(output(false)[2], [0.510172 * 0.623713, 0.586842 * 0.26264, 0])).toBeLessThan(3e-6);
    });

    it('TanhNorm gives the worked example and its gradient, and passes the gradient at zero', () => {
      const norm = (x) => normaliseGroups(x, 2, 'tanh', 1e-12);
      expect(
        gap(
          valuesOf(() => norm(tf.tensor2d([[3, 4]]))),
          [0.599946, 0.799927],
        ),
      ).toBeLessThan(2e-6);
      const gradient = valuesOf(() =>
        tf.grad(norm)(tf.tensor2d([0.3, -1.2, 0, 0], [2, 2]), tf.tensor2d([1, 2, 1, 2], [2, 2])),
      );
      expect(gap(gradient, [0.845907, 0.71318, 1, 2])).toBeLessThan(2e-6);
    });

    describe('a consensus step', () => {
      const shift = (x, distance) =>
        embeddingLookup(
          x,
          range(x.shape[0]).map((row) => (row - distance < x.shape[0] ? row - distance : -1)),
        );
      const edge = (u, distance, alpha, beta, directions) => {
        const exists = shift(tf.ones([u.shape[0], 1]), distance);
        const difference = tf.sub(u, shift(u, distance));
        return { distance, difference, alpha: tf.mul(exists, alpha), beta: tf.mul(exists, beta), directions };
      };
      const plain = (distances, eta, both) =>
        valuesOf(() => {
          const u = tf.tensor2d([1, 0, 0, 3], [4, 1]);
          return consensusStep(
            u,
            distances.map((distance) => edge(u, distance, 1, 0, tf.ones([4, 1]))),
            eta,
            both,
          );
        });

      it('gives the worked examples, bidirectional and causal', () => {
        expect(gap(plain([1, -1], 0.1, shift), [0.8, 0.2, 0.6, 2.4])).toBeLessThan(1e-6);
        expect(gap(plain([1, -1], 0.5, shift), [0, 1, 3, 0])).toBeLessThan(1e-6);
        expect(gap(plain([1], 0.1), [1, 0.1, 0, 2.7])).toBeLessThan(1e-6);
        const stepped = valuesOf(() => {
          const u = tf.tensor2d([1, 0, 0, 2], [2, 2]);
          return consensusStep(
            u,
            [edge(u, -1, 0.693147, 1.313262, tf.tensor2d([3, 4, 1, 0, 0, 0, 0, 0], [2, 4]))],
            0.1,
            shift,
          );
        });
        expect(gap(stepped, [0.90442, 0.19116, 0.09558, 1.80884])).toBeLessThan(2e-6);
      });

      it('keeps the sum when bidirectional, and has the gradient of finite differences', () => {
        const step = (u) =>
          consensusStep(
            u,
            [1, 2, -1, -2].map((d) => edge(u, d, 0.4, 1.5, tf.tile(tf.sin(tf.mul(u, d)), [1, 2]))),
            0.1,
            shift,
          );
        const [start, dOut] = [noise(15, 1), noise(15, 2)];
        const at = (values) => tf.tensor2d(values, [5, 3]);
        expect(
          gap(
            valuesOf(() => tf.sum(step(at(start)), 0)),
            valuesOf(() => tf.sum(at(start), 0)),
          ),
        ).toBeLessThan(1e-5);
        const expected = slopes(start, (values) => dot(valuesOf(() => step(at(values))).flat(), dOut), 3e-3);
        expect(
          gap(
            valuesOf(() => tf.grad(step)(at(start), at(dOut))),
            expected,
          ),
        ).toBeLessThan(1e-3);
      });
    });

    it.each(MECHANISMS)('%s: no later token changes an earlier output', (attention) => {
      const [model, ids] = [modelOf(attention), byteIds(TEXT)];
      const [before, after] = [ids, ids.with(20, 65)].map((text) => logitsOf(model, text));
      expect(gap(before.slice(0, 20), after.slice(0, 20))).toBe(0);
      expect(gap(before[21], after[21])).toBeGreaterThan(0);
    });

    it.each(MECHANISMS)("%s: every weight's gradient matches finite differences", (attention) => {
      const [model, ids] = [modelOf(attention), byteIds(TEXT.slice(0, 12))];
      const names = Object.keys(model.weights);
      const loss = (tensors) => crossEntropy(model.logits(tensors, [ids.slice(0, -1)], true), ids.slice(1));
      const gradients = tf.tidy(() =>
        tf
          .grads((...all) => loss(Object.fromEntries(all.map((tensor, at) => [names[at], tensor]))))(
            Object.values(tensorsOf(model.weights)),
          )
          .map((gradient) => gradient.dataSync()),
      );
      names.forEach((name, at) => {
        const [weight, length] = [model.weights[name], Math.sqrt(dot(gradients[at], gradients[at]))];
        const along = ([by]) => {
          const values = weight.values.map((value, i) => value + (by * gradients[at][i]) / (length || 1));
          return valuesOf(() => loss(tensorsOf({ ...model.weights, [name]: { ...weight, values } })));
        };
        // Softpick has a kink wherever a score is 0, and a difference across a kink is no slope. One side has none.
        const centres = attention === 'softpick' ? [-5e-4, 5e-4] : [0];
        const error = Math.min(...centres.map((centre) => Math.abs(slopes([centre], along, 5e-4)[0] - length)));
        expect(error, name).toBeLessThan(0.02 * length + 1e-3);
      });
    });

    it.each(MECHANISMS)('%s: a saved model opens like any other, and computes what training did', async (attention) => {
      const [model, folder, engine] = [modelOf(attention), scratchFolder(), new Engine()];
      await writeByteTokenizer(folder);
      await model.save(folder);
      const { report, source } = await engine.call('analyze', { model: folder, prompt: TEXT, maxNewTokens: 6 });
      const ids = report.tokens.map(({ id }) => id);
      const expected = logitsOf(model, ids.slice(0, -1)).map((row, at) => row[ids[at + 1]] - logSumExp(row));
      expect(ids.slice(0, -6)).toEqual(byteIds(TEXT));
      expect(
        gap(
          report.tokens.slice(1).map(({ logprob }) => logprob),
          expected,
        ),
      ).toBeLessThan(2e-4);
      // JSON writes NaN as null, which the schema refuses.
      expect(reportSchema.parse(JSON.parse(JSON.stringify(report))).risk.answer).not.toBeNull();

      const lens = await engine.call('lens', { source, token: 9 });
      expect(lens.at(-1).probability / Math.exp(expected[8])).toBeCloseTo(1, 2);
      const lossWithout = async (head) => {
        const sites = [{ kind: 'head', layer: 1, head }];
        return (await engine.call('ablation', { source, report, sites, methods: ['zero'], token: 9 })).rows[1].loss;
      };
      expect(Math.abs((await lossWithout(0)) - (await lossWithout(1)))).toBeGreaterThan(1e-5);
      expect((await engine.call('fiedler', { source, layer: 1, head: 0 })).value).toBeGreaterThanOrEqual(0);

      const path = join(folder, 'trace.safetensors');
      await engine.call('saveTrace', { report, source, path });
      const reopened = (await engine.call('openTrace', { path })).report;
      expect(gap(reopened.sinks.score, report.sinks.score)).toBeLessThan(1e-6);
      expect(reopened.attention.mechanisms).toEqual(report.attention.mechanisms);
      engine.dispose();
    });
  });
}
