import fc from 'fast-check';
import { beforeAll, describe, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { range } from '../../src/engine/core/numbers';
import { Task } from '../../src/engine/core/task';
import { Engine } from '../../src/engine/engine';
import { createSampler } from '../../src/engine/inference/sampler';
import { CancelledError } from '../../src/protocol/errors';
import { decodeWeight, triangle } from '../../src/protocol/maps';
import { reportSchema } from '../../src/protocol/report';
import { textOfRole } from '../../src/protocol/tokens';
import { BACKENDS, lacksBackend, tiny, tinyWith } from '../support/files';
import { gap } from '../support/numbers';
import { reference } from '../support/parity';

const { text } = reference('llama');

async function afresh(request) {
  const engine = new Engine();
  const { report } = await engine.call('analyze', request);
  engine.dispose();
  return report;
}

function expectSameNumbers(actual, expected) {
  expect(actual.tokens.map(({ id }) => id)).toEqual(expected.tokens.map(({ id }) => id));
  const numbers = (report) => [
    report.tokens.map(({ logprob, entropy }) => [logprob ?? 0, entropy ?? 0]),
    [
      report.sinks.score,
      report.sinks.tokenScore,
      report.spectrum.eigenvalues,
      report.attention.entropy,
      report.attention.induction,
    ],
    report.activations.layers.map(({ max, min, kurtosis }) => [max, min, kurtosis]),
  ];
  expect(gap(numbers(actual), numbers(expected))).toBeLessThan(2e-4);
}

for (const backend of BACKENDS) {
  describe.skipIf(lacksBackend(backend))(`runs on ${backend}`, () => {
    const engine = new Engine();
    beforeAll(() => useBackend(backend));

    it.each(['llama', 'mistral', 'gemma3', 'gpt2'])(
      '%s: a cached token-by-token run equals reading the whole text',
      async (name) => {
        const model = tiny(name);
        const { report, source } = await engine.call('analyze', {
          model,
          prompt: text,
          maxNewTokens: 40,
          temperature: 1,
          seed: 3,
        });
        const tileRequest = {
          source,
          layer: 1,
          head: 1,
          row: 0,
          column: 0,
          step: 1,
          rows: report.tokens.length,
          columns: report.tokens.length,
          hideSink: false,
        };
        const stepped = await engine.call('tile', tileRequest);
        engine.dispose();
        expect(gap(stepped, await engine.call('tile', tileRequest))).toBeLessThan(2e-5);
        expect(reportSchema.parse(JSON.parse(JSON.stringify(report)))).toEqual(report);
      },
    );

    it('gives the same report after any edit as a fresh engine does', async () => {
      const edits = fc.record({
        keep: fc.integer({ min: 1, max: 400 }),
        ending: fc.string({ maxLength: 12 }),
        maxNewTokens: fc.constantFrom(0, 3),
      });
      let reused = 0;
      await fc.assert(
        fc.asyncProperty(edits, async ({ keep, ending, maxNewTokens }) => {
          const request = {
            model: tiny('mistral'),
            prompt: text.slice(0, 160).repeat(2).slice(0, keep) + ending,
            raw: true,
            maxNewTokens,
          };
          const { report } = await engine.call('analyze', request);
          reused += report.run.reusedTokens;
          expectSameNumbers(report, await afresh(request));
        }),
        { numRuns: 25 },
      );
      expect(reused).toBeGreaterThan(200);
    });

    it('reads a long text in several chunks, also when its trace has to grow', async () => {
      const request = {
        model: tinyWith('llama', { max_position_embeddings: 2048 }),
        prompt: text.repeat(11),
        raw: true,
        maxNewTokens: 0,
      };
      await engine.call('analyze', { ...request, prompt: text });
      const { report } = await engine.call('analyze', request);
      expect(report.tokens.length).toBeGreaterThan(1024);
      expectSameNumbers(report, await afresh(request));
      const { logprobs } = reference('llama');
      expect(
        gap(
          report.tokens.slice(1, 100).map(({ logprob }) => logprob),
          logprobs.subarray(0, 99),
        ),
      ).toBeLessThan(2e-4);
    });

    it('draws the same samples side by side as one by one', async () => {
      const request = {
        model: tiny('gemma3'),
        prompt: 'Who lit the lamp?',
        maxNewTokens: 20,
        temperature: 1.5,
        topP: 0.95,
      };
      const samples = await engine.call('sample', { ...request, samples: 19, seed: 5 });
      expect(new Set(samples.map((sample) => sample.text)).size).toBeGreaterThan(10);
      for (const index of [0, 7, 18]) {
        const { tokens } = await afresh({ ...request, seed: 5 + index });
        const written = tokens.slice(tokens.findIndex(({ role }) => role === 'response'));
        expect(samples[index].ids).toEqual(written.map(({ id }) => id));
        expect(samples[index].logprob).toBeCloseTo(
          written.reduce((total, { logprob }) => total + logprob, 0),
          3,
        );
      }
    });

    it('leaves tensors and heap flat over 200 analyses, 10 model switches and cancellations', async () => {
      const round = async () => {
        for (const name of ['llama', 'gpt2.gguf']) {
          for (let i = 0; i < 20; i++)
            await engine.call('analyze', { model: tiny(name), prompt: text.slice(i, 100), maxNewTokens: 2 });
          const controller = new AbortController();
          const task = new Task(({ kind }) => kind === 'token' && controller.abort(), controller.signal);
          await expect(engine.call('analyze', { model: tiny(name), prompt: text }, task)).rejects.toThrow(
            CancelledError,
          );
          await engine.call('sample', { model: tiny(name), prompt: text, samples: 3, maxNewTokens: 2 });
        }
        const { tensors, heapBytes } = await engine.call('status', null);
        return { tensors, heapBytes };
      };
      const first = await round();
      for (let i = 0; i < 4; i++) expect(await round()).toEqual(first);
      expect(first.tensors).toBe(0);
    });
  });
}

describe('a report', () => {
  const engine = new Engine();
  const model = tiny('llama');
  beforeAll(() => useBackend('wasm'));

  it('streams the prompt and then exactly the text that it ends up with', async () => {
    let streamed = '';
    const task = new Task((progress) => (streamed += 'text' in progress ? progress.text : ''));
    const { report } = await engine.call('analyze', { model, prompt: 'Who?', maxNewTokens: 30, temperature: 2 }, task);
    expect(streamed).toBe(report.text.slice(0, streamed.length));
    expect(report.text.length - streamed.length).toBeLessThanOrEqual(1);
  });

  it('scores the response and nothing else', async () => {
    const { report } = await engine.call('analyze', { model, prompt: 'Who?', response: 'The keeper.' });
    expect(textOfRole(report, 'response')).toBe('The keeper.');
    expect(report.tokens.map(({ risk }) => risk !== null)).toEqual(
      report.tokens.map(({ role }) => role === 'response'),
    );
    expect(report.tokens[0].logprob).toBeNull();
  });

  it.each([
    [1, /threshold of 0.3/],
    [9, /threshold of 0.3/],
    [10, /threshold of 0.2/],
    [17, /threshold of 0.2/],
    [18, /^$/],
  ])('of %i tokens warns as far as uniform attention would count as a sink', async (length, warning) => {
    const { report } = await engine.call('analyze', { model, prompt: '~'.repeat(length), raw: true, maxNewTokens: 0 });
    expect(report.warnings.join()).toMatch(warning);
    expect(report.spectrum.eigenvalues[0][0]).toHaveLength(Math.min(10, length));
  });

  it('has tiles, head maps and thumbnails that agree with the whole map', async () => {
    const { report, source } = await engine.call('analyze', {
      model,
      prompt: '~!'.repeat(12),
      raw: true,
      maxNewTokens: 0,
    });
    const base = { source, layer: 1, head: 2, row: 0, column: 0, step: 1, rows: 24, columns: 24, hideSink: false };
    const whole = await engine.call('tile', base);
    const lower = range(24).flatMap((row) => [...whole.subarray(24 * row, 25 * row + 1)]);
    const [map] = await engine.call('headMaps', { source, heads: [base] });
    expect(
      gap(
        [...Buffer.from(map.weights, 'base64')].map((byte) => decodeWeight(byte)),
        lower,
      ),
    ).toBeLessThan(0.004);
    const thumbnails = Buffer.from(report.attention.thumbnails.weights, 'base64');
    expect(
      gap(
        [...thumbnails.subarray(6 * triangle(24), 7 * triangle(24))].map((byte) => decodeWeight(byte)),
        lower,
      ),
    ).toBeLessThan(0.004);

    const pooled = await engine.call('tile', { ...base, row: 12, column: 3, step: 3, rows: 4, columns: 4 });
    const block = (cell) =>
      range(9).map((i) => whole[24 * (12 + 3 * (cell >> 2) + Math.floor(i / 3)) + 3 + 3 * (cell & 3) + (i % 3)]);
    expect(
      gap(
        pooled,
        range(16).map((cell) => Math.max(...block(cell))),
      ),
    ).toBeLessThan(1e-6);
    const withoutSink = (await engine.call('tile', { ...base, hideSink: true })).subarray(23 * 24);
    const last = whole.subarray(23 * 24);
    expect(
      gap(
        withoutSink,
        last.map((weight, key) => (key === 0 ? 0 : weight / (1 - last[0]))),
      ),
    ).toBeLessThan(1e-5);
  });
});

describe('the sampler', () => {
  const logits = Float32Array.from([0.05, 0.5, 0.15, 0.3], Math.log);
  const frequencies = (temperature, topP) => {
    const draw = createSampler({ temperature, topP, seed: 1 });
    const counts = [0, 0, 0, 0];
    for (let i = 0; i < 20_000; i++) counts[draw(logits, 1)] += 1 / 20_000;
    return counts;
  };

  it.each([
    [0, 1, [0, 1, 0, 0]],
    [1, 1, [0.05, 0.5, 0.15, 0.3]],
    [0.5, 1, [0.0025, 0.25, 0.0225, 0.09].map((square) => square / 0.365)],
    [1, 0.7, [0, 0.625, 0, 0.375]],
    [1, 0.01, [0, 1, 0, 0]],
  ])('at temperature %d and top-p %d draws with the right frequencies', (temperature, topP, expected) => {
    expect(gap(frequencies(temperature, topP), expected)).toBeLessThan(0.012);
  });
});
