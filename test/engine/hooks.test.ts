import * as tf from '@tensorflow/tfjs-core';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { mean, range } from '../../src/engine/core/numbers';
import { seedOf } from '../../src/engine/core/random';
import { Task } from '../../src/engine/core/task';
import { Engine } from '../../src/engine/engine';
import { generate } from '../../src/engine/inference/generate';
import { collect } from '../../src/engine/inference/hooks';
import { greedy } from '../../src/engine/inference/sampler';
import { Workspace } from '../../src/engine/inference/workspace';
import { logprobsOf } from '../../src/engine/trace/trace';
import { BLOCK_HOOK_POINTS, EDIT_CAVEAT, HOOK_POINTS } from '../../src/protocol/edits';
import { reportSchema } from '../../src/protocol/report';
import { answerRange } from '../../src/protocol/tokens';
import { BACKENDS, fixture, lacksBackend, readJson, tiny } from '../support/files';
import { gap, noise } from '../support/numbers';

const { layer, position, channel, shift, models } = readJson(fixture('hooks.json'));
const [workspace, engine, task] = [new Workspace(), new Engine(), new Task()];
const at = (point) => ({ point, ...(BLOCK_HOOK_POINTS.includes(point) && { layer }) });
const prefill = (name, ids, options) => workspace.prefill(workspace.model(tiny(name)), ids, task, options);
const { ids } = models.llama;

afterAll(() => [workspace, engine].forEach((owner) => owner.dispose()));

for (const backend of BACKENDS) {
  describe.skipIf(lacksBackend(backend))(`on ${backend}, as in transformers`, () => {
    beforeAll(() => useBackend(backend));
    const cases = Object.keys(models).flatMap((name) => Object.keys(models[name].points).map((point) => [name, point]));

    it.each(cases)("%s's %s is read and edited", async (name, point) => {
      const { activation, logprobs } = models[name].points[point];
      const seen = new Float32Array(activation.length);
      await prefill(name, models[name].ids, { hooks: [collect(at(point), seen, position)] });
      expect(gap(seen, activation)).toBeLessThan(5e-5);
      const edits = [{ ...at(point), positions: [position], channel, op: 'add', values: [shift] }];
      const { trace } = await prefill(name, models[name].ids, { variant: { edits } });
      expect(gap(logprobsOf(trace), logprobs)).toBeLessThan(5e-5);
    });
  });
}

describe('a hook', () => {
  it('fires once for each position, in order, in prefill and in generation', async () => {
    const fired = [];
    const hooks = HOOK_POINTS.map((point) => ({
      ...at(point),
      read: (_, { first, count }) => fired.push(...range(count).map((row) => [point, first + row])),
    }));
    const { network, sequence } = await prefill('llama', ids, { hooks, newTokens: 6 });
    const continuations = [{ sampler: greedy, onToken: () => true }];
    await generate(network, [{ sequence, continuations }], 6, task, { hooks });
    const points = HOOK_POINTS.filter((point) => point !== 'pos_embed');
    for (const own of range(ids.length + 6))
      expect(fired.filter(([, where]) => where === own).map(([point]) => point)).toEqual(points);
  });

  it('keeps a cached prefix from hiding the positions that it needs, and is gone after its call', async () => {
    const firsts = [];
    const hook = { point: 'embed', from: 4, read: (_, { first }) => firsts.push(first) };
    await prefill('llama', ids);
    expect((await prefill('llama', ids, { hooks: [hook] })).reusedTokens).toBe(4);
    expect((await prefill('llama', ids)).reusedTokens).toBe(ids.length - 1);
    expect(firsts).toEqual([4]);
  });

  it('sees at rot_q and rot_k what the trace keeps', async () => {
    const { heads, kvHeads, headDim } = workspace.model(tiny('qwen3')).config;
    const [q, k] = [heads, kvHeads].map((count) => new Float32Array(ids.length * count * headDim));
    const { trace } = await prefill('qwen3', ids, { hooks: [collect(at('rot_q'), q), collect(at('rot_k'), k)] });
    expect([q, k]).toEqual([trace.layers[layer].queries(ids.length), trace.layers[layer].keys(ids.length)]);
  });

  it('that throws leaves nothing half done for the next run', async () => {
    const clean = logprobsOf((await prefill('llama', ids)).trace);
    const fail = () => {
      throw new Error('stop');
    };
    await expect(prefill('llama', ids, { hooks: [{ ...at('z'), from: 3, read: fail }] })).rejects.toThrow('stop');
    const { trace, reusedTokens } = await prefill('llama', ids);
    expect(reusedTokens).toBe(0);
    expect(gap(logprobsOf(trace), clean)).toBeLessThan(1e-5);
  });
});

