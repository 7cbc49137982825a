import * as tf from '@tensorflow/tfjs-core';
import '@tensorflow/tfjs-core/dist/register_all_gradients';
import { beforeAll, describe, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { mean, range, sum } from '../../src/engine/core/numbers';
import { Task } from '../../src/engine/core/task';
import { layerShapes, makeBatch, runNetwork, scoreAnswers, WIDTH } from '../../src/engine/detectors/charm/network';
import { withLexicalFeatures } from '../../src/engine/detectors/detector';
import { extractFeatures, STATE_STEP, STATE_ZERO, UNIT } from '../../src/engine/detectors/features';
import { llmCheck, rauq } from '../../src/engine/detectors/signals';
import { BACKENDS, lacksBackend } from '../support/files';
import { gap, noise } from '../support/numbers';
import { traceWithMaps, TWO_HEADS } from '../support/traces';

const PLAIN = { activations: false, ownRow: false };

/** The cards' example: three prompt tokens, and the rows that predict three more. */
async function example(maps = TWO_HEADS, roles = ['prompt', 'prompt', 'prompt', 'response', 'response']) {
  const trace = traceWithMaps(maps);
  trace.probeResidual.set(noise(roles.length * 16, 9));
  trace.predictions.push(
    ...roles.map((_, i) => ({ logprob: Math.log([0.9, 0.9, 0.5, 0.25][i % 4]), entropy: 1, top: [] })),
  );
  const tokens = roles.map((role, i) => ({ role, start: 2 * i, end: 2 * i + 2 }));
  return withLexicalFeatures(
    await extractFeatures(trace, { text: ' a'.repeat(roles.length), tokens }, String, new Task()),
  );
}

/** [row] {source: [weight per channel]} */
function edgesOf({ count, edgeStarts, sources, entryStarts, entryHeads, entryWeights }) {
  return range(count + 1).map((row) => {
    const edges = {};
    for (let edge = edgeStarts[row]; edge < edgeStarts[row + 1]; edge++) {
      const weights = (edges[sources[edge]] = [0, 0]);
      for (let entry = entryStarts[edge]; entry < entryStarts[edge + 1]; entry++)
        weights[entryHeads[entry]] = entryWeights[entry] / UNIT;
    }
    return edges;
  });
}

describe('the worked example', () => {
  it('has eight edges, with weights under the threshold zeroed', async () => {
    const edges = edgesOf(await example());
    expect(edges.map((row) => Object.keys(row).map(Number))).toEqual([
      [0, 1],
      [0, 2],
      [0, 1, 2, 3],
    ]);
    expect(gap([edges[1][0], edges[2][2]], [0.5, 0, 0, 0.06])).toBeLessThan(1e-4);
  });

  it('has its Lookback ratios and LLM-Check score', async () => {
    const features = await example();
    const ratios = [...features.lookback].map((value) => value / UNIT);
    expect(gap(ratios, [0.538462, 0.333333, 0.54, 0.05, 0.692308, 0.196262])).toBeLessThan(1e-4);
    expect(llmCheck.score(features, {}).answer[0]).toBeCloseTo(1.004967, 4);
  });

  it('carries RAUQ confidence through the head that looks back most', async () => {
    // Head 0 puts 0.27 on the previous token in the last row, and head 1 only 0.2.
    expect(
      gap(rauq.score(await example(), {}).token, [-Math.log(0.5), -Math.log(0.2 * 0.25 + 0.8 * 0.27 * 0.5)]),
    ).toBeLessThan(1e-4);
  });
});

it('features leave out the marker that ends a turn', async () => {
  const uniform = (length) => [range(length).map((row) => Array(row + 1).fill(1 / (row + 1)))];
  const roles = [...Array(8).fill('prompt'), ...Array(4).fill('response')];
  const [ended, open] = [await example(uniform(13), [...roles, 'template']), await example(uniform(12), roles)];
  expect(gap(ended.eigenvalues, open.eigenvalues)).toBeLessThan(1e-6);
  expect(
    gap(
      [...ended.lookback].map((value) => value / UNIT),
      Array(5).fill(0.5),
    ),
  ).toBeLessThan(1e-4);
});

function randomParameters(variant) {
  const entries = Object.entries(layerShapes(variant, 2, 16)).flatMap(([name, [inputs, outputs]], seed) => [
    [name, noise(inputs * outputs, seed, 2 / Math.sqrt(inputs))],
    [`${name}-bias`, noise(outputs, 100 + seed, 0.3)],
  ]);
  return { ...Object.fromEntries(entries), centre: new Float32Array(2), gain: new Float32Array(2).fill(1) };
}

/** The paper's equations, edge by edge, in float64. */
function asPublished(features, parameters, activations) {
  const linear = (name, x) =>
    [...parameters[`${name}-bias`]].map(
      (bias, o, { length }) => bias + sum(x.map((value, i) => value * parameters[name][i * length + o])),
    );
  const mlp = (name, x) =>
    linear(
      `${name}-out`,
      linear(`${name}-in`, x).map((value) => Math.max(0, value)),
    );
  const first = features.first - 1;
  const edges = edgesOf(features);
  let h = range(features.first + features.count - 1).map((node) => {
    const own = linear(
      'node',
      [...features.self.subarray(2 * node, 2 * node + 2)].map((value) => value / UNIT),
    );
    const state = [...features.states.subarray(16 * node, 16 * node + 16)].map(
      (value) => (value - STATE_ZERO) * STATE_STEP,
    );
    return activations ? linear('merge', [...own, ...linear('state', state)]) : own;
  });
  for (const round of [0, 1]) {
    h = h.map((own, node) => {
      const messages = Object.entries(edges[node - first] ?? {}).map(([source, weights]) =>
        mlp(`message${round}`, [
          ...h[source],
          ...linear('edge', [...weights, ...(Number(source) < first ? [1, 0] : [0, 1])]),
        ]),
      );
      return mlp(`update${round}`, [
        ...own,
        ...range(WIDTH).map((i) => mean(messages.map((message) => message[i])) || 0),
      ]);
    });
  }
  const response = h.slice(first);
  return {
    token: response.map((node) => linear('token', node)[0]),
    answer: linear(
      'token',
      range(WIDTH).map((i) => mean(response.map((node) => node[i]))),
    ),
  };
}

for (const backend of BACKENDS) {
  describe.skipIf(lacksBackend(backend))(`the network on ${backend}`, () => {
    beforeAll(() => useBackend(backend));
    const identity = range(2).map(() => range(5).map((row) => range(row + 1).map((key) => Number(key === row))));

    it.each([false, true])(
      'equals the published equations, in a batch and without edges (activations: %s)',
      async (activations) => {
        const variant = { activations, ownRow: false };
        const parameters = randomParameters(variant);
        const answers = [
          await example(),
          await example(identity),
          await example(TWO_HEADS, ['prompt', ...Array(4).fill('response')]),
        ];
        scoreAnswers(answers, variant, parameters).forEach((scores, index) => {
          const expected = asPublished(answers[index], parameters, activations);
          expect(gap([scores.token, scores.answer], [expected.token, expected.answer])).toBeLessThan(1e-4);
        });
      },
    );

    it('never lets a later token change an earlier score', async () => {
      const shorter = await example(
        TWO_HEADS.map((map) => map.slice(0, 4)),
        ['prompt', 'prompt', 'prompt', 'response'],
      );
      const [whole, part] = scoreAnswers([await example(), shorter], PLAIN, randomParameters(PLAIN));
      expect(part.token[0]).toBeCloseTo(whole.token[0], 4);
    });

    it('has the gradients that finite differences of the published equations give', async () => {
      const variant = { activations: true, ownRow: false };
      const [features, parameters] = [await example(), randomParameters(variant)];
      const shapes = layerShapes(variant, 2, 16);
      const names = Object.keys(shapes).flatMap((name) => [name, `${name}-bias`]);
      const tensors = names.map((name) =>
        tf.tensor2d(parameters[name], name in shapes ? shapes[name] : [1, parameters[name].length]),
      );
      const batch = makeBatch([features], variant, parameters);
      const gradients = tf.grads((...given) =>
        tf.sum(runNetwork(Object.fromEntries(names.map((name, i) => [name, given[i]])), batch).answer),
      )(tensors);
      names.forEach((name, slot) => {
        const direction = noise(parameters[name].length, slot);
        const at = (step) =>
          asPublished(
            features,
            { ...parameters, [name]: [...parameters[name]].map((value, i) => value + step * direction[i]) },
            true,
          ).answer[0];
        const slope = sum([...gradients[slot].dataSync()].map((value, i) => value * direction[i]));
        expect(slope, name).toBeCloseTo((at(1e-7) - at(-1e-7)) / 2e-7, 3);
      });
    });
  });
}
