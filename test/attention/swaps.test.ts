import { beforeAll, describe, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { mean } from '../../src/engine/core/numbers';
import { headDiversity } from '../../src/engine/diagnostics/heads';
import { Engine } from '../../src/engine/engine';
import { openCheckpoint } from '../../src/engine/model/checkpoint';
import { Model } from '../../src/engine/model/model';
import { decodeWeight, triangle } from '../../src/protocol/maps';
import { SWAP_CAVEAT } from '../../src/protocol/mechanisms';
import { answerRange, textOfRole } from '../../src/protocol/tokens';
import { BACKENDS, fixture, lacksBackend, readJson, tiny, tinyWith } from '../support/files';
import { gap } from '../support/numbers';
import { reference } from '../support/parity';
import { traceWithMaps } from '../support/traces';

const { text, swaps, diffllama } = readJson(fixture('mechanisms.json'));
const NAMES = ['softpick', 'sa-softmax', 'entmax15', 'sparsemax', 'entmax:1.25'];
const engine = new Engine();

const analyse = (model, more = {}) =>
  engine.call('analyze', { model, prompt: text, raw: true, maxNewTokens: 0, ...more });
const logprobsOf = ({ tokens }) => tokens.slice(1).map(({ logprob }) => logprob);

function lastRow({ report, source }, layer, more = {}) {
  const [head, columns] = [report.model.heads - 1, report.tokens.length];
  return engine.call('tile', {
    source,
    layer,
    head,
    row: columns - 1,
    column: 0,
    step: 1,
    rows: 1,
    columns,
    hideSink: false,
    ...more,
  });
}

async function expectRun(analysis, expected) {
  const { report } = analysis;
  expect(gap(logprobsOf(report), expected.logprobs)).toBeLessThan(2e-4);
  expect(gap(await lastRow(analysis, 1), expected.lastRow)).toBeLessThan(1e-4);
  expect(gap(report.sinks.score, expected.sinks)).toBeLessThan(1e-4);
  expect(report.attention.emptyRows).toEqual(expected.emptyRows);
  for (const name of ['rowMass', 'entropy', 'previousToken'])
    expect(gap(report.attention[name], expected[name]), name).toBeLessThan(1e-4);
}

for (const backend of BACKENDS) {
  describe.skipIf(lacksBackend(backend))(`against transformers, on ${backend}`, () => {
    beforeAll(() => useBackend(backend));

    it.each(NAMES)('%s swapped into every layer', async (name) => {
      const analysis = await analyse(tiny('llama'), { swap: { name } });
      await expectRun(analysis, swaps[name]);
      expect(analysis.report.warnings).toContain(SWAP_CAVEAT);
    });

    it('a swap in one layer', async () => {
      const analysis = await analyse(tiny('llama'), { swap: { name: 'sparsemax', layers: [1] } });
      await expectRun(analysis, swaps['sparsemax in layer 1']);
    });

    it('DiffLlama, whose maps are signed', async () => {
      const analysis = await analyse(tiny('diffllama'));
      await expectRun(analysis, diffllama);
      const [{ weights }] = await engine.call('headMaps', { source: analysis.source, heads: [{ layer: 1, head: 3 }] });
      const row = Buffer.from(weights, 'base64').subarray(triangle(diffllama.lastRow.length - 1));
      expect(Math.min(...diffllama.lastRow)).toBeLessThan(-0.02);
      expect(
        gap(
          Array.from(row, (byte) => decodeWeight(byte, analysis.report.attention.signed)),
          diffllama.lastRow,
        ),
      ).toBeLessThan(0.008);
    });

    it("the layout of the Softpick paper's pair, which one key tells apart", async () => {
      await expectRun(await analyse(tiny('flame')), swaps.softpick);
      const { report } = await analyse(tinyWith('flame', { attn_impl: 'parallel_attn' }));
      expect(gap(logprobsOf(report), reference('llama').logprobs)).toBeLessThan(2e-4);
    });

    it('the table of swaps', async () => {
      const { source } = await analyse(tiny('llama'));
      const [original, ...rows] = (await engine.call('swaps', { source, names: NAMES })).rows;
      expect(Math.log(original.perplexity)).toBeCloseTo(-mean(reference('llama').logprobs), 3);
      for (const { name, perplexity, kl, changed } of rows) {
        expect(Math.log(perplexity)).toBeCloseTo(-mean(swaps[name].logprobs), 3);
        expect(kl).toBeCloseTo(swaps[name].kl, 3);
        expect(changed).toBe(swaps[name].changed);
      }
    });
  });
}

describe('swaps', () => {
  beforeAll(() => useBackend('wasm'));

  it("weigh one head's scores anew, from the trace, and leave it as it was", async () => {
    const analysis = await analyse(tiny('llama'));
    const own = await lastRow(analysis, 1);
    expect(gap(await lastRow(analysis, 1, { swap: 'sparsemax' }), swaps['sparsemax in layer 1'].lastRow)).toBeLessThan(
      1e-4,
    );
    expect(gap(await lastRow(analysis, 1, { swap: 'entmax:1' }), own)).toBeLessThan(1e-6);
    expect(await lastRow(analysis, 1)).toEqual(own);
  });

  it("never reuse another mechanism's trace, and get their own back", async () => {
    const swapped = await analyse(tiny('llama'), { swap: { name: 'softpick' } });
    const { report } = await analyse(tiny('llama'));
    expect(gap(logprobsOf(report), reference('llama').logprobs)).toBeLessThan(2e-4);
    expect(gap(await lastRow(swapped, 1), swaps.softpick.lastRow)).toBeLessThan(1e-4);
  });

  it('write the answer that analysing with the swap writes', async () => {
    const { source, report } = await analyse(tiny('llama'), { maxNewTokens: 5 });
    const { rows } = await engine.call('swaps', {
      source,
      names: ['softmax', 'softpick'],
      answer: answerRange(report),
    });
    const other = (await analyse(tiny('llama'), { maxNewTokens: 5, swap: { name: 'softpick' } })).report;
    expect(rows.map(({ answer }) => answer)).toEqual([report, report, other].map((own) => textOfRole(own, 'response')));
    expect(rows[1]).toMatchObject({ kl: 0, changed: 0 });
  });

  it('are refused by name where they cannot be', async () => {
    await expect(analyse(tiny('diffllama'), { swap: { name: 'softpick' } })).rejects.toThrow(
      'Differential layers have no ordinary scores',
    );
    await expect(analyse(tiny('llama'), { swap: { name: 'softpick', layers: [2] } })).rejects.toThrow(
      'from 0 to 1, not 2',
    );
    expect(() => new Model(tinyWith('flame', { attn_impl: 'parallel_rectified_attn' }))).toThrow(
      '"parallel_rectified_attn"',
    );
  });

  it("take the 340M pair's MLP width from its ratio", () => {
    const folder = tinyWith('flame', {
      hidden_size: 1024,
      num_heads: 16,
      num_kv_heads: null,
      intermediate_size: null,
      hidden_ratio: 4,
    });
    expect(openCheckpoint(folder).config).toMatchObject({ dMlp: 2816, kvHeads: 16, headDim: 64 });
  });

  it('measure head diversity as the Jensen-Shannon divergence', () => {
    const maps = [[[1], [0.5, 0.5], [0.7, 0.2, 0.1]], [[1], [0.5, 0.5], [0.1, 0.2, 0.7]]]; // prettier-ignore
    expect(headDiversity(traceWithMaps(maps).layers[0], 3)).toBeCloseTo(0.230383 / 2, 5);
  });
});
