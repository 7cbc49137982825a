import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { range } from '../../src/engine/core/numbers';
import { Engine } from '../../src/engine/engine';
import { spearman } from '../../src/engine/learning/metrics';
import { GAUGE_FILES } from '../../src/engine/uncertainty/gauge';
import { logDensity, mdnLoss, renyiEntropy, sampledSpread } from '../../src/engine/uncertainty/mixture';
import { LEAST_FIT } from '../../src/protocol/uncertainty';
import { fixture, lacks, MINILM, readJson, scratchFile, scratchFolder, SMOLLM2, tiny } from '../support/files';
import { gap, noise, slopes } from '../support/numbers';

const MIXTURE = [
  { logWeight: Math.log(0.7), means: [0, 0], scales: [0.5, 1] },
  { logWeight: Math.log(0.3), means: [2, 1], scales: [1, 0.5] },
];

it('gives the worked entropies, densities and spread', () => {
  const single = (size, scale) =>
    renyiEntropy([{ logWeight: 0, means: range(size).fill(0), scales: range(size).fill(scale) }]);
  expect(gap([renyiEntropy(MIXTURE), single(2, 1), single(32, 0.01)], [2.307125, 2.531024, -106.869058])).toBeLessThan(
    1e-6,
  );
  const points = [[0, 0], [2, 1], [-2, 3]]; // prettier-ignore
  expect(
    gap(
      points.map((point) => logDensity(MIXTURE, point)),
      [-1.493586, -2.348228, -13.988546],
    ),
  ).toBeLessThan(1e-6);
  expect(sampledSpread([[0, 0], [0, 0], [2, 1], [0, 1]])).toBeCloseTo(1, 9); // prettier-ignore
});

it("the gradient of the mixture density network's loss matches finite differences", () => {
  const [outputs, points] = [noise(22, 1), range(4).map((seed) => noise(3, 10 + seed))];
  const gradient = new Float64Array(22);
  mdnLoss(outputs, points, 0.4, gradient);
  expect(
    gap(
      gradient,
      slopes(outputs, (moved) => mdnLoss(moved, points, 0.4)),
    ),
  ).toBeLessThan(1e-6);
});

it("Spearman's correlation equals SciPy's, with ties", () => {
  const { lists, value } = readJson(fixture('comparison.json')).spearman;
  expect(spearman(lists[0], lists[1])).toBeCloseTo(value, 9);
});

describe('a gauge', () => {
  const engine = new Engine();
  beforeAll(() => useBackend('auto'));

  it('is trained, found again, and withheld with its reason where it does not predict', async () => {
    const request = { model: tiny('llama'), prompt: 'Who?', encoder: tiny('bert-nli') };
    await expect(engine.call('gauge', request)).rejects.toThrow('has no gauge. Train one');
    await expect(
      engine.call('trainGauge', { ...request, data: [], limits: [6], cache: scratchFolder() }),
    ).rejects.toThrow('at least 5 questions');
    const rows = range(80).map((row) => JSON.stringify({ question: `What is ship ${row}?`, answers: ['a'] }));
    const { path, quality } = await engine.call('trainGauge', {
      ...request,
      data: [scratchFile('q.jsonl', rows.join('\n'))],
      cache: scratchFolder(),
    });
    const stored = GAUGE_FILES.read(path);
    const read = async (withheld) => {
      const gauge = join(scratchFolder(), 'gauge.safetensors');
      await GAUGE_FILES.write(gauge, { ...stored, description: { ...stored.description, withheld } });
      return engine.call('gauge', { ...request, gauge, answer: 'a ferry' });
    };
    expect(await read('It does not predict.')).toMatchObject({
      percentile: null,
      fit: null,
      withheld: 'It does not predict.',
    });
    expect(await read(null)).toMatchObject({ percentile: expect.any(Number), fit: expect.any(Number) });
    expect((await engine.call('gauge', request)).quality).toEqual(quality);
    expect((await engine.call('gauge', { ...request, raw: true })).withheld).toContain('raw');
    await expect(engine.call('gauge', { ...request, model: tiny('qwen2'), gauge: path })).rejects.toThrow(
      'another model',
    );
  });

  it.skipIf(lacks(SMOLLM2) || lacks(MINILM))(
    'ships for the default model, and tells an answer that does not fit',
    async () => {
      const read = (answer) =>
        engine.call('gauge', {
          model: SMOLLM2,
          encoder: MINILM,
          prompt: 'What is the official language of Austria?',
          answer,
        });
      const [fitting, stray] = [await read('German.'), await read('Microsoft Windows.')];
      expect(fitting.withheld).toBeNull();
      expect(fitting.fit).toBeGreaterThan(LEAST_FIT);
      expect(stray.fit).toBeLessThan(LEAST_FIT);
    },
  );
});
