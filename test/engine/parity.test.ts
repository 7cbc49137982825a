import { readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { Engine } from '../../src/engine/engine';
import { textOfRole } from '../../src/protocol/tokens';
import {
  BACKENDS,
  copyOf,
  GEMMA,
  lacks,
  lacksBackend,
  readJson,
  shared,
  SMOLLM2,
  tiny,
  tinyWith,
} from '../support/files';
import { gap } from '../support/numbers';
import { expectParity, reference, STRICT } from '../support/parity';

const TWINNED = [
  'llama',
  'llama3',
  'qwen2',
  'qwen3',
  'gemma3',
  'gpt2',
  'neox',
  'gemma2-capped',
  'phi3',
  'phi4-mini',
  'olmo2',
  'olmo3',
];
const FOLDERS = [...TWINNED, 'mistral', 'qwen2-window', 'neox-serial', 'qwen3-vl', 'mistral3'];
const STORIES = shared('formats', 'stories260K', 'stories260K.gguf');
const TINY_STORIES = shared('formats', 'TinyStories-656K');

const engine = new Engine();
afterEach(() => void vi.unstubAllEnvs());

async function check(model, name) {
  const expected = reference(name);
  const analysis = await engine.call('analyze', { model, prompt: expected.text, raw: true, maxNewTokens: 0 });
  await expectParity(engine, analysis, expected, STRICT);
  engine.dispose();
  return analysis.report;
}

for (const backend of BACKENDS) {
  describe.skipIf(lacksBackend(backend))(`against transformers, on ${backend}`, () => {
    beforeAll(() => useBackend(backend));

    it.each(FOLDERS)('%s from a folder', async (name) => {
      expect((await check(tiny(name), name)).backend).toBe(backend);
    });

    it.each(FOLDERS)('%s with its config spelled as transformers 4 does', (name) => {
      const folder = copyOf(tiny(name));
      renameSync(join(folder, 'config-v4.json'), join(folder, 'config.json'));
      return check(folder, name);
    });

    it.each(TWINNED)("%s as llama.cpp's converter writes it", (name) => check(tiny(`${name}.gguf`), name));

    it.each([1, 2])('a GGUF file in two parts, opened by part %i', (part) =>
      check(tiny(`qwen2-0000${part}-of-00002.gguf`), 'qwen2'),
    );

    it('the text model inside a multimodal Gemma 3 config', () => {
      const text_config = readJson(tiny('gemma3/config-v4.json'));
      return check(tinyWith('gemma3', { model_type: 'gemma3', hidden_size: 7, text_config }), 'gemma3');
    });

    it.each(FOLDERS)('%s in plain TensorFlow.js operations', (name) => {
      vi.stubEnv('HEADLIGHT_KERNELS', '0');
      return check(tiny(name), name);
    });

    it.skipIf(lacks(STORIES))('stories260K', () => check(STORIES, 'stories260k'));
    it.skipIf(lacks(TINY_STORIES))('TinyStories-656K', () => check(TINY_STORIES, 'tinystories'));
    it.skipIf(lacks(SMOLLM2))('SmolLM2-135M-Instruct', () => check(SMOLLM2, 'smollm2'));

    it.skipIf(lacks(GEMMA))('Gemma 3 270M, past its window', async () => {
      expect((await check(GEMMA, 'gemma3-270m')).tokens.length).toBeGreaterThan(512);
    });

    it.skipIf(lacks(STORIES))("writes llama2.c's greedy story", async () => {
      const { report } = await engine.call('analyze', { model: STORIES, prompt: '', maxNewTokens: 256 });
      const story = readFileSync(shared('formats', 'stories260K', 'greedy.txt'), 'utf8');
      expect(textOfRole(report, 'response').trim()).toBe(story.trim());
    });

    it.skipIf(lacks(SMOLLM2))(
      'answers through the chat template, with the numbers that scoring the answer gives',
      async () => {
        const request = { model: SMOLLM2, prompt: 'What is the capital of France?' };
        const { report } = await engine.call('analyze', request);
        expect(report.tokens.findIndex(({ role }) => role === 'response')).toBe(37);
        expect(textOfRole(report, 'prompt')).toBe(request.prompt);
        expect(textOfRole(report, 'response')).toBe('The capital of France is Paris.');
        expect(report.run.stop).toBe('end');
        engine.dispose();
        const scored = (await engine.call('analyze', { ...request, response: 'The capital of France is Paris.' }))
          .report;
        const logprobs = ({ tokens }) => tokens.slice(1, scored.tokens.length).map(({ logprob }) => logprob);
        expect(gap(logprobs(report), logprobs(scored))).toBeLessThan(2e-4);
      },
    );
  });
}
