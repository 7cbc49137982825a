import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { range, sum } from '../../src/engine/core/numbers';
import { Task } from '../../src/engine/core/task';
import { readDetectorFile } from '../../src/engine/detectors/detector-file';
import { Engine } from '../../src/engine/engine';
import { compareModels } from '../../src/engine/model/fingerprint';
import { CancelledError } from '../../src/protocol/errors';
import { reportSchema } from '../../src/protocol/report';
import { riskySpans } from '../../src/protocol/tokens';
import { problemSpans } from '../../src/protocol/verdicts';
import { BACKENDS, lacks, lacksBackend, ROOT, scratchFile, scratchFolder, SMOLLM2, tiny } from '../support/files';
import { gap } from '../support/numbers';

const engine = new Engine();
beforeAll(() => useBackend('wasm'));
const model = tiny('llama');
const jsonl = (rows) => scratchFile('rows.jsonl', rows.map((row) => JSON.stringify(row)).join('\n'));
const spanRow = (day) => ({
  id: `day-${day}`,
  prompt: `What was seen on day ${day}?`,
  ...(day % 2 ? { response: 'It was Zanzibar.', spans: [[7, 15]] } : { response: 'It was a tug.', spans: [] }),
});

for (const backend of BACKENDS) {
  describe.skipIf(lacksBackend(backend))(`a detector trained on ${backend}`, () => {
    const [cache, detector] = [scratchFolder(), join(scratchFolder(), 'detector.safetensors')];
    const data = [jsonl([...range(48).map(spanRow), { prompt: '~'.repeat(300), response: 'Too long.', label: 0 }])];
    const request = { model, prompt: spanRow(101).prompt, response: 'It was Zanzibar.', detector };
    let evaluation;
    let resumedStages;

    beforeAll(async () => {
      await useBackend(backend);
      const controller = new AbortController();
      const interrupted = new Task(({ stage }) => stage?.includes('(2 of') && controller.abort(), controller.signal);
      await expect(engine.call('trainDetector', { model, data, cache, out: detector }, interrupted)).rejects.toThrow(
        CancelledError,
      );
      resumedStages = [];
      ({ evaluation } = await engine.call(
        'trainDetector',
        { model, data, cache, out: detector },
        new Task((progress) => resumedStages.push(progress)),
      ));
    });

    it('resumes without running the model or fitting a finished detector again', () => {
      expect(
        resumedStages.filter(({ stage, done }) => stage.startsWith('Running') || (stage.includes('(1 of') && done > 0)),
      ).toEqual([]);
    });

    it('learns the task at both levels, and reports the row that it had to skip', () => {
      for (const name of ['default', 'charm', 'charm-activations', 'charm-own-row', 'lookback', 'probe']) {
        expect(evaluation.detectors[name].answerAuroc, name).toBeGreaterThan(0.9);
        // The row that predicts the first wrong token is the same in right and wrong answers; only its own row differs.
        const seesOwnRow = ['default', 'charm-own-row'].includes(name);
        expect(evaluation.detectors[name].tokenAuroc, name).toBeGreaterThan(seesOwnRow ? 0.95 : 0.7);
      }
      expect(evaluation.detectors.lapeigvals.tokenAuroc).toBeNull();
      expect(evaluation.warnings).toEqual([expect.stringMatching(/row 49: .* exceed the context/)]);
    });

    it('marks the wrong word in a report, with the same scores on wasm', async () => {
      const { report } = await engine.call('analyze', request);
      expect(reportSchema.parse(report)).toEqual(report);
      expect(riskySpans(report, 0.5).map(({ start, end }) => report.text.slice(start, end))).toEqual(['Zanzibar']);
      expect(sum(report.risk.attribution.heads.flat())).toBeCloseTo(sum(report.risk.attribution.tokens), 2);
      await useBackend('wasm');
      const other = (await engine.call('analyze', request)).report;
      await useBackend(backend);
      const scores = ({ tokens }) => tokens.flatMap((token) => Object.values(token.scores ?? {}));
      expect(gap(scores(other), scores(report))).toBeLessThan(2e-3);
      expect((await engine.call('status', null)).tensors).toBe(0);
    });

    it('scores live while writing', async () => {
      const updates = [];
      await engine.call(
        'analyze',
        { model, prompt: 'What?', detector, maxNewTokens: 20, live: true },
        new Task((progress) => updates.push(progress)),
      );
      const first = updates.findIndex(({ kind }) => kind === 'risk');
      expect(updates[first]).toMatchObject({ trained: true, tokens: [{ role: 'response', risk: expect.any(Number) }] });
      expect(first).toBeLessThan(updates.findLastIndex(({ kind }) => kind === 'token'));
    });

    it('gives the same held-out figures when evaluated, and says when rows were seen in training', async () => {
      const heldOut = await engine.call('evaluateDetector', { model, data, cache, detector, heldOut: true });
      expect(heldOut.rows).toEqual(evaluation.rows);
      expect((await engine.call('evaluateDetector', { model, data, cache, detector })).warnings[0]).toMatch(
        /share a group with the detector's training data/,
      );
    });

    it('records its model, and is refused on another', async () => {
      const { description } = readDetectorFile(detector);
      expect(description).toMatchObject({
        model: { name: 'llama' },
        template: expect.stringContaining('im_start'),
        data: [{ name: 'rows' }],
      });
      expect((await engine.call('analyze', { ...request, model: tiny('llama.gguf') })).report.warnings).toEqual([]);
      await expect(engine.call('analyze', { ...request, model: tiny('qwen2') })).rejects.toThrow(
        /trained for another model, llama/,
      );
      // This fixture has the same weights, rounded to float16.
      expect((await engine.call('analyze', { ...request, model: tiny('mistral') })).report.warnings).toEqual([
        expect.stringContaining('another quantisation'),
      ]);
      const retrained = { ...description.fingerprint, norm: description.fingerprint.norm.map((value) => value * 1.01) };
      expect(compareModels(description, { ...description, fingerprint: retrained })).toBe('other');
    });

    it.skipIf(backend !== 'wasm')('hands its detectors on unchanged to one that is trained from it', async () => {
      const out = join(scratchFolder(), 'further.safetensors');
      await engine.call('trainDetector', { model, data, cache, out, from: detector });
      const [before, after] = [detector, out].map((path) => readDetectorFile(path).parameters);
      expect(after['charm/token/node']).toEqual(before['charm/token/node']);
      expect(after['charm-own-row/answer+token/node']).not.toEqual(before['charm-own-row/answer+token/node']);
    });

    it('is refused when damaged', async () => {
      const bytes = readFileSync(detector);
      bytes[bytes.length - 5] ^= 1;
      await expect(
        engine.call('analyze', { ...request, detector: scratchFile('d.safetensors', bytes) }),
      ).rejects.toThrow(/checksum/);
    });
  });
}

