import { beforeAll, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { Engine } from '../../src/engine/engine';
import { answerRange, textOfRole } from '../../src/protocol/tokens';
import { fixture, readJson, scratchFile, tiny } from '../support/files';
import { gap } from '../support/numbers';
import { reference } from '../support/parity';

const engine = new Engine();
const model = tiny('llama');
const expected = readJson(fixture('experiments.json'));
const { text } = reference('llama');
const analyzeText = (prompt = text) => engine.call('analyze', { model, prompt, raw: true, maxNewTokens: 0 });
beforeAll(() => useBackend('wasm'));

it("head roles are TransformerLens's detect_head scores", async () => {
  const { report } = await analyzeText();
  for (const [role, scores] of Object.entries(expected.roles))
    expect(gap(report.attention[role], scores), role).toBeLessThan(1e-5);
});

it('the logit lens reads each block as transformers does, and leaves the trace as it was', async () => {
  const { source, report } = await analyzeText();
  const layers = await engine.call('lens', { source, token: expected.token });
  expect(
    gap(
      layers.map(({ probability }) => probability),
      expected.lens.map(({ probability }) => probability),
      true,
    ),
  ).toBeLessThan(1e-3);
  expect(layers.map(({ top }) => top[0].id)).toEqual(expected.lens.map(({ top }) => top));
  expect(gap((await analyzeText()).report.sinks.score, report.sinks.score)).toBeLessThan(1e-6);
});

it('ablating a head equals zeroing its output in transformers', async () => {
  const edits = [{ point: 'z', ...expected.head, op: 'zero' }];
  const { report } = await engine.call('analyze', { model, prompt: text, raw: true, maxNewTokens: 0, edits });
  const [plain, later] = [(await analyzeText()).report, report.tokens.slice(1)];
  expect(
    gap(
      later.map(({ logprob }) => logprob),
      expected.logprobs,
    ),
  ).toBeLessThan(2e-4);
  const isChanged = ({ alternatives }, at) => alternatives[0].id !== plain.tokens[at + 1].alternatives[0].id;
  expect(later.flatMap((token, at) => (isChanged(token, at) ? at + 1 : []))).toEqual(expected.changed);
});

it.each([1, 12])('an ablated answer of %i tokens goes on as the edited model writes it', async (maxNewTokens) => {
  const request = { model, prompt: 'Who lit the lamp?' };
  const run = await engine.call('analyze', { ...request, maxNewTokens });
  const sites = [{ kind: 'head', layer: 1, head: 0 }];
  const { rows, token } = await engine.call('ablation', { ...run, sites, methods: ['zero'] });
  const answerWith = async (edits) =>
    textOfRole((await engine.call('analyze', { ...request, maxNewTokens: 24, edits })).report, 'response');
  expect(token).toBe(answerRange(run.report).first);
  expect(rows.map(({ continuation }) => continuation)).toEqual([
    await answerWith([]),
    await answerWith([{ point: 'z', layer: 1, head: 0, op: 'zero' }]),
  ]);
  expect(rows[1].continuation).not.toBe(rows[0].continuation);
});

it('corpus figures average rates over texts and pool the rest', async () => {
  const texts = [text, text.slice(0, 60)];
  const [long, short] = [(await analyzeText(texts[0])).report, (await analyzeText(texts[1])).report];
  const once = await engine.call('corpus', {
    model,
    raw: true,
    path: scratchFile('texts.txt', `${text}\n\n${text}\n`),
  });
  expect(once.total.kurtosis).toBeCloseTo(reference('llama').pooledKurtosis[0], 3);
  const path = scratchFile(
    'texts.jsonl',
    [...texts, '~'.repeat(300)].map((prompt) => JSON.stringify({ text: prompt })).join('\n'),
  );
  const { total, warnings } = await engine.call('corpus', { model, raw: true, path });
  expect(total.tokens).toBe(long.tokens.length + short.tokens.length);
  expect(total.looseSinkRate).toBeCloseTo((long.sinks.looseRate + short.sinks.looseRate) / 2, 6);
  expect(total.max).toBeCloseTo(Math.max(...long.activations.layers.map(({ max }) => max)), 3);
  expect(warnings).toEqual([expect.stringMatching(/Skipped text 3: 300 tokens exceed/)]);
});
