import * as tf from '@tensorflow/tfjs-core';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { dot, mean, range, softmaxOf, sum } from '../../src/engine/core/numbers';
import { seededRandom } from '../../src/engine/core/random';
import { Task } from '../../src/engine/core/task';
import { Engine } from '../../src/engine/engine';
import { logitsAt } from '../../src/engine/inference/logits';
import { Workspace } from '../../src/engine/inference/workspace';
import { readTranslators, translate } from '../../src/engine/interpret/tuned-lens';
import { softCrossEntropy } from '../../src/engine/learning/losses';
import { recallText } from '../../src/engine/training/lab/recall-task';
import { evaluateLenses } from '../../src/engine/training/lens/evaluate';
import { statesAt } from '../../src/engine/training/lens/rows';
import { prepareLens } from '../../src/engine/training/lens/train';
import { LENS_RECIPES } from '../../src/protocol/teaching';
import { LAB_SOFTMAX, lacks, scratchFile, scratchFolder, SMOLLM2, tiny } from '../support/files';
import { gap, noise, slopes } from '../support/numbers';

const [engine, task, random] = [new Engine(), new Task(), seededRandom(1)];
const data = scratchFile(
  'lines.txt',
  range(40)
    .map(() => recallText(30, random))
    .join('\r\n'),
);
const request = { model: LAB_SOFTMAX, data, cache: scratchFolder() };
const train = async (recipe, changes = {}) => {
  const out = join(scratchFolder(), 'lens.safetensors');
  return { out, ...(await engine.call('trainLens', { ...request, recipe, out, ...changes })) };
};

beforeAll(() => useBackend('auto'));

it('soft cross-entropy has the value of its definition, and the gradient of finite differences', () => {
  const [scores, targets] = [[...noise(8, 1)], [0.2, 0, 0.8, 0, 0, 2, 0, 0.5]];
  const loss = (values) => softCrossEntropy(values, tf.tensor2d(targets, [2, 4]));
  const logprobs = [0, 4].flatMap((start) => softmaxOf(scores.slice(start, start + 4)).map(Math.log));
  expect(loss(tf.tensor2d(scores, [2, 4])).arraySync()).toBeCloseTo(-dot(targets, logprobs) / 2, 5);
  const expected = slopes(scores, (values) => loss(tf.tensor2d(values, [2, 4])).arraySync(), 1e-2);
  expect(
    gap(
      tf
        .grad(loss)(tf.tensor2d(scores, [2, 4]))
        .dataSync(),
      expected,
    ),
  ).toBeLessThan(1e-3);
});

describe('a tuned lens', () => {
  it.each(LENS_RECIPES)('trained by %s agrees with the model more than the logit lens does', async (recipe) => {
    const { arms } = await train(recipe, { model: tiny('olmo3') });
    expect(arms).toHaveLength(recipe === 'kd' ? 2 : 3);
    expect(arms.at(-1).measures['Top-1 agreement'][0]).toBeGreaterThan(arms[0].measures['Top-1 agreement'][0]);
    expect(arms.at(-1).measures.KL).not.toEqual(arms.at(-2).measures.KL);
  });

  it('is measured by the KL of its definition, and reads back from its file as it was measured', async () => {
    const { out, arms } = await train('kd');
    const { network, heldOut } = await prepareLens(new Workspace(), request, task);
    const translators = readTranslators(out);
    const probsOf = (states) => logitsAt([network, states], 0, heldOut.length).map((logits) => softmaxOf(logits));
    const early = tf.tensor2d(statesAt(heldOut, 0, 64), [heldOut.length, 64]);
    const [final, tuned] = [statesAt(heldOut, 1, 64), translate(early, translators[0]).dataSync()].map(probsOf);
    const divergences = final.map((probs, row) => sum(probs.map((p, id) => p * Math.log(p / tuned[row][id]))));
    const [[figures]] = await evaluateLenses(network, heldOut, [0], [translators], task);
    expect(gap(figures.KL, divergences)).toBeLessThan(1e-4);
    expect(arms[1].measures.KL[0]).toBeCloseTo(mean(divergences), 3);
    expect(arms[1].differences.KL.high).toBeLessThan(0);
  });

  it('changes every layer but the last, and belongs to one model', async () => {
    const { out } = await train('kd');
    const at = async (model) => ({
      source: (await engine.call('analyze', { model, prompt: 'ab7cde#', maxNewTokens: 1 })).source,
      token: 3,
    });
    const run = await at(LAB_SOFTMAX);
    const [plain, { layers }] = [await engine.call('lens', run), await engine.call('tunedLens', { ...run, lens: out })];
    expect(layers[1]).toEqual(plain[1]);
    expect(layers[0]).not.toEqual(plain[0]);
    expect(await engine.call('tunedLens', run)).toEqual({ layers: null, warnings: [] });
    await expect(engine.call('tunedLens', { ...(await at(tiny('llama'))), lens: out })).rejects.toThrow(
      'another model',
    );
    const bytes = readFileSync(out);
    bytes[bytes.length - 1] ^= 1;
    writeFileSync(out, bytes);
    await expect(engine.call('tunedLens', { ...run, lens: out })).rejects.toThrow('damaged');
  });

  it.each([
    [{ data: scratchFile('few.txt', 'one\ntwo\n') }, 'at least 20'],
    [{ data: scratchFile('rows.jsonl', '{"title": "a"}') }, 'no "text"'],
    [{ tokens: 5 }, 'number of tokens'],
  ])('refuses %j', (changes, message) => expect(train('kd', changes)).rejects.toThrow(message));

  it.skipIf(lacks(SMOLLM2))('ships for the default model, whose early layers it makes readable', async () => {
    const prompt = 'She opened the door and looked out at the garden in front of the house';
    const { source } = await engine.call('analyze', {
      model: SMOLLM2,
      prompt,
      raw: true,
      maxNewTokens: 0,
      detector: null,
    });
    const at = { source, token: source.ids.length - 2 };
    const [plain, { layers }] = [await engine.call('lens', at), await engine.call('tunedLens', at)];
    const early = (all) => mean(all.slice(0, 15).map(({ probability }) => Math.log(probability)));
    expect(early(layers)).toBeGreaterThan(Math.max(-3, early(plain)));
  });
});