it('a gradient through the KV cache is refused, not silently zero', async () => {
  const { sequence, network } = await prefill('llama', ids);
  const q = new Float32Array(network.config.heads * network.config.headDim);
  const through = (x) => tf.add(x, sequence.cache.attend(0, 0, q)[0]);
  expect(() => tf.grad(through)(tf.scalar(1))).toThrow('no gradient');
});

describe('an edit', () => {
  const request = { model: tiny('llama'), prompt: 'she saw the birds', raw: true, maxNewTokens: 8, detector: null };
  const steering = () => {
    const values = [...noise(workspace.model(request.model).config.dModel, 1, 3)];
    return [{ point: 'resid_post', layer: 0, op: 'add', values }];
  };
  const answerOf = ({ source, report }) => source.ids.slice(answerRange(report).first);

  it('is stored with its run, keys the cache, and comes back in a new engine', async () => {
    const edits = steering();
    const [plain, edited] = [
      await engine.call('analyze', request),
      await engine.call('analyze', { ...request, edits }),
    ];
    expect(answerOf(edited)).not.toEqual(answerOf(plain));
    expect(edited.source.edits).toEqual(edits);
    expect(reportSchema.parse(edited.report).run).toMatchObject({ edits, reusedTokens: 0 });
    expect(edited.report.warnings).toContain(EDIT_CAVEAT);
    expect((await engine.call('analyze', request)).report.tokens).toEqual(plain.report.tokens);

    const [later, token] = [new Engine(), edited.source.ids.length - 1];
    const lens = await later.call('lens', { source: JSON.parse(JSON.stringify(edited.source)), token });
    expect(lens.at(-1).probability).toBeCloseTo(Math.exp(edited.report.tokens[token].logprob), 3);
    later.dispose();
  });

  it('survives a fork', async () => {
    const run = await engine.call('analyze', { ...request, edits: steering() });
    const { found } = await engine.call('meanings', { ...run, judge: 'string', whole: true, maxNewTokens: 4 });
    const samples = found.meanings.flatMap((meaning) => meaning.samples);
    expect(new Set(samples.map(({ text }) => text)).size).toBeGreaterThan(1);
    // Each sample is what a run of its own, which forks nothing, generates with the same seed.
    const alone = [];
    for (const index of range(samples.length)) {
      const sampling = {
        maxNewTokens: 4,
        temperature: found.temperature,
        seed: seedOf(`0 ${index} ${request.prompt}`),
      };
      const { report } = await engine.call('analyze', { ...request, ...sampling, edits: steering() });
      const generated = report.tokens.slice(answerRange(run.report).first);
      alone.push(generated.reduce((total, { logprob }) => total + logprob, 0));
    }
    expect(gap(samples.map(({ logprob }) => logprob).sort(), alone.sort())).toBeLessThan(1e-3);
  });

  it('that zeroes a head is what ablation reports', async () => {
    const text = { ...request, maxNewTokens: 0 };
    const zeroed = { sites: [{ kind: 'head', layer: 1, head: 2 }], methods: ['zero'] };
    const { rows } = await engine.call('ablation', { ...(await engine.call('analyze', text)), ...zeroed });
    const { report } = await engine.call('analyze', {
      ...text,
      edits: [{ point: 'z', layer: 1, head: 2, op: 'zero' }],
    });
    expect(-mean(report.tokens.slice(1).map(({ logprob }) => logprob))).toBeCloseTo(rows[1].loss, 5);
  });

  it.each([
    [{ point: 'pattern', layer: 0, op: 'zero' }, 'edits.0.point'],
    [{ point: 'z', layer: 0, heads: 1, op: 'zero' }, 'heads'],
    [{ point: 'z', op: 'zero' }, 'needs a layer'],
    [{ point: 'embed', layer: 0, op: 'zero' }, 'takes no layer'],
    [{ point: 'z', layer: 99, op: 'zero' }, 'not 99'],
    [{ point: 'k', layer: 0, head: 3, op: 'zero' }, "edit's head"],
    [{ point: 'mlp_out', layer: 0, head: 0, op: 'zero' }, 'takes no head'],
    [{ point: 'pos_embed', op: 'zero' }, 'has no pos_embed'],
    [{ point: 'mlp_post', layer: 0, channel: 1, op: 'replace', values: [1, 2] }, 'needs 1 value, not 2'],
    [{ point: 'embed', channel: 1, op: 'add', values: [NaN] }, 'edits.0.values.0'],
  ])('%j is refused by name', async (edit, message) => {
    await expect(engine.call('analyze', { ...request, edits: [edit] })).rejects.toThrow(message);
  });
});
