// Every section works on a swapped, adapted or edited run, and is about that run and not the plain model.

import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { withSection } from '../../src/client/sections';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { sum } from '../../src/engine/core/numbers';
import { Task } from '../../src/engine/core/task';
import { Engine } from '../../src/engine/engine';
import { ADAPTER_FILES } from '../../src/engine/model/adapter-file';
import { Model } from '../../src/engine/model/model';
import { fixture, lacks, scratchFile, SMOLLM2, tiny } from '../support/files';
import { noise } from '../support/numbers';

const engine = new Engine();
const [model, encoder] = [tiny('llama'), tiny('bert-nli')];
const context = 'The keeper lit the lamp. The ferry left at seven.';
const request = { model, prompt: `${context} Who lit it?`, response: ' The keeper lit it.', raw: true };
const adapter = scratchFile('adapter.safetensors', '');
const add = (run, section, options) =>
  withSection({ call: (method, params) => engine.call(method, params) }, run, section, options);
const bitsOf = ({ tokens }) => -sum(tokens.slice(1).map(({ logprob }) => logprob)) / Math.LN2;

const SECTIONS = {
  meanings: { judge: 'string', samples: 3, maxNewTokens: 4 },
  guard: { judge: 'string', check: 'resampling', maxNewTokens: 8 },
  fragility: { encoder, context },
  evidence: { encoder, context, slow: true },
  comparison: { bits: 4 },
};

const plain = {};

beforeAll(async () => {
  await useBackend('wasm');
  const own = new Model(model);
  const [down, up] = [1, 2].map((seed) => noise(2 * own.config.dModel, seed));
  await ADAPTER_FILES.write(adapter, { description: await own.identity(new Task()), parameters: { down, up } });
  own.dispose();
  const run = await engine.call('analyze', request);
  for (const [section, options] of Object.entries(SECTIONS))
    plain[section] = (await add(run, section, options)).report[section];
});
afterAll(() => engine.dispose());

describe.each([
  ['swapped', { swap: { name: 'sparsemax' } }],
  ['adapted', { adapter }],
  ['edited', { edits: [{ point: 'mlp_out', layer: 0, op: 'zero' }] }],
])('on a run that is %s', (_, variant) => {
  it.each(Object.entries(SECTIONS))('%s differs from the plain run', async (section, options) => {
    const { report } = await add(await engine.call('analyze', { ...request, ...variant }), section, options);
    expect(report[section]).not.toEqual(plain[section]);
  });

  it("a comparison with the stored model has the run's own probabilities on one side, and the plain ones on the other", async () => {
    const [run, clean] = [
      await engine.call('analyze', { ...request, ...variant }),
      await engine.call('analyze', request),
    ];
    const { bitsPerByte } = (await add(run, 'comparison', { against: model })).report.comparison;
    expect(bitsPerByte[0] / bitsPerByte[1]).toBeCloseTo(bitsOf(run.report) / bitsOf(clean.report), 4);
  });
});

it('the gauge reads an edited run, and withholds its verdict on a swapped one', async () => {
  const stored = (name) => fixture('stored', 'v1', name);
  const gaugeOf = async (variant) =>
    (
      await add(await engine.call('analyze', { model, prompt: 'Who?', maxNewTokens: 0, ...variant }), 'gauge', {
        gauge: stored('gauge.safetensors'),
      })
    ).report.gauge;
  const [clean, edited] = [await gaugeOf({}), await gaugeOf({ edits: [{ point: 'mlp_out', layer: 0, op: 'zero' }] })];
  expect(edited.entropy).not.toBe(clean.entropy);
  expect((await gaugeOf({ swap: { name: 'sparsemax' } })).withheld).toContain('another mechanism');
});

it.skipIf(lacks(SMOLLM2))('a comparison across tokenizers gives the second model the system prompt', async () => {
  const chat = { prompt: 'Where is Oslo?', response: 'In Norway.', system: 'Answer like a pirate.' };
  const [first, second] = [SMOLLM2, tiny('qwen2')];
  const { comparison, text } = (
    await add(await engine.call('analyze', { ...chat, model: first }), 'comparison', { against: second })
  ).report;
  expect(comparison.meanKl).toBeNull();
  const { tokens } = (await engine.call('analyze', { ...chat, model: second })).report;
  const bits = -sum(tokens.filter(({ role }) => role !== 'template').map(({ logprob }) => logprob)) / Math.LN2;
  const bytes = sum(comparison.spans.map(({ start, end }) => Buffer.byteLength(text.slice(start, end))));
  expect(comparison.bitsPerByte[1]).toBeCloseTo(bits / bytes, 4);
});
