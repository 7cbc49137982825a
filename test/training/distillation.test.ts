import * as tf from '@tensorflow/tfjs-core';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { mean, range, sum } from '../../src/engine/core/numbers';
import { pick, seededRandom } from '../../src/engine/core/random';
import { Task } from '../../src/engine/core/task';
import { Engine } from '../../src/engine/engine';
import { PROJECTION_FILES } from '../../src/engine/grounding/evidence';
import { Encoder } from '../../src/engine/model/encoder';
import { Model } from '../../src/engine/model/model';
import { harmOf, pairsLoss } from '../../src/engine/training/distillation/adapter';
import { passagesOf, piecesOf, trigramBitsPerByte } from '../../src/engine/training/distillation/miniplm';
import { topKLogitsOf } from '../../src/engine/training/distillation/teacher-logits';
import { summaryOf } from '../../src/presentation/results';
import { DETECTOR_RECIPES } from '../../src/protocol/teaching';
import { scratchFile, scratchFolder, tiny } from '../support/files';
import { tinyReranker } from '../support/model-files';
import { gap, noise, slopes } from '../support/numbers';

const engine = new Engine();
const WORDS = ['lamp', 'ferry', 'gale', 'notebook', 'stairs', 'keeper', 'sleet', 'trawler'];
const random = seededRandom(1);
const words = (count) =>
  range(count)
    .map(() => pick(WORDS, random))
    .join(' ');
const jsonl = (rows) => scratchFile('rows.jsonl', rows.map((row) => JSON.stringify(row)).join('\n'));
const meansOf = ({ arms }, label) =>
  Object.fromEntries(arms.map(({ name, measures }) => [name, mean(measures[label])]));

beforeAll(() => useBackend('auto'));

// The first recipe also trains every other detector, which the rest then find in the cache.
describe.runIf(process.env.HEADLIGHT_TEST_SLOW)('a detector', { timeout: 300_000 }, () => {
  // Wrong answers bring a number that the prompt lacks. Every tenth label is flipped.
  const rows = range(100).map((id) => {
    const prompt = words(8);
    const response = `${prompt.split(' ').slice(0, 3).join(' ')}${id % 2 ? ` ${1000 + id}` : ''}`;
    return { id, prompt, response, label: (id + Number(id % 10 === 3)) % 2 };
  });
  const request = { model: tiny('llama'), data: [jsonl(rows)], cache: scratchFolder(), seeds: 1 };

  it.each(DETECTOR_RECIPES)('learns by %s, beside the plain baseline', async (recipe) => {
    const out = join(scratchFolder(), 'detector.safetensors');
    const { evaluation } = await engine.call('trainDetector', { ...request, recipe, out });
    const { arms, lists } = evaluation.teaching;
    expect(arms[0].name).toBe(recipe === 'judge' ? "The judge's verdicts" : 'Plain');
    expect(arms[1].differences.AUROC.value).toBeCloseTo(arms[1].measures.AUROC[0] - arms[0].measures.AUROC[0], 3);
    expect(arms.at(-1).measures.AUROC[0]).toBeGreaterThan(0.7);
    expect(arms.at(-1).measures.NLL).not.toEqual(arms[0].measures.NLL);
    const kept =
      arms.at(-1).measures['Validation AUROC'][0] > arms[0].measures['Validation AUROC'][0] ? arms.at(-1) : arms[0];
    expect(evaluation.detectors['charm-own-row'].answerAuroc).toBeCloseTo(kept.measures.AUROC[0], 3);
    if (recipe === 'dps')
      expect(lists[0].table.slice(1, 6).filter(([row]) => row.endsWith('3')).length).toBeGreaterThanOrEqual(3);
  });
});

