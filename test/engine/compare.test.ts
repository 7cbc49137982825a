import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { heapBytes } from '../../src/engine/backend/wasm/heap';
import { sum } from '../../src/engine/core/numbers';
import { Engine } from '../../src/engine/engine';
import { readSafetensors } from '../../src/engine/formats/safetensors';
import { packagePath } from '../../src/platform/paths';
import {
  BACKENDS,
  copyOf,
  fixture,
  GEMMA,
  lacks,
  lacksBackend,
  MINILM,
  readJson,
  SMOLLM2,
  tiny,
} from '../support/files';
import { gap } from '../support/numbers';

const expected = readJson(fixture('comparison.json'));
const engine = new Engine();

async function runOf(model, more = {}) {
  const { report, source } = await engine.call('analyze', {
    model,
    prompt: expected.text,
    raw: true,
    maxNewTokens: 0,
    detector: null,
    ...more,
  });
  return { source, report };
}

const compare = async (model, options, more = {}) =>
  engine.call('compare', { ...(await runOf(model, more)), ...options });
const diagonal = (table) => table.map((row, at) => row[at]);

for (const backend of BACKENDS) {
  describe.skipIf(lacksBackend(backend))(`against transformers and SciPy, on ${backend}`, () => {
    beforeAll(() => useBackend(backend));

    it.each([
      ['qwen2', { against: tiny('qwen2') }],
      ['4 bits', { bits: 4 }],
    ])('the tiny Llama against %s', async (name, options) => {
      const found = await compare(tiny('llama'), options);
      expect(
        gap(
          found.tokens.map(({ kl }) => kl),
          expected[name].kl,
        ),
      ).toBeLessThan(2e-3);
      expect(gap(found.bitsPerByte, expected[name].bitsPerByte)).toBeLessThan(1e-4);
      expect(found.agreement).toBeCloseTo(expected[name].agreement, 6);
      expect(gap(found.layers.cka, expected[name].cka)).toBeLessThan(1e-4);
      expect(gap(found.layers.divergence, expected[name].divergence, true)).toBeLessThan(1e-3);
    });
  });
}

describe('a comparison', () => {
  beforeAll(() => useBackend('auto'));

  it('is zero for a model against itself, and grows from 8 to 4 to 2 bits', async () => {
    const all = [];
    for (const options of [{ against: tiny('llama') }, { bits: 8 }, { bits: 4 }, { bits: 2 }])
      all.push(await compare(tiny('llama'), options));
    expect(all[0]).toMatchObject({ meanKl: 0, meanRegret: 0, agreement: 1 });
    expect(
      [...all[0].spans.map((span) => span.gap), ...diagonal(all[0].layers.divergence)].every((value) => value === 0),
    ).toBe(true);
    for (const at of [1, 2, 3])
      for (const name of ['meanKl', 'meanRegret']) expect(all[at][name]).toBeGreaterThan(all[at - 1][name]);
    const before = heapBytes();
    await compare(tiny('llama'), { bits: 3 });
    expect(heapBytes()).toBe(before);
  });

  it('shows on its diagonal the layer whose weights changed', async () => {
    const against = copyOf(tiny('llama'));
    const path = join(against, 'model.safetensors');
    const { offset } = readSafetensors(path).tensors.find(({ name }) => name.includes('layers.1.mlp.down_proj'));
    writeFileSync(path, readFileSync(path).fill(0, offset, offset + 2000));
    const [first, second] = diagonal((await compare(tiny('llama'), { against })).layers.divergence);
    expect([first, second > 0.01]).toEqual([0, true]);
  });

  it('across tokenizers goes by bytes, on stretches that tile the text, and exchanging the models negates the gap', async () => {
    const [bytes, prompt] = [packagePath('media', 'lab', 'softmax'), 'The café 灯 keeper lit the lamp 🌊 at seven.'];
    const [ab, ba] = [
      await compare(tiny('llama'), { against: bytes }, { prompt }),
      await compare(bytes, { against: tiny('llama') }, { prompt }),
    ];
    expect(ab).toMatchObject({ meanKl: null, agreement: null, tokens: [] });
    expect(ab.spans.slice(1).every(({ start }, at) => start === ab.spans[at].end) && ab.spans.at(-1).end).toBe(
      prompt.length,
    );
    expect(ba.bitsPerByte).toEqual(ab.bitsPerByte.toReversed());
    expect(ba.spans.map((span) => span.gap)).toEqual(ab.spans.map((span) => -span.gap));
    const { report: transcript } = await runOf(tiny('llama'), { prompt });
    const bits = -sum(transcript.tokens.slice(1).map(({ logprob }) => logprob)) / Math.LN2;
    expect(ab.bitsPerByte[0]).toBeCloseTo(bits / Buffer.byteLength(prompt.slice(transcript.tokens[0].end)), 4);
  });

  it("leaves out both models' templates", async () => {
    const { spans } = await compare(
      tiny('llama'),
      { against: packagePath('media', 'lab', 'softmax') },
      { prompt: 'a lamp', raw: false, response: 'It is lit.' },
    );
    expect(sum(spans.map(({ start, end }) => end - start))).toBe('a lampIt is lit.'.length);
  });

  it('refuses what it cannot do', async () => {
    await expect(compare(tiny('llama'), { bits: 1 })).rejects.toThrow('from 2 to 8');
    await expect(compare(tiny('llama'), { bits: 4 }, { prompt: 'a' })).rejects.toThrow('too short to compare');
  });

  it.skipIf(lacks(SMOLLM2) || lacks(GEMMA))('of the two real models gives the bits that each gives alone', async () => {
    const { bitsPerByte, meanKl, layers } = await compare(SMOLLM2, { against: GEMMA });
    // transformers' mean log-probability over SmolLM2's 32 scored tokens, which are all but "The".
    expect(bitsPerByte[0]).toBeCloseTo((32 * 4.6327) / Math.LN2 / (expected.text.length - 3), 2);
    expect([meanKl, layers.cka.length, layers.cka[0].length]).toEqual([null, 30, 18]);
  });

  it.skipIf(lacks(SMOLLM2) || lacks(MINILM)).each([false, true])(
    'evidence is the sentence that an answer repeats (slow: %s)',
    async (slow) => {
      const passages = [
        'The ferry leaves the harbour at noon.',
        'The lamp burns whale oil from Norway.',
        'The keeper writes the weather in a green notebook.',
      ];
      const run = await runOf(SMOLLM2, {
        raw: false,
        prompt: `${passages.join(' ')} What do we know?`,
        response: 'Her notebook is green. The oil is Norwegian.',
      });
      const found = await engine.call('evidence', { ...run, encoder: MINILM, slow });
      expect(found.passages.map(({ start, end }) => run.report.text.slice(start, end))).toEqual(passages);
      expect(found.sentences.map(({ evidence }) => evidence[0].passage)).toEqual([2, 1]);
      await expect(
        engine.call('evidence', { ...(await runOf(SMOLLM2, { prompt: 'Who?', response: ' She.' })), encoder: MINILM }),
      ).rejects.toThrow('no context');
    },
  );
});
