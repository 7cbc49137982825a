// llama.cpp as a writer of Traces.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { logSumExp, mean, range } from '../../src/engine/core/numbers';
import { Task } from '../../src/engine/core/task';
import { measureSinks } from '../../src/engine/diagnostics/sinks';
import { Engine } from '../../src/engine/engine';
import { readGguf } from '../../src/engine/formats/gguf';
import { prefill } from '../../src/engine/inference/prefill';
import { TracedSequence } from '../../src/engine/inference/sequence';
import { Workspace } from '../../src/engine/inference/workspace';
import { AttentionNode } from '../../src/engine/llama/attention';
import { llamaTokenizer } from '../../src/engine/llama/tokenizer';
import { logprobsOf } from '../../src/engine/trace/trace';
import { llamaFolder } from '../../src/platform/llama';
import { LLAMA_CAVEAT, reportSchema } from '../../src/protocol/report';
import { answerRange, textOfRole } from '../../src/protocol/tokens';
import { headlight } from '../support/cli';
import { lacks, readJson, scratchFile, scratchFolder, shared, SMOLLM2, tiny } from '../support/files';
import { gap } from '../support/numbers';
import { reference } from '../support/parity';

/** llama.cpp keeps its KV cache in float16. With weights of 16 bits or fewer, it also rounds activations before each product. */
const TOLERANCE = { float32: 0.02, logprob: 0.15, sink: 2e-3 };
const [engine, own, workspace, task] = [new Engine('llama'), new Engine(), new Workspace('llama'), new Task()];
const HYBRID = shared('families', 'qwen3_5_moe.gguf');
const logprobs = ({ tokens }) => tokens.slice(1).map(({ logprob }) => logprob);
const note = (...values) => process.env.HEADLIGHT_TEST_VERBOSE && console.log('gaps', ...values);

beforeAll(() => useBackend('wasm'));
afterEach(() => void vi.restoreAllMocks());
afterAll(() => [engine, own, workspace].forEach((owner) => owner.dispose()));