it('merged shards equal one run, byte for byte', async () => {
  const data = [
    jsonl(range(40).map((day) => (day % 3 ? { question: `What about day ${day}?`, answers: ['a'] } : spanRow(day)))),
  ];
  const [whole, merged] = [scratchFolder(), scratchFolder()];
  await engine.call('extractShard', { model, data, cache: whole, shard: [1, 1] });
  const counts = [];
  for (const shard of [3, 1, 2]) {
    await new Engine().call('extractShard', { model, data, cache: merged, shard: [shard, 3] });
    counts.push(readdirSync(merged).length);
  }
  const contents = (folder) => readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), 'base64')]);
  expect(counts).toEqual([8, 24, 40]);
  expect(contents(merged)).toEqual(contents(whole));
});

it('data with one label is refused with the counts', async () => {
  const data = [jsonl(range(20).map((day) => spanRow(2 * day)))];
  await expect(engine.call('trainDetector', { model, data, cache: scratchFolder() })).rejects.toThrow(
    /20 right and 0 wrong/,
  );
});

it('a model without a detector gets the portable one, and on request a labelled training-free signal', async () => {
  const request = { model, prompt: 'Who?', response: 'Nobody.' };
  expect((await engine.call('analyze', request)).report.risk).toMatchObject({ name: 'portable', attribution: null });
  const { risk } = (await engine.call('analyze', { ...request, detector: null })).report;
  expect(risk).toMatchObject({ name: 'rauq', trained: false, quality: [] });
  expect(risk.verdict).toBeUndefined();
  const { detectors } = await engine.call('evaluateDetector', {
    model,
    data: [jsonl(range(8).map(spanRow))],
    cache: scratchFolder(),
  });
  expect(Object.keys(detectors)).toEqual(['default', 'portable', 'llm-check', 'rauq', 'logprob', 'entropy', 'length']);
});

describe('a quick training', () => {
  const [cache, out] = [scratchFolder(), join(scratchFolder(), 'quick.safetensors')];
  const request = { model, data: [jsonl(range(48).map(spanRow))], cache, out, quick: true, generated: 'auto' as const };

  it('says how many rows it needs, adapts the portable detector, and reports on the given rows alone', async () => {
    expect(await engine.call('estimateTraining', request)).toMatchObject({ rows: 72, cachedRows: 0 });
    const { evaluation } = await engine.call('trainDetector', request);
    expect(evaluation.datasets.map(({ name }) => name)).toEqual(['rows']);
    expect(evaluation.detectors.charm).toBeUndefined();
    expect(evaluation.detectors.adapted.tokenAuroc).toBeGreaterThan(0.95);
    expect((await engine.call('estimateTraining', request)).cachedRows).toBe(72);
    const { report } = await engine.call('analyze', { ...spanRow(101), model, detector: out });
    expect(problemSpans(report).map(({ text }) => text)).toEqual(['Zanzibar']);
  });

  it('is no file to go on from', async () => {
    await expect(engine.call('trainDetector', { ...request, quick: false, from: out })).rejects.toThrow('--quick');
  });
});

describe('the shipped detectors', () => {
  it('are under 3 MB', () => {
    const folder = join(ROOT, 'media', 'detectors');
    expect(sum(readdirSync(folder).map((name) => readFileSync(join(folder, name)).length))).toBeLessThan(3e6);
  });

  it.skipIf(lacks(SMOLLM2))('light up the wrong name, and leave a right answer alone', async () => {
    const spans = async (prompt) => {
      const { report } = await engine.call('analyze', { model: SMOLLM2, prompt, maxNewTokens: 16 });
      expect(report.risk.trained).toBe(true);
      return riskySpans(report, 0.5).map(({ start, end }) => report.text.slice(start, end));
    };
    const wrong = await spans('Who wrote the novel Middlemarch?');
    expect(wrong).toContain('Brothers Grimm');
    expect(wrong.join()).not.toMatch(/Middlemarch|novel/);
    expect(await spans('What is the capital of France?')).toEqual([]);
  });
});
