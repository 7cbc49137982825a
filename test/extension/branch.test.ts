// Going on from a token that the user chose.

import { beforeAll, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { Engine } from '../../src/engine/engine';
import { answerRange, textOfRole } from '../../src/protocol/tokens';
import { tiny } from '../support/files';

const engine = new Engine();
const model = tiny('llama');
const branch = (run, token, choice, maxNewTokens = 3) =>
  engine.call('analyze', { model, maxNewTokens, branch: { run, token, choice } });
let run, first;

beforeAll(async () => {
  await useBackend('wasm');
  run = await engine.call('analyze', { model, system: 'Be brief.', prompt: 'Who lit the lamp?', maxNewTokens: 6 });
  first = answerRange(run.report).first;
});

it("choosing the model's own token gives its own answer back", async () => {
  const same = await branch(run, first + 2, run.source.ids[first + 2]);
  expect(same.source).toEqual(run.source);
  expect([same.report.text, same.report.turns]).toEqual([run.report.text, run.report.turns]);
  expect(same.report.tokens.map(({ role }) => role)).toEqual(run.report.tokens.map(({ role }) => role));
  expect(same.report.risk.answer).toBeCloseTo(run.report.risk.answer, 3);
});

it('an alternative keeps what came before it, and has the probability that was shown for it', async () => {
  const other = run.report.tokens[first + 2].alternatives[1];
  const next = await branch(run, first + 2, other.id);
  expect(next.source.ids.slice(0, first + 3)).toEqual([...run.source.ids.slice(0, first + 2), other.id]);
  expect(Math.exp(next.report.tokens[first + 2].logprob)).toBeCloseTo(other.probability, 4);
  expect(next.report.run).toMatchObject({ response: 'generated', chosen: [first + 2] });
  expect(next.report.run.reusedTokens).toBeGreaterThanOrEqual(first);
  expect((await branch(next, first + 3, other.id)).report.run.chosen).toEqual([first + 2, first + 3]);
  expect((await branch(next, first + 1, other.id)).report.run.chosen).toEqual([first + 1]);
});

it('a text can be the choice, and one that ends the turn ends the answer', async () => {
  expect(textOfRole((await branch(run, first, 'The keeper')).report, 'response')).toMatch(/^The keeper./s);
  const { report } = await branch(run, first, 'Nobody<|im_end|> more');
  expect([textOfRole(report, 'response'), report.run.stop]).toEqual(['Nobody', 'end']);
});

it('refuses a token of the prompt, an empty text and an id that the model lacks', async () => {
  await expect(branch(run, first - 1, 5)).rejects.toThrow(/The token to replace/);
  await expect(branch(run, first, '')).rejects.toThrow(/is empty/);
  await expect(branch(run, first, 1e7)).rejects.toThrow(/token/i);
});