describe.skipIf(lacks(llamaFolder()))('llama.cpp', () => {
  const request = { model: tiny('llama.gguf'), prompt: 'she saw the birds and said no', raw: true, maxNewTokens: 6 };

  it.each([
    'llama',
    'llama3',
    'qwen2',
    'qwen3',
    'gemma3',
    'gpt2',
    'neox',
    'gemma2-capped',
    'phi4-mini',
    'olmo2',
    'olmo3',
    'qwen2-00002-of-00002',
  ])('agrees with transformers on %s', async (name) => {
    const expected = reference(name.replace(/-\d+-of.*/, ''));
    const given = { model: tiny(`${name}.gguf`), prompt: expected.text, raw: true, maxNewTokens: 0 };
    const { report } = await engine.call('analyze', given);
    // The parity tests hold our own decoder's sink scores to transformers.
    const exact = (await own.call('analyze', given)).report;
    note(name, gap(logprobs(report), expected.logprobs), gap(report.sinks.score, exact.sinks.score));
    expect(reportSchema.parse(report)).toMatchObject({
      backend: 'llama',
      warnings: expect.arrayContaining([LLAMA_CAVEAT]),
    });
    expect(report.model).toEqual({
      ...exact.model,
      family: report.model.family,
      parameters: report.model.parameters,
    });
    expect(gap(logprobs(report), expected.logprobs)).toBeLessThan(
      TOLERANCE[report.model.storage === 'F32' ? 'float32' : 'logprob'],
    );
    expect(gap(report.sinks.score, exact.sinks.score)).toBeLessThan(TOLERANCE.sink);
  });

  it.skipIf(lacks(HYBRID)).each([
    ['qwen3_5_moe', TOLERANCE.float32],
    ['gemma4-moe', TOLERANCE.float32],
    ['gpt_oss-mxfp4', TOLERANCE.logprob],
  ])('agrees with transformers on %s, which our decoder cannot run', async (name, tolerance) => {
    const { ids, logprob, sinkScore } = readJson(shared('families', `${name}.json`));
    const model = workspace.open(shared('families', `${name}.gguf`));
    // In one batch, llama.cpp's rounding tips a near-tie in these random routers, traced or not. So a batch is held to plain
    // llama.cpp, and it is a token at a time, as in generation, that is held to transformers.
    const batched = await workspace.prefill(model, ids, task);
    const { context } = batched.network;
    await context.seek(ids, 0, ids.length, task);
    context.decode(ids);
    const plain = ids.slice(1).map((id, row) => context.logits(row)[id] - logSumExp(context.logits(row)));
    expect(gap(logprobsOf(batched.trace), plain)).toBeLessThan(1e-5);
    const sequence = TracedSequence.create(batched.network, ids);
    for (const last of range(ids.length)) await prefill(batched.network, sequence, task, { end: last + 1 });
    const { trace } = sequence;
    const scores = measureSinks(trace).score.filter(({ length }) => length > 0);
    note(
      name,
      gap(logprobsOf(trace), logprob),
      gap(
        scores,
        sinkScore.filter((layer) => layer?.length),
      ),
    );
    expect(gap(logprobsOf(trace), logprob)).toBeLessThan(tolerance);
    expect(
      gap(
        scores,
        sinkScore.filter((layer) => layer?.length),
      ),
    ).toBeLessThan(TOLERANCE.sink);
  });

  describe.each([
    ['a dense model', tiny('gemma3.gguf')],
    ['a model with recurrent layers', HYBRID],
  ])('on %s', (_, model) => {
    it.skipIf(lacks(model))('gives an edited prompt what a fresh run gives it', async () => {
      const text = { ...request, model, maxNewTokens: 0, prompt: `${request.prompt} `.repeat(3) };
      await engine.call('analyze', { ...text, prompt: `${text.prompt}to the keeper` });
      const { report } = await engine.call('analyze', { ...text, prompt: `${text.prompt}at seven` });
      engine.dispose();
      const fresh = (await engine.call('analyze', { ...text, prompt: `${text.prompt}at seven` })).report;
      expect([report.run.reusedTokens > 20, fresh.run.reusedTokens]).toEqual([true, 0]);
      expect(gap(logprobs(report), logprobs(fresh))).toBeLessThan(TOLERANCE.logprob);
      expect(gap(report.sinks.score, fresh.sinks.score)).toBeLessThan(TOLERANCE.sink);
    });

    it.skipIf(lacks(model))('draws samples that are what single runs generate', async () => {
      const sampling = { ...request, model, temperature: 1 };
      const samples = await engine.call('sample', { ...sampling, samples: 3 });
      for (const [seed, { ids }] of samples.entries()) {
        engine.dispose();
        const { source, report } = await engine.call('analyze', { ...sampling, seed });
        expect(source.ids.slice(answerRange(report).first)).toEqual(ids);
      }
    });
  });

  it.skipIf(lacks(HYBRID))(
    'is what auto takes for a family that we lack, with its hybrid layers and its experts',
    async () => {
      const auto = new Engine('auto');
      const run = await auto.call('analyze', { ...request, model: HYBRID });
      const { backend, sinks, experts, tokens } = reportSchema.parse(run.report);
      expect([backend, sinks.score.map(({ length }) => length)]).toEqual(['llama', [0, 0, 0, 4]]);
      expect(experts.map((layer) => layer.filter((chosen) => new Set(chosen).size === 2).length)).toEqual(
        Array(4).fill(tokens.length),
      );
      const path = join(scratchFolder(), 'run.safetensors');
      await auto.call('saveTrace', { ...run, path });
      const opened = (await auto.call('openTrace', { path })).report;
      const { score, ...others } = sinks;
      expect(opened).toMatchObject({ experts, sinks: others });
      expect(opened.sinks.score.map(({ length }) => length)).toEqual([0, 0, 0, 4]);
      // Sums in float32, whose last digit depends on the order of their terms.
      expect(gap(opened.sinks.score, score)).toBeLessThan(1e-6);
      const { meanKl, models } = await auto.call('compare', { ...run, against: HYBRID });
      expect([meanKl, models[0].sinks.slice(0, 3)]).toEqual([0, [null, null, null]]);
      await expect(auto.call('lens', { ...run, token: 1 })).rejects.toThrow(/needs Headlight's own decoder.*qwen35moe/);
      expect((await auto.call('analyze', request)).report.backend).toBe('wasm');
      auto.dispose();
    },
  );

  it('hands a run to our own decoder for the tools that need it, and takes it back', async () => {
    const run = await engine.call('analyze', request);
    const tile = { ...run, layer: 1, head: 0, row: 0, column: 0, step: 1, rows: 8, columns: 8, hideSink: false };
    const before = await engine.call('tile', tile);
    const lens = await engine.call('lens', { ...run, token: 5 });
    expect(Math.log(lens.at(-1).probability)).toBeCloseTo(run.report.tokens[5].logprob, 1);
    expect(gap(await engine.call('tile', tile), before)).toBeLessThan(TOLERANCE.sink);
    expect((await engine.call('compare', { ...run, against: tiny('llama') })).meanKl).toBeLessThan(1e-3);
    for (const [point, backend] of Object.entries({ z: 'llama', q: 'wasm' })) {
      const edits = [{ point, layer: 0, head: 0, op: 'zero' }];
      expect((await engine.call('analyze', { ...request, edits })).report.backend).toBe(backend);
    }
  });

  function longer() {
    const bytes = readFileSync(tiny('llama.gguf'));
    bytes.writeUInt32LE(2048, bytes.indexOf('llama.context_length') + 'llama.context_length'.length + 4);
    return scratchFile('longer.gguf', bytes);
  }

  it('keeps a text that outgrows its context', async () => {
    const model = workspace.open(longer());
    const ids = range(700).map((at) => 5 + ((at * at) % 200));
    await workspace.prefill(model, ids.slice(0, 20), task);
    const exact = new Workspace();
    const expected = logprobsOf((await exact.prefill(exact.model(model.path), ids, task)).trace);
    expect(gap(logprobsOf((await workspace.prefill(model, ids, task)).trace), expected)).toBeLessThan(
      TOLERANCE.logprob,
    );
    exact.dispose();
  });

  it.each([
    ['scale', (shape) => ({ ...shape, scale: 1.5 * shape.scale })],
    ['learned sinks', (shape) => ({ ...shape, sinks: Array(shape.heads).fill(1) })],
  ])("refuses a model by name if our attention differs from the node's, as with a wrong %s", async (_, spoil) => {
    const { shape } = AttentionNode.prototype;
    vi.spyOn(AttentionNode.prototype, 'shape').mockImplementation(function () {
      return spoil(shape.call(this));
    });
    engine.dispose();
    await expect(engine.call('analyze', request)).rejects.toThrow(
      /runs llama, but Headlight cannot trace it: it computes head \d otherwise/,
    );
  });

  it('names the cause when it cannot load a file, and refuses a folder', async () => {
    const bytes = readFileSync(request.model);
    const model = scratchFile('cut.gguf', bytes.subarray(0, bytes.length - 2000));
    await expect(engine.call('analyze', { ...request, model })).rejects.toThrow(
      /could not load cut: .*not within the file/,
    );
    await expect(engine.call('analyze', { ...request, model: tiny('llama') })).rejects.toThrow('runs GGUF files');
  });

  it('turns an abort inside the library into one line', () => {
    const bytes = readFileSync(tiny('neox.gguf'));
    bytes.writeUInt32LE(64, bytes.indexOf('rope.dimension_count') + 'rope.dimension_count'.length + 4);
    const { status, stderr } = headlight([
      'analyze',
      '--backend',
      'llama',
      '--model',
      scratchFile('a.gguf', bytes),
      '--prompt',
      'a',
    ]);
    expect([status, stderr.trim().split('\n').at(-1)]).toEqual([
      2,
      expect.stringMatching(/^error: llama.cpp gave up on this model: GGML_ASSERT/),
    ]);
  });

  it.skipIf(lacks(shared('formats', 'vocab')))("has a tokenizer that passes llama.cpp's own cases", () => {
    const path = shared('formats', 'vocab', 'ggml-vocab-falcon.gguf');
    const tokenizer = llamaTokenizer(path, readGguf(path).metadata);
    const texts = readFileSync(`${path}.inp`, 'utf8').split('\n__ggml_vocab_test__\n').slice(0, -1);
    const expected = readFileSync(`${path}.out`, 'utf8').split('\n').slice(0, texts.length);
    expect(texts.map((text) => tokenizer.encode(text).join(' '))).toEqual(expected.map((line) => line.trim()));
    expect(Buffer.concat(tokenizer.encode('a 🌊\n').map(tokenizer.bytes)).toString()).toBe('a 🌊\n');
    tokenizer.dispose();
  });

  it.skipIf(lacks(SMOLLM2))('scores with the default model from the command line, and finds its detector', async () => {
    const out = join(scratchFolder(), 'run.json');
    const [prompt, response] = ['What is the capital of France?', 'The capital of France is Paris.'];
    const { status, stderr } = headlight([
      'analyze',
      '--backend',
      'llama',
      '--prompt',
      prompt,
      '--response',
      response,
      '--out',
      out,
    ]);
    expect(status, stderr).toBe(0);
    const [report, exact] = [readJson(out), (await own.call('analyze', { model: SMOLLM2, prompt, response })).report];
    expect([report.backend, textOfRole(report, 'response'), report.risk.name]).toEqual([
      'llama',
      'The capital of France is Paris.',
      exact.risk.name,
    ]);
    const differences = exact.sinks.score.flat().map((score, at) => Math.abs(score - report.sinks.score.flat()[at]));
    note('smollm2', gap(logprobs(report), logprobs(exact)), mean(differences), report.risk.answer, exact.risk.answer);
    // llama.cpp rounds differently on each kind of processor, which shows most on very unlikely tokens.
    const errors = logprobs(exact).map((logprob, at) => Math.abs(logprob - logprobs(report)[at]));
    logprobs(exact).forEach((logprob, at) => expect(errors[at]).toBeLessThan(Math.max(0.5, -0.1 * logprob)));
    expect(mean(errors)).toBeLessThan(0.12);
    expect(mean(differences)).toBeLessThan(0.01);
  });
});

it('without llama.cpp, a refusal says how to get it', async () => {
  vi.stubEnv('XDG_CACHE_HOME', scratchFolder());
  const bytes = readFileSync(tiny('llama.gguf'));
  bytes.write('bloom', bytes.indexOf('general.architecture') + 'general.architecture'.length + 12);
  const analysis = new Engine('auto').call('analyze', { model: scratchFile('other.gguf', bytes), prompt: 'a' });
  await expect(analysis).rejects.toThrow(/"bloom".*headlight install llama/);
  vi.unstubAllEnvs();
});
