// What must hold for any prompt, and what is refused.

import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { multiply } from '../../src/engine/backend/wasm/product';
import { dot, range, sum } from '../../src/engine/core/numbers';
import { Task } from '../../src/engine/core/task';
import { Engine } from '../../src/engine/engine';
import { Workspace } from '../../src/engine/inference/workspace';
import { activations } from '../../src/engine/interpret/activations';
import { isRespelling } from '../../src/engine/interpret/contrast';
import { explain } from '../../src/engine/interpret/explain';
import { CancelledError } from '../../src/protocol/errors';
import { expectClose, patchIds, relevanceUnder, runOfIds } from '../support/causal';
import { scratchFile, tiny, tinyWith } from '../support/files';
import { noise } from '../support/numbers';

const [workspace, engine, task] = [new Workspace(), new Engine(), new Task()];
const [model, rivals] = [tiny('llama'), { target: 40, foil: 41 }];
const texts = fc.array(fc.integer({ min: 5, max: 250 }), { minLength: 1, maxLength: 30 });
const check = (property) => fc.assert(property, { seed: 7, numRuns: 8 });
const explained = (run, options = rivals) => explain(workspace, { ...run, ...options, sentences: false }, task);
const analyze = (prompt, more = {}) => engine.call('analyze', { model, prompt, raw: true, maxNewTokens: 0, ...more });
const randomIds = (count) => Array.from(noise(count, 3), (value) => 128 + Math.floor(120 * value));

beforeAll(() => useBackend('wasm'));
afterAll(() => [workspace, engine].forEach((owner) => owner.dispose()));

it('the backward product equals the plain one, at any size', () => {
  const size = fc.integer({ min: 1, max: 300 });
  check(
    fc.property(fc.integer({ min: 1, max: 21 }), size, size, (rows, depth, columns) => {
      const [a, b] = [noise(rows * depth, 1), noise(depth * columns, 2)];
      const cell = (row, column) => sum(range(depth).map((at) => a[row * depth + at] * b[at * columns + column]));
      expectClose(
        'product',
        [...multiply(a, b, depth)],
        range(rows).map((row) => range(columns).map((column) => cell(row, column))),
        1e-4,
      );
    }),
  );
});

it('without biases nothing is left over, and swapping the rivals negates every part', () =>
  check(
    fc.asyncProperty(texts, async (ids) => {
      const run = runOfIds(model, ids);
      const [found, swapped] = [await explained(run), await explained(run, { target: 41, foil: 40 })];
      expectClose('rest', found.rest, 0);
      expectClose(
        'frozen attention',
        sum(await relevanceUnder(workspace, run, rivals, 'frozenAttention')),
        found.metric,
      );
      for (const part of ['heads', 'mlps', 'relevance'])
        expectClose(
          part,
          swapped[part],
          found[part].flat().map((value) => -value),
        );
    }),
  ));

it('the only differing token scores 1 at block 0, and nothing before it scores', () =>
  check(
    fc.asyncProperty(texts, fc.nat(), async (ids, choice) => {
      const at = choice % ids.length;
      const found = await patchIds(workspace, runOfIds(model, ids), ids.with(at, ids[at] + 1), rivals);
      const whole = found.normalised ? 1 : found.metric - found.againstMetric;
      expectClose(
        'block 0',
        found.residual[0],
        ids.map((_, position) => (position === at ? whole : 0)),
      );
      expect(found.residual.flatMap((row) => row.slice(0, at)).every((score) => score === 0)).toBe(true);
    }),
  ));

