// Steering and control vectors, and edits on llama.cpp.

import { gguf } from '@huggingface/gguf';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { Engine } from '../../src/engine/engine';
import { ggufHeader, padded } from '../../src/engine/formats/gguf-writer';
import { llamaFolder } from '../../src/platform/llama';
import { textOfRole } from '../../src/protocol/tokens';
import { causalReference, expectClose } from '../support/causal';
import { fixture, lacks, scratchFile, scratchFolder, shared, tiny } from '../support/files';

const [own, llama] = [new Engine(), new Engine('llama')];
const expected = causalReference('steering');
const { prompt, strength, positive, negative, layer } = expected;
const file = fixture('causal', 'control-vector.gguf');
const request = { model: tiny('llama'), prompt, raw: true, maxNewTokens: 0 };
const logprobsOf = async (engine, more) =>
  (await engine.call('analyze', { ...request, ...more })).report.tokens.slice(1).map(({ logprob }) => logprob);

function vectorFile(name, values, hint = 'llama') {
  const header = ggufHeader({ 'controlvector.model_hint': hint }, [{ name, type: 'F32', shape: [values.length] }]);
  return scratchFile('vector.gguf', Buffer.concat([header, padded(Buffer.from(Float32Array.from(values).buffer))]));
}

beforeAll(() => useBackend('wasm'));
afterAll(() => [own, llama].forEach((engine) => engine.dispose()));

it("a control vector is added to its block's output, as in transformers, and lends no prefix to a plain run", async () => {
  const plain = await logprobsOf(own);
  expectClose('steered', await logprobsOf(own, { steer: [{ file, strength }] }), expected.logprobs, 1e-4);
  expectClose('plain again', await logprobsOf(own), plain, 1e-5);
  const halves = Array(2).fill({ file, strength: strength / 2 });
  expectClose('two files', await logprobsOf(own, { steer: halves }), expected.logprobs, 1e-4);
  expect((await own.call('analyze', { ...request, steer: [{ file, strength: 0 }] })).report.run.edits).toBeUndefined();
});

it("removing the sink is zeroing its key in transformers' KV cache", async () => {
  const run = await own.call('analyze', request);
  const { rows } = await own.call('ablation', { ...run, sites: [{ kind: 'sink' }], methods: ['zero'] });
  expectClose('loss', rows[1].loss, expected.evictedLoss, 1e-4);
  expect(Math.abs(rows[0].loss - rows[1].loss)).toBeGreaterThan(1e-2);
});

it('a vector from examples is the mean difference, and is saved as others read it', async () => {
  const [run, save] = [await own.call('analyze', request), join(scratchFolder(), 'made.gguf')];
  const made = await own.call('steer', { ...run, positive, negative, layer, strength, save, maxNewTokens: 8 });
  const { metadata, tensorInfos, tensorDataOffset } = await gguf(save, { allowLocalFile: true });
  expect(metadata).toMatchObject({ 'general.architecture': 'controlvector', 'controlvector.model_hint': 'llama' });
  expect(tensorInfos).toMatchObject([
    { name: `direction.${layer}`, dtype: 0, shape: [BigInt(expected.vector.length)] },
  ]);
  const stored = expected.vector.map((_, at) => readFileSync(save).readFloatLE(Number(tensorDataOffset) + 4 * at));
  expectClose(
    'vector',
    stored,
    expected.vector.map((value) => strength * value),
    1e-4,
  );

  const answer = async (steer) =>
    textOfRole((await own.call('analyze', { ...request, maxNewTokens: 8, steer })).report, 'response');
  expect([made.plain, made.steered.answer]).toEqual([await answer([]), await answer([{ file: save }])]);
  expect(new Set([made.plain, made.steered.answer, made.random.answer]).size).toBe(3);
  const byShare = await own.call('steer', { ...run, file, share: made.share, maxNewTokens: 8 });
  expect(byShare.strength).toBeCloseTo(strength, 2);
});

it("warns of another architecture's vector", async () => {
  const steer = [{ file: vectorFile('direction.1', expected.vector, 'qwen2') }];
  expect((await own.call('analyze', { ...request, steer })).report.warnings).toContainEqual(
    expect.stringMatching(/made for a qwen2/),
  );
});

it.each([
  ['layer 0', () => vectorFile('direction.0', expected.vector), /layers start at 1/],
  ['a layer too many', () => vectorFile('direction.9', expected.vector), /last layer of/],
  ['another width', () => vectorFile('direction.1', [1, 2, 3]), /width 3/],
  ['NaN', () => vectorFile('direction.1', expected.vector.with(0, NaN)), /not finite/],
  ['a model', () => tiny('llama.gguf'), /not a control vector/],
  ['text', () => scratchFile('notes.gguf', 'hello'), /not a GGUF file/],
  ['a cut file', () => scratchFile('cut.gguf', readFileSync(file).subarray(0, -40)), /cut|truncated|incomplete/],
])('refuses %s', (_, make, message) => expect(logprobsOf(own, { steer: [{ file: make() }] })).rejects.toThrow(message));

describe.skipIf(lacks(llamaFolder()))('on llama.cpp', () => {
  const sites = [
    { kind: 'head', layer: 0, head: 1 },
    { kind: 'neuron', layer: 1, neuron: 5 },
    { kind: 'mlp', layer: 0 },
    { kind: 'activation', layer: 0, token: 0, channel: 3 },
  ];

  it('steering agrees with our decoder, and ends with its run', async () => {
    const [plain, steered] = [
      { model: tiny('llama.gguf') },
      { model: tiny('llama.gguf'), steer: [{ file, strength }] },
    ];
    const before = await logprobsOf(llama, plain);
    expect((await llama.call('analyze', { ...request, ...steered })).report.backend).toBe('llama');
    expectClose('steered', await logprobsOf(llama, steered), await logprobsOf(own, steered), 0.1);
    expect(await logprobsOf(llama, plain)).toEqual(before);
  });

  it.each(['llama', 'gpt2', 'gemma3'])('ablation of %s agrees with our decoder', async (name) => {
    const metricsOn = async (engine, sites) => {
      const run = await engine.call('analyze', { ...request, model: tiny(`${name}.gguf`) });
      const { rows } = await engine.call('ablation', {
        ...run,
        target: 40,
        foil: 41,
        sites,
        methods: ['mean'],
      });
      return rows.flatMap(({ metric, loss }) => [metric, loss]);
    };
    // Gemma norms its MLP's output, and llama.cpp can take the mean only before that: it is the mean of every neuron.
    const neurons = Array.from({ length: 44 }, (_, neuron) => ({ kind: 'neuron', layer: 0, neuron }));
    for (const site of sites) {
      const same = name === 'gemma3' && site.kind === 'mlp' ? neurons : [site];
      expectClose(site.kind, await metricsOn(llama, [site]), await metricsOn(own, same), 0.1);
    }
  });

  it.skipIf(lacks(shared('families', 'qwen3_5_moe.gguf')))(
    'steers a hybrid mixture of experts, and says what it lacks',
    async () => {
      const run = await llama.call('analyze', { ...request, model: shared('families', 'qwen3_5_moe.gguf') });
      const steering = { ...run, positive, negative, maxNewTokens: 4 };
      expect((await llama.call('steer', { ...steering, share: 1 })).steered.kl).toBeGreaterThan(1e-3);
      expect((await llama.call('steer', { ...steering, share: 1e-6 })).steered.kl).toBeLessThan(1e-4);
      await expect(llama.call('ablation', { ...run, sites: [sites[0]] })).rejects.toThrow(/has no z in layer 0/);
    },
  );
});
