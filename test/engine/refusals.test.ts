import { gguf } from '@huggingface/gguf';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { Engine } from '../../src/engine/engine';
import { readGguf } from '../../src/engine/formats/gguf';
import { readSafetensors } from '../../src/engine/formats/safetensors';
import { InputError } from '../../src/protocol/errors';
import { copyOf, fixture, readJson, scratchFile, scratchFolder, tiny, tinyWith } from '../support/files';
import { damage } from '../support/fuzz';

const engine = new Engine();
const GGUF = readFileSync(tiny('llama.gguf'));
beforeAll(() => useBackend('wasm'));
afterEach(() => void vi.unstubAllEnvs());

async function refusal(request) {
  const error = await engine
    .call('analyze', { prompt: 'Who lit the lamp?', maxNewTokens: 1, ...request })
    .catch((thrown) => thrown);
  expect(error).toBeInstanceOf(InputError);
  expect(error.message).not.toContain('\n');
  return error.message;
}

function patchedGguf(patch) {
  const bytes = Buffer.from(GGUF);
  patch(bytes);
  return scratchFile('model.gguf', bytes);
}

function without(name, ...files) {
  const folder = copyOf(tiny(name));
  for (const file of files) rmSync(join(folder, file));
  return folder;
}

const after = (bytes, text) => bytes.indexOf(text) + text.length;

describe('a model that we cannot run exactly is refused by name', () => {
  it.each([
    ['another family', () => tinyWith('llama', { model_type: 'mamba' }), /family "mamba"/],
    [
      'another GGUF family',
      () => patchedGguf((bytes) => bytes.write('bloom', after(bytes, 'general.architecture') + 12)),
      /family "bloom"/,
    ],
    [
      'another tensor type',
      () => patchedGguf((bytes) => bytes.writeUInt32LE(16, after(bytes, 'blk.0.ffn_up.weight') + 20)),
      /IQ2_XXS/,
    ],
    ['LongRoPE', () => tinyWith('llama', { rope_scaling: { type: 'longrope' } }), /RoPE scheme "longrope"/],
    ['another activation', () => tinyWith('llama', { hidden_act: 'xielu' }), /activation "xielu"/],
    [
      'another kind of layer',
      () => tinyWith('qwen3', { layer_types: ['linear_attention', 'full_attention'] }),
      /"linear_attention"/,
    ],
    ['soft-capping', () => tinyWith('gemma3', { final_logit_softcapping: 30 }), /final_logit_softcapping/],
    [
      'a GPTQ folder',
      () => tinyWith('llama', { quantization_config: { quant_method: 'gptq' } }),
      /quantization_config/,
    ],
    [
      'tensors that the family lacks',
      () => tinyWith('qwen3', { model_type: 'llama' }),
      /tensor that Llama models do not.*_norm/,
    ],
  ])('%s', async (_, make, message) => {
    expect(await refusal({ model: make() })).toMatch(message);
  });
});

describe('a broken model is refused with the cause', () => {
  const withNan = (name) =>
    patchedGguf((bytes) =>
      bytes.writeFloatLE(NaN, readGguf(tiny('llama.gguf')).tensors.find((t) => t.name === name).offset),
    );
  const pickled = () => {
    const folder = without('llama', 'model.safetensors');
    writeFileSync(join(folder, 'pytorch_model.bin'), 'PK');
    return folder;
  };
  const shard = readdirSync(tiny('qwen3')).find((name) => name.includes('00002-of'));
  const { weight_map } = readJson(join(tiny('qwen3'), 'model.safetensors.index.json'));
  const escaping = { weight_map: { ...weight_map, extra: '../other.safetensors' } };

  it.each([
    ['no such file', () => join(scratchFolder(), 'absent.gguf'), /no such file/],
    ['an empty folder', scratchFolder, /no config.json/],
    ['an empty file', () => scratchFile('model.gguf', ''), /is empty/],
    ['cut off in the weights', () => scratchFile('model.gguf', GGUF.subarray(0, -100)), /cut off/],
    ['cut off in the header', () => scratchFile('model.gguf', GGUF.subarray(0, 900)), /cut off/],
    [
      'a Git LFS pointer',
      () => scratchFile('model.gguf', 'version https://git-lfs.github.com/spec/v1\noid sha256:0\n'),
      /git lfs pull/,
    ],
    ['a web page', () => scratchFile('model.gguf', '<!DOCTYPE html><html>'), /web page/],
    ['a vocabulary', () => fixture('vocabulary.gguf'), /only a vocabulary/],
    ['an absurd count', () => patchedGguf((bytes) => bytes.writeBigUInt64LE(2n ** 60n, 8)), /claims \d+ tensors/],
    ['a pickle', pickled, /pickle/],
    ['no tokenizer', () => without('llama', 'tokenizer.json'), /no tokenizer.json/],
    ['a missing shard', () => without('qwen3', shard), /shard .*00002.* is missing/],
    [
      'a shard outside its folder',
      () => tinyWith('qwen3', escaping, 'model.safetensors.index.json'),
      /not a file name in its own folder/,
    ],
    [
      'a config that does not fit',
      () => tinyWith('llama', { intermediate_size: 48 }),
      /has shape \[44, 32\].*\[48, 32\]/,
    ],
    ['a config with a wrong type', () => tinyWith('llama', { hidden_size: '32' }), /"hidden_size" is "32"/],
    ['missing output weights', () => tinyWith('llama3', { tie_word_embeddings: false }), /no tensor lm_head.weight/],
    ['NaN in a block', () => withNan('blk.1.ffn_down.weight'), /NaN or infinity in layer 1/],
    ['NaN in the queries', () => withNan('blk.0.attn_q.weight'), /NaN or infinity in layer 0/],
    ['NaN in the output weights', () => withNan('output.weight'), /NaN or infinity in its logits/],
  ])('%s', async (_, make, message) => {
    expect(await refusal({ model: make() })).toMatch(message);
  });
});

