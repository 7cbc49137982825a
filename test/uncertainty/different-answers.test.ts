import { beforeAll, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { sum } from '../../src/engine/core/numbers';
import { Engine } from '../../src/engine/engine';
import { formatChance } from '../../src/presentation/sections';
import { lacks, MINILM, SMOLLM2, tiny } from '../support/files';

const engine = new Engine();
beforeAll(() => useBackend('auto'));

it.skipIf(lacks(SMOLLM2) || lacks(MINILM))(
  'finds another answer, its fork, and the probability that analysing it gives',
  async () => {
    const request = { model: SMOLLM2, prompt: 'Name one fruit.', detector: null };
    const run = await engine.call('analyze', { ...request, response: 'One fruit is the apple.' });
    const { answers } = await engine.call('different', { ...run, encoder: MINILM, samples: 2 });
    const [{ text, probability, fork }] = answers;
    const { tokens } = (await engine.call('analyze', { ...request, response: text })).report;
    expect(run.report.tokens.findIndex(({ id }, at) => id !== tokens[at].id)).toBe(fork);
    expect(Math.log(probability)).toBeCloseTo(
      sum(tokens.flatMap(({ role, logprob }) => (role === 'response' ? logprob : []))),
      1,
    );
  },
);

it('needs an answer to differ from', async () => {
  const run = await engine.call('analyze', { model: tiny('llama'), prompt: 'Who?', maxNewTokens: 0 });
  await expect(engine.call('different', { ...run, encoder: tiny('bert-nli') })).rejects.toThrow('has none');
});

it('writes a small chance as odds', () => {
  expect([0.25, 0.00123, 1e-30, 0].map(formatChance)).toEqual([
    '25%',
    '1 in 810',
    'under 1 in a billion',
    'under 1 in a billion',
  ]);
});