describe('the gradient is the slope of the forward pass', () => {
  const long = tinyWith('llama', { max_position_embeddings: 2048 });
  const edits = [
    { point: 'z', layer: 0, head: 1, op: 'zero' },
    { point: 'resid_pre', layer: 1, channel: 2, op: 'add', values: [0.5] },
    { point: 'rot_k', layer: 1, positions: [3], channel: 0, op: 'replace', values: [1] },
  ];
  it.each([
    ['over several chunks', long, 600, {}],
    ['with edits', model, 12, { edits }],
    ['with softpick', model, 12, { swap: { name: 'softpick' } }],
    ['with entmax', model, 12, { swap: { name: 'entmax15' } }],
    ['on packed weights', tiny('qwen3.gguf'), 12, {}],
  ])('%s', async (_, path, length, variant) => {
    const [ids, step] = [randomIds(length), 0.004];
    const run = runOfIds(path, ids, variant);
    const relevance = await relevanceUnder(workspace, run, rivals, 'gradient');
    const embeddings = await activations(workspace, { ...run, point: 'embed' }, task);
    const width = embeddings.length / length;
    const strongest = relevance
      .slice(0, length / 2)
      .reduce((best, value, at) => (Math.abs(value) > Math.abs(relevance[best]) ? at : best), 0);
    for (const position of [strongest, length - 2]) {
      const moved = async (by) => {
        const values = Array.from(embeddings.subarray(position * width, (position + 1) * width), (value) => by * value);
        const nudge = { point: 'embed', positions: [position], op: 'add', values };
        return (await explained(runOfIds(path, ids, { ...variant, edits: [...(variant.edits ?? []), nudge] }))).metric;
      };
      expectClose('slope', relevance[position], ((await moved(step)) - (await moved(-step))) / (2 * step), 5e-3);
    }
  });

  it('and a patch over several chunks is the edited run', async () => {
    const ids = randomIds(560);
    const against = ids.with(2, 9).with(555, 9);
    const found = await patchIds(workspace, runOfIds(long, ids), against, { ...rivals, sites: ['heads'] });
    const z = await activations(workspace, { ...runOfIds(long, ids), point: 'z', layer: 0 }, task);
    const [width, size] = [z.length / ids.length, z.length / ids.length / found.heads[0].length];
    const valuesAt = (position) => [...z.subarray(position * width + size, position * width + 2 * size)];
    const patch = ids.map((_, position) => ({
      point: 'z',
      layer: 0,
      head: 1,
      positions: [position],
      op: 'replace',
      values: valuesAt(position),
    }));
    const { metric } = await explained(runOfIds(long, against, { edits: patch }));
    const divisor = found.normalised ? found.metric - found.againstMetric : 1;
    expectClose('patch', found.heads[0][1] * divisor, metric - found.againstMetric, 1e-4);
    expect(dot(found.heads[0], found.heads[0])).toBeGreaterThan(0);
  });
});

it('a cancelled backward pass leaves nothing behind', async () => {
  const run = await analyze('she saw the birds and said no');
  const before = await engine.call('status', null);
  const controller = new AbortController();
  const cancelling = new Task(({ stage }) => /backward/.test(stage) && controller.abort(), controller.signal);
  await expect(engine.call('explain', run, cancelling)).rejects.toThrow(CancelledError);
  expect(await engine.call('status', null)).toMatchObject({ tensors: before.tensors, heapBytes: before.heapBytes });
});

it('leaving out a sentence is running the text without its tokens', async () => {
  const run = await analyze('She lit the lamp. No ship came.\nThe fog was thick and she');
  const found = await engine.call('explain', { ...run, ...rivals });
  expect(found.sentences.map(({ start, end }) => run.report.text.slice(start, end))).toEqual([
    'She lit the lamp.',
    'No ship came.',
  ]);
  for (const { start, end, metric } of found.sentences) {
    const kept = run.report.tokens.filter((token) => token.end <= start || token.start >= end).map(({ id }) => id);
    expectClose('metric', metric, (await explained(runOfIds(model, kept))).metric, 1e-4);
  }
  expect(await engine.call('leaveOut', { ...run, ...rivals, token: found.token })).toEqual(found.sentences);
});

it.each([
  [' Paris', 'paris', true],
  [' Paris', ' Par', true],
  [' café', ' Cafe', true],
  [' Paris', ' Lyon', false],
  ['1', '19', false],
  ['.', ',', false],
])('"%s" and "%s" are respellings: %s', (a, b, expected) => expect(isRespelling(a, b)).toBe(expected));

