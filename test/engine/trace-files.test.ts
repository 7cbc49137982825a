import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { Engine } from '../../src/engine/engine';
import { readSafetensors } from '../../src/engine/formats/safetensors';
import { fixture, scratchFile, scratchFolder, tiny } from '../support/files';
import { expectParity, reference, STRICT } from '../support/parity';

const engine = new Engine();
const FROM_PYTHON = fixture('traces', 'python-v1.safetensors');
const REQUEST = { model: tiny('mistral'), prompt: 'Who lit the lamp at the café? 🌊', maxNewTokens: 8 };
beforeAll(() => useBackend('wasm'));

/** Matches the same structure, with numbers that differ by no more than their last printed digit. */
function nearly(value) {
  if (typeof value === 'number') return expect.toSatisfy((x) => Math.abs(x - value) <= 1e-4 + 1.1e-3 * Math.abs(value));
  if (Array.isArray(value)) return value.map(nearly);
  return value && typeof value === 'object'
    ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, nearly(item)]))
    : value;
}

const essentials = (report) => ({
  ...report,
  createdAt: '',
  model: { ...report.model, family: '', storage: '' },
  run: { ...report.run, seconds: 0, reusedTokens: 0 },
  attention: { ...report.attention, thumbnails: report.attention.thumbnails.size },
});

it('a trace from Python gives the report that our own engine gives', async () => {
  const own = await engine.call('analyze', REQUEST);
  const opened = await engine.call('openTrace', { path: FROM_PYTHON });
  expect(essentials(opened.report)).toEqual(nearly(essentials(own.report)));
});

it('a trace of a family that the engine cannot run has the numbers of transformers', async () => {
  const analysis = await engine.call('openTrace', { path: fixture('traces', 'gemma2.safetensors') });
  await expectParity(engine, analysis, reference('gemma2'), STRICT);
});

it("a saved trace has the layout of Python's, and opens as the same report", async () => {
  const own = await engine.call('analyze', REQUEST);
  const path = join(scratchFolder(), 'run.safetensors');
  await engine.call('saveTrace', { ...own, path });
  const layout = (file) =>
    Object.fromEntries(readSafetensors(file).tensors.map(({ name, type, shape }) => [name, [type, shape]]));
  expect(layout(path)).toEqual(layout(FROM_PYTHON));
  expect(essentials((await engine.call('openTrace', { path })).report)).toEqual(nearly(essentials(own.report)));
});

it('a trace of one token survives the round trip', async () => {
  const own = await engine.call('analyze', { ...REQUEST, prompt: '~', raw: true, maxNewTokens: 0 });
  const path = join(scratchFolder(), 'run.safetensors');
  await engine.call('saveTrace', { ...own, path });
  expect((await engine.call('openTrace', { path })).report.tokens).toEqual(own.report.tokens);
});

it('refuses a newer version, and a safetensors file that is no trace', async () => {
  const newer = Buffer.from(readFileSync(FROM_PYTHON, 'latin1').replace('"version":"1"', '"version":"2"'), 'latin1');
  await expect(engine.call('openTrace', { path: scratchFile('new.safetensors', newer) })).rejects.toThrow(
    /trace of version 2/,
  );
  await expect(engine.call('openTrace', { path: join(tiny('llama'), 'model.safetensors') })).rejects.toThrow(
    /not a Headlight trace/,
  );
});
