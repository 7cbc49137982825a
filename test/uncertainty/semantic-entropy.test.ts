import { beforeAll, describe, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { heapBytes } from '../../src/engine/backend/wasm/heap';
import { largestIndices, mean, range, softmaxOf, sum } from '../../src/engine/core/numbers';
import { Task } from '../../src/engine/core/task';
import { Engine } from '../../src/engine/engine';
import { tilt } from '../../src/engine/uncertainty/diverse-sampling';
import { drawSamples, semanticEntropyOf } from '../../src/engine/uncertainty/semantic-entropy';
import { CancelledError } from '../../src/protocol/errors';
import { lacks, MINILM, SMOLLM2, tiny } from '../support/files';
import { gap, noise } from '../support/numbers';

it('tilts and weighs as in the worked examples', () => {
  expect(gap(tilt([0.6, 0.3, 0.1], [0.9, 0.2, 0.1], 2), [0.259531, 0.526225, 0.214244])).toBeLessThan(1e-6);
  expect(gap(tilt([0.6, 0.3], [0.9, 0.2], 2), [0.297265, 0.602735])).toBeLessThan(1e-6);
  expect(gap(tilt([0.6, 0.3], [0.4, 0.4], 2), [0.6, 0.3])).toBeLessThan(1e-12);
  const { masses, entropy, effectiveSampleSize } = semanticEntropyOf([1, 2, 0.4, 0.25].map(Math.log), [
    [0, 1],
    [2],
    [3],
  ]);
  expect(
    gap([...masses, entropy, effectiveSampleSize], [0.821918, 0.109589, 0.068493, 0.587125, 2.550981]),
  ).toBeLessThan(1e-6);
});

describe('on a model small enough to enumerate', () => {
  // Seven names, two in a row. An answer means its last name.
  const NAMES = ['Ash', 'Beech', 'Cedar', 'Damson', 'Elm', 'Fir', 'Gum'];
  const TEMPERATURE = 0.7;
  const SAMPLING_ERROR = 0.012;
  const logitsAfter = (ids) => noise(NAMES.length, 1 + (ids[0] ?? 20), 1.5);
  const probsAfter = (ids) => softmaxOf(logitsAfter(ids), TEMPERATURE);
  const exact = range(NAMES.length).map((last) => sum(probsAfter([]).map((p, first) => p * probsAfter([first])[last])));
  const textOf = (ids) => ids.map((id) => NAMES[id]).join(' ');
  const completer = {
    task: new Task(),
    detokenise: textOf,
    async complete(_, policies) {
      const samples = [];
      for (const policy of policies) {
        const ids = [];
        const sampler = policy.sampler(ids);
        while (ids.length < 2) ids.push(await sampler(logitsAfter(ids), largestIndices(logitsAfter(ids), 1)[0]));
        samples.push({ ids, text: textOf(ids), logprob: 0 });
      }
      return samples;
    },
  };
  const encoder = { embed: async (texts) => texts.map((text) => NAMES.map((name) => Number(text.endsWith(name)))) };
  const draw = async (diversityEncoder) => {
    const runs = [];
    for (const seed of range(2500))
      runs.push(await drawSamples(completer, [], 'Which?', { seed, temperature: TEMPERATURE }, diversityEncoder));
    return runs;
  };
  const massesOf = (samples, weighted) =>
    semanticEntropyOf(
      samples.map(({ logWeight }) => (weighted ? logWeight : 0)),
      range(NAMES.length).map((last) => range(samples.length).filter((at) => samples[at].ids[1] === last)),
    ).masses;

  it('both samplers converge to the exact masses, and the steered one only through its weights', async () => {
    const [plain, steered] = [await draw(undefined), await draw(encoder)];
    expect(gap(massesOf(plain.flat(), true), exact)).toBeLessThan(SAMPLING_ERROR);
    expect(gap(massesOf(steered.flat(), true), exact)).toBeLessThan(SAMPLING_ERROR);
    expect(gap(massesOf(steered.flat(), false), exact)).toBeGreaterThan(2 * SAMPLING_ERROR);
    expect(mean(steered.flat().map(({ logWeight }) => Math.exp(logWeight)))).toBeCloseTo(1, 1);
    const found = (runs) => mean(runs.map((samples) => new Set(samples.map(({ ids }) => ids[1])).size));
    expect(found(steered)).toBeGreaterThan(found(plain) + 0.2);
  });
});

describe('semantic clusters', () => {
  const engine = new Engine();
  const request = { model: tiny('llama'), prompt: 'Who?', maxNewTokens: 6, encoder: tiny('bert-nli') };
  beforeAll(() => useBackend('wasm'));

  it.each([false, true])('sum to 1, and repeat with their seed (steered: %s)', async (steered) => {
    const { found } = await engine.call('meanings', { ...request, steered });
    expect(sum(found.meanings.map(({ probability }) => probability))).toBeCloseTo(1, 5);
    expect(found.meanings.flatMap(({ samples }) => samples)).toHaveLength(8);
    expect(found.semanticEntropy).toBeLessThanOrEqual(Math.log(found.meanings.length) + 1e-6);
    expect((await engine.call('meanings', { ...request, steered })).found.meanings.map(({ text }) => text)).toEqual(
      found.meanings.map(({ text }) => text),
    );
  });

  it('show progress, and leave nothing behind when cancelled', async () => {
    engine.dispose();
    const [before, stop, stages] = [heapBytes(), new AbortController(), []];
    const task = new Task(({ stage }) => stages.push(stage), stop.signal);
    // Cancel at the fourth decode step, when the samples differ and the KV cache has been forked. Reports are too rare for that.
    const advance = task.advance.bind(task);
    task.advance = (stage, done, total) => {
      if (stage === 'Writing' && done === 3) stop.abort();
      return advance(stage, done, total);
    };
    await expect(engine.call('meanings', request, task)).rejects.toThrow(CancelledError);
    expect(stages).toContain('Writing');
    engine.dispose();
    expect(heapBytes()).toBe(before);
  });

  it('refuse what makes no sense', async () => {
    await expect(engine.call('meanings', { ...request, samples: 0 })).rejects.toThrow('number of samples');
    await expect(engine.call('meanings', { ...request, temperature: 0 })).rejects.toThrow('above 0');
  });

  it.skipIf(lacks(SMOLLM2) || lacks(MINILM))(
    'are few for what the default model knows, and many for what it guesses',
    async () => {
      const ask = async (prompt) => (await engine.call('meanings', { model: SMOLLM2, encoder: MINILM, prompt })).found;
      const [known, guessed] = [
        await ask('What is the capital of France?'),
        await ask('Who wrote the novel Middlemarch?'),
      ];
      expect(known.meanings[0].text).toContain('Paris');
      expect(known.semanticEntropy).toBeLessThan(guessed.semanticEntropy);
    },
  );
});