describe('a small language model', () => {
  const text = scratchFile(
    'text.txt',
    range(400)
      .map(() => `${words(4)}.`)
      .join(' '),
  );
  const small = { text, width: 16, length: 16, batch: 8, steps: 40, seeds: 1 };

  it("follows a teacher's order better by distillation and by PLD, and is saved with its tokenizer", async () => {
    const folder = scratchFolder();
    const teaching = await engine.call('teachStudent', { ...small, folder, recipe: 'pld', teacher: tiny('llama') });
    const regrets = meansOf(teaching, 'Order regret');
    expect(Math.max(regrets.Distillation, regrets.PLD)).toBeLessThan(regrets.Plain);
    expect(new Model(join(folder, 'pld')).tokenizer.encode('lamp')).toEqual(
      new Model(tiny('llama')).tokenizer.encode('lamp'),
    );
    await expect(
      engine.call('teachStudent', { ...small, folder, recipe: 'kd', teacher: tiny('llama.gguf') }),
    ).rejects.toThrow('needs a folder');
  });

  it('is given the passages that its teacher finds easy', async () => {
    const folder = scratchFolder();
    await engine.call('lab', { ...small, folder, attention: ['softmax'], rates: [0.01], steps: 150 });
    const junk = range(6400)
      .map(() => pick([...'QZXJ0189#%'], random))
      .join('');
    const mixed = scratchFile('mixed.txt', junk + readFileSync(text, 'utf8'));
    const { lists } = await engine.call('teachStudent', {
      ...small,
      text: mixed,
      folder,
      recipe: 'miniplm',
      teacher: join(folder, 'softmax'),
    });
    const [kept, dropped] = lists.map(
      ({ table }) => table.slice(1).filter(([, passage]) => /[QZX]/.test(passage)).length,
    );
    expect([kept, dropped]).toEqual([0, 5]);
  });

  it('has its passages cut by bytes, at whole characters, into pieces that teacher and reference share', () => {
    const passages = passagesOf('灯台守 é🌊 lamp '.repeat(40), 16);
    const pieces = passages.map((passage) => piecesOf(passage, 16));
    expect(pieces.map((own) => own.join(''))).toEqual(passages);
    expect(new Set(pieces.map(({ length }) => length))).toEqual(new Set([4]));
    expect(pieces.flat().filter((piece) => Buffer.byteLength(piece) > 19 || !piece.isWellFormed())).toEqual([]);
  });

  it('is set beside a trigram table, which finds the entropy of random letters and none in a cycle', () => {
    const letters = (count) =>
      range(count)
        .map(() => pick([...'abcd'], random))
        .join('');
    const bits = (training, test) => mean(trigramBitsPerByte(passagesOf(training, 64), passagesOf(test, 64), 64));
    expect(bits(letters(20_000), letters(2000))).toBeCloseTo(2, 1);
    expect(bits('abac'.repeat(2000), 'abac'.repeat(64))).toBeLessThan(0.05);
  });
});

describe('the evidence finder', () => {
  const rows = range(10).map((id) => ({
    question: `Which ${words(2)}?`,
    answers: [`ship${id}`],
    context: `The ${words(3)}. The ship${id} ${words(2)}. The ${words(3)}.`,
  }));
  const request = { model: tiny('llama'), encoder: tiny('bert-nli'), data: jsonl(rows), cache: scratchFolder() };

  it.each(['cprd', 'mcad'])('trains a map by %s, which then ranks', async (recipe) => {
    const out = join(scratchFolder(), 'map.safetensors');
    const teaching = await engine.call('teachEvidence', { ...request, recipe, out });
    expect(summaryOf(teaching).tables[0].table.map(([name]) => name)).toEqual(
      expect.arrayContaining(['Untrained', 'Slow scorer', recipe.toUpperCase()]),
    );
    const { report, source } = await engine.call('analyze', {
      model: request.model,
      prompt: `${rows[0].context} Which?`,
      response: 'The gale.',
    });
    const find = (map) =>
      engine.call('evidence', {
        source,
        report,
        encoder: request.encoder,
        context: rows[0].context,
        map,
      });
    const [plain, projected] = [await find(undefined), await find(out)];
    expect(projected.scorer).toContain('trained map');
    expect(projected.sentences[0].evidence[0].score).not.toBe(plain.sentences[0].evidence[0].score);
  });

  it("reranks passages by the claim's log-probability after each, as analysing them gives", async () => {
    const reciprocalRanks = [];
    for (const { question, context } of rows) {
      const logprobs = [];
      for (const passage of context.split(/(?<=\.) /)) {
        const { report } = await engine.call('analyze', {
          model: request.model,
          prompt: `${passage}\n`,
          response: question,
          raw: true,
        });
        logprobs.push(mean(report.tokens.filter(({ role }) => role === 'response').map(({ logprob }) => logprob)));
      }
      // The answer is in the second sentence.
      reciprocalRanks.push(1 / logprobs.filter((logprob) => logprob >= logprobs[1]).length);
    }
    const teaching = await engine.call('teachEvidence', { ...request, recipe: 'mcad' });
    expect(meansOf(teaching, 'MRR')['Slow scorer']).toBeCloseTo(mean(reciprocalRanks), 3);
  });

  it("reranks by a cross-encoder's logit, and refuses a classifier with more labels", async () => {
    const [{ context }, response] = [rows[0], 'The gale.'];
    const run = await engine.call('analyze', { model: request.model, prompt: `${context} Which?`, response });
    const find = (reranker) => engine.call('evidence', { ...run, encoder: request.encoder, context, reranker });
    const { sentences, passages } = await find(tinyReranker());
    // This classifier is held to transformers elsewhere, and the reranker is its first label.
    const classifier = new Encoder(tiny('bert-nli'));
    const logits = passages.map(
      ({ start, end }) => classifier.readPairs([[response, run.report.text.slice(start, end)]])[0].logits[0],
    );
    const { evidence } = sentences[0];
    expect(evidence.map(({ passage }) => passage)).toEqual(range(3).sort((a, b) => logits[b] - logits[a]));
    expect(evidence[0].score).toBeCloseTo(Math.max(...logits), 2);
    await expect(find(tiny('bert-nli'))).rejects.toThrow('not a reranker');
  });

  it("fuses a cross-encoder's vectors in MCAD, into a map with a sixth of the dimensions", async () => {
    const out = join(scratchFolder(), 'map.safetensors');
    const { arms } = await engine.call('teachEvidence', { ...request, recipe: 'mcad', reranker: tinyReranker(), out });
    expect(arms.map(({ name }) => name)).toEqual([
      'Untrained',
      'Reranker',
      'Principal axes',
      'Dual encoder alone',
      'MCAD',
    ]);
    expect(arms[1].measures['Agrees with the teacher']).toEqual([1]);
    expect(PROJECTION_FILES.read(out).parameters.claims).toHaveLength(3 * 16);
  });

  it('says what data it needs', async () => {
    await expect(
      engine.call('teachEvidence', { ...request, recipe: 'cprd', data: jsonl(rows.slice(0, 2)) }),
    ).rejects.toThrow('at least 5 documents');
  });
});