describe('a request that cannot be met is refused with the numbers', () => {
  const model = tiny('llama');

  it.each([
    [{ prompt: '~'.repeat(300), raw: true, maxNewTokens: 0 }, /300 tokens exceed the context of llama, 256 tokens/],
    [{ prompt: '~'.repeat(250), raw: true, maxNewTokens: 7 }, /at most 6 new tokens/],
    [{ maxNewTokens: 1.5 }, /whole number/],
    [{ temperature: -1 }, /temperature/],
    [{ topP: 0 }, /Top-p/],
    [{ response: '' }, /response is empty/],
  ])('%j', async (request, message) => {
    expect(await refusal({ model, ...request })).toMatch(message);
  });

  it('too little memory, before any weight is read', async () => {
    engine.dispose();
    vi.stubEnv('HEADLIGHT_MEMORY_GB', '0.5');
    expect(await refusal({ model })).toMatch(/needs about 70\d MB .* 500 MB is available/);
    expect((await engine.call('status', null)).heapBytes).toBe(0);
    expect((await engine.call('describe', { model })).fits).toBe(false);
  });
});

describe('the file readers', () => {
  it('read a GGUF header as @huggingface/gguf does', async () => {
    const theirs = await gguf(tiny('gemma3.gguf'), { allowLocalFile: true });
    const ours = readGguf(tiny('gemma3.gguf'));
    expect(theirs.metadata).toMatchObject(ours.metadata.values);
    expect(ours.tensors.map(({ name, offset }) => [name, offset])).toEqual(
      theirs.tensorInfos.map(({ name, offset }) => [name, Number(theirs.tensorDataOffset + offset)]),
    );
  });

  const fuzz = (original, reach, open) => damage(original, reach, 250, open);
  const analyze = (model) => engine.call('analyze', { model, prompt: 'a b', maxNewTokens: 1 });
  const headerOf = (path) => Math.min(...readSafetensors(path).tensors.map(({ offset }) => offset));

  it('survive damage to a GGUF header', async () => {
    const dataStart = Math.min(...readGguf(tiny('llama.gguf')).tensors.map(({ offset }) => offset));
    for (const reach of [1000, dataStart])
      await fuzz(GGUF, reach, (bytes) => analyze(scratchFile('model.gguf', bytes)));
  });

  it.each(['model.safetensors', 'config.json', 'tokenizer.json'])('survive damage to %s', (name) => {
    const path = join(tiny('gpt2'), name);
    const original = readFileSync(path);
    return fuzz(original, name.endsWith('json') ? Math.min(1500, original.length - 1) : headerOf(path), (bytes) => {
      const folder = copyOf(tiny('gpt2'));
      writeFileSync(join(folder, name), bytes);
      return analyze(folder);
    });
  });

  it('survive damage to a trace', () => {
    const path = fixture('traces', 'python-v1.safetensors');
    return fuzz(readFileSync(path), 2 * headerOf(path), (bytes) =>
      engine.call('openTrace', { path: scratchFile('trace.safetensors', bytes) }),
    );
  });
});