it('pairs give the mean and the sample deviation, and a bad row is named', async () => {
  const prompts = ['a', 'b', 'c'].map((letter) => `she saw the ${letter}`);
  const rows = [
    ...prompts.slice(1).map((against) => ({ prompt: prompts[0], against })),
    { prompt: 'she', against: 'she saw it all' },
    { prompt: 'x' },
  ];
  const run = await analyze(prompts[0]);
  const path = scratchFile('pairs.jsonl', rows.map((row) => JSON.stringify(row)).join('\n'));
  const found = await engine.call('patchPairs', { ...run, path });
  const [a, b] = await Promise.all(prompts.slice(1).map((against) => engine.call('patch', { ...run, against })));
  expect(found.pairs).toBe(2);
  expect(found.skipped).toEqual([
    expect.stringMatching(/needs "prompt" and "against"/),
    expect.stringMatching(/pair 3: .*equally many/),
  ]);
  const both = (combine) => a.heads.flat().map((score, at) => combine(score, b.heads.flat()[at]));
  expectClose(
    'mean',
    found.heads.flat().map(({ mean }) => mean),
    both((x, y) => (x + y) / 2),
  );
  expectClose(
    'deviation',
    found.heads.flat().map(({ deviation }) => deviation),
    both((x, y) => Math.abs(x - y) / Math.SQRT2),
  );
});

it("a second prompt keeps the chat template, the system turn and the answer's tokens", async () => {
  const request = { raw: false, system: 'Be brief.', response: 'she said no' };
  const [run, other] = [await analyze('she saw the a', request), await analyze('she saw the b', request)];
  const token = run.report.tokens.length - 1;
  expect((await engine.call('patch', { ...run, token, against: 'she saw the b' })).againstIds).toEqual(
    other.source.ids.slice(0, token),
  );
});

it('the mean over one reference is resampling from it, which is noising', async () => {
  const [run, against] = [await analyze('she saw the a'), 'she saw the b'];
  const sites = [{ kind: 'head', layer: 0, head: 2 }];
  const { rows } = await engine.call('ablation', { ...run, ...rivals, sites, against, references: [against] });
  const noised = await engine.call('patch', { ...run, ...rivals, against, direction: 'noising' });
  const divisor = noised.normalised ? noised.metric - noised.againstMetric : 1;
  expect(rows.map(({ method }) => method)).toEqual([null, 'mean', 'resample', 'zero']);
  expectClose(
    'resample',
    [rows[1].metric, rows[2].metric],
    Array(2).fill(noised.metric - noised.heads[0][2] * divisor),
    1e-4,
  );
});

it.each([
  ['explain', { target: ' lighthousekeeper' }, /is \d+ tokens, .*\|.* must be one/],
  ['explain', { target: 40, foil: 40 }, /same token/],
  ['explain', { token: 0 }, /The token must be a whole number from 1/],
  [
    'patch',
    { against: 'she saw the birds and said' },
    /equally many tokens\. The first has \d+ tokens: “.*\|.*”\. The second has \d+: “.*\|.*”/,
  ],
  ['patch', { against: 'she saw the birds' }, /same tokens/],
  ['patch', { against: '' }, /second prompt is empty/],
  ['ablation', { sites: [] }, /sites is not valid/],
  ['ablation', { sites: [{ kind: 'head', layer: 0, head: 99 }] }, /head must be a whole number from 0 to/],
  ['ablation', { sites: [{ kind: 'mlp', layer: 0 }], methods: ['resample'] }, /needs a second prompt/],
  ['steer', { positive: ['a b'], negative: [' '] }, /at least one negative example/],
  ['steer', { positive: ['a b'], negative: ['a b'] }, /no direction/],
  ['activations', { point: 'hook_z' }, /no hook point "hook_z"/],
  ['activations', { point: 'z' }, /needs a layer/],
])('%s refuses %j', async (method, options, message) =>
  expect(engine.call(method, { ...(await analyze('she saw the birds')), ...options })).rejects.toThrow(message),
);