describe('an adapter', () => {
  it.each(['dpo', 'tars'])("trained by %s widens the correction's margin over the rejected answer", async (recipe) => {
    const rows = range(64).map((id) => ({
      prompt: `Was there ${words(2)} on day ${id}?`,
      chosen: 'a ferry',
      rejected: 'no ship',
    }));
    const [model, adapter] = [tiny('llama'), join(scratchFolder(), 'adapter.safetensors')];
    const teaching = await engine.call('teachAdapter', {
      model,
      encoder: tiny('bert-nli'),
      data: jsonl(rows),
      recipe,
      out: adapter,
      cache: scratchFolder(),
      seeds: 1,
    });
    const logprob = async (response, more) => {
      const { report } = await engine.call('analyze', {
        model,
        prompt: 'Was there a lamp on day 99?',
        response,
        ...more,
      });
      return sum(report.tokens.map((token) => (token.role === 'response' ? token.logprob : 0)));
    };
    const margin = async (more) => (await logprob('a ferry', more)) - (await logprob('no ship', more));
    expect(await margin({ adapter })).toBeGreaterThan((await margin({})) + 0.5);
    expect(await logprob('a ferry', { adapter })).toBeGreaterThan(await logprob('a ferry', {}));
    expect(teaching.arms.map(({ name }) => name)).toEqual(['Untuned', 'DPO', ...(recipe === 'tars' ? ['TARS'] : [])]);
    await expect(logprob('a', { adapter, model: tiny('qwen2') })).rejects.toThrow('another model');
  });

  it('is harmful if corrections or ordinary text become less likely', () => {
    const figures = (correction, ordinary) => ({
      "Correction's log-probability": [correction],
      'Loss on ordinary text': [ordinary],
    });
    const harm = (...tuned) => harmOf(figures(-10, 2), figures(...tuned));
    expect([harm(-8, 2.05), harm(-11, 2), harm(-8, 2.3), harm(NaN, 2)]).toEqual([
      undefined,
      expect.stringContaining('corrections less likely'),
      expect.stringContaining('ordinary text'),
      expect.any(String),
    ]);
  });

  it('is not saved if it does harm', async () => {
    // Rejecting common words 200 times makes them rarer everywhere.
    const rows = range(200).map((id) => ({
      prompt: `Day ${id}?`,
      chosen: '0 0 0 0 0 0',
      rejected: 'the and to is it',
    }));
    const out = join(scratchFolder(), 'adapter.safetensors');
    const { warnings } = await engine.call('teachAdapter', {
      model: tiny('llama'),
      encoder: tiny('bert-nli'),
      data: jsonl(rows),
      recipe: 'dpo',
      out,
      cache: scratchFolder(),
      seeds: 1,
    });
    expect([warnings, existsSync(out)]).toEqual([[expect.stringContaining('not saved')], false]);
  });

  it.each([false, true])(
    'starts at a loss of ln 2, and has the gradient of finite differences (TARS: %s)',
    async (tars) => {
      const network = await new Model(tiny('llama')).load(new Task());
      const answers = [1, 2].map((seed) => ({
        states: noise(64, seed),
        lines: topKLogitsOf([network, noise(64, seed)], [seed, 9]),
      }));
      const loss = (states) => pairsLoss(network, [{ clean: answers, perturbed: answers }], tars, states);
      const at = (values) => tf.tensor2d(values, [4, 32]);
      const start = answers.flatMap(({ states }) => [...states]);
      expect(loss(at(start)).arraySync()).toBeCloseTo(Math.LN2 * (tars ? 1.1 : 1), 5);
      const moved = start.map((value, i) => value + 0.2 * Math.sin(i));
      expect(
        gap(
          tf.grad(loss)(at(moved)).dataSync(),
          slopes(moved, (values) => loss(at(values)).arraySync(), 1e-2),
        ),
      ).toBeLessThan(1e-4);
    },
  );
});
