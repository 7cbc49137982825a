import { beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { Task } from '../../src/engine/core/task';
import { crossEncode } from '../../src/engine/grounding/evidence';
import { Completer, samplingPolicy } from '../../src/engine/inference/completions';
import { Workspace } from '../../src/engine/inference/workspace';
import { claimsFor } from '../../src/engine/text/claims';
import { clusterAnswers, openJudge, STRING_JUDGE } from '../../src/engine/uncertainty/judge';
import { sentencesOf } from '../../src/protocol/sentences';
import { BACKENDS, fixture, lacks, lacksBackend, MINILM, MS_MARCO, readJson, tiny, tinyWith } from '../support/files';
import { gap } from '../support/numbers';

const expected = readJson(fixture('encoders.json'));
const [workspace, task] = [new Workspace(), new Task()];
const QUESTION = 'Who wrote the novel Middlemarch?';

for (const backend of BACKENDS) {
  describe.skipIf(lacksBackend(backend))(`encoders against transformers, on ${backend}`, () => {
    beforeAll(() => (workspace.dispose(), useBackend(backend)));

    it.skipIf(lacks(MINILM))('all-MiniLM-L6-v2, in a batch and past its limit', async () => {
      const vectors = await workspace.encoder(MINILM).embed(expected.texts, task);
      expect(
        gap(
          vectors.map((vector) => [...vector]),
          expected.vectors,
        ),
      ).toBeLessThan(2e-6);
    });

    it.skipIf(lacks(MS_MARCO))('the reranker, on passages of unequal length', async () => {
      const readings = await crossEncode(workspace.encoder(MS_MARCO), expected.query, expected.texts.slice(0, 3), task);
      expect(
        gap(
          readings.map(({ logits }) => logits[0]),
          expected.reranked,
        ),
      ).toBeLessThan(1e-4);
    });

    it.each(['bert', 'roberta'])('a %s classifier of pairs', (name) => {
      const classifier = workspace.encoder(tiny(`${name}-nli`));
      expect(
        gap(
          expected.pairs.map(([a, b]) => classifier.classify(a, b)),
          expected[name],
        ),
      ).toBeLessThan(1e-5);
      expect(classifier.classify('a gale '.repeat(400), 'no wind')).toHaveLength(3);
    });
  });
}

it('splits sentences, but not at initials, titles, decimals or the numbers of a list', () => {
  const sentences = ['Dr. J. K. Rowling paid 3.50 for it.', '"Really?"', '1. Yes!', 'a line'];
  const text = ` ${sentences[0]} ${sentences[1]}\n\n${sentences[2]}\n${sentences[3]} `;
  expect(sentencesOf(text).map(({ start, end }) => text.slice(start, end))).toEqual(sentences);
});

it.each([
  ['The novel Middlemarch was written by George Eliot. She', 'George Eliot', true],
  ['Sure! Here it is:\nGeorge Eliot', 'George Eliot', false],
  ['It is by George Eliot, who also wrote Romola', 'George Eliot', true],
  ['The novel was written by a woman.', 'written woman', false],
])('the claim of %j is %j', (answer, text, isComplete) => {
  expect(claimsFor(QUESTION)(answer)).toMatchObject({ text, isComplete });
});

describe('judges', () => {
  beforeAll(() => useBackend('wasm'));

  it('the string judge looks past the wording, and not past numbers or negation', async () => {
    const answers = [
      'Middlemarch is by George Eliot.',
      'Jane Austen wrote it.',
      'eliot',
      'It was not George Eliot.',
      'George Eliot, in 1871.',
    ];
    expect(await clusterAnswers(STRING_JUDGE, QUESTION, answers)).toEqual([[0, 2, 4], [1], [3]]);
    expect(await STRING_JUDGE.same('How many?', 'There are 1,200.', '1200')).toBe(true);
    expect(await STRING_JUDGE.same('How many?', 'There are seven.', 'It has 7.')).toBe(true);
  });

  it.skipIf(lacks(MINILM)).each([
    ['It is in the United States.', 'The U.S.A. or United States of America', true],
    ['It is in a car.', 'It is in an automobile.', true],
    ['It is in Paris.', 'It is in Rome.', false],
    ['It sank in April 1912.', 'It sank in April 1913.', false],
    ['It is in a car.', "It isn't in an automobile.", false],
  ])('with embeddings, %j and %j: %s', async (a, b, same) => {
    expect(await openJudge(workspace, { encoder: MINILM }, task).same('Where is it?', a, b)).toBe(same);
  });

  it('an NLI checkpoint must find entailment both ways', async () => {
    const folder = tiny('bert-nli');
    const judge = openJudge(workspace, { judge: folder }, task);
    const classifier = workspace.encoder(folder);
    const verdicts = [[0, 1, 0], [0, 1, 0], [0, 1, 0], [0, 0, 1]]; // prettier-ignore
    classifier.classify = () => verdicts.shift();
    expect([await judge.same(QUESTION, 'Eliot', 'Evans'), await judge.same(QUESTION, 'Eliot', 'Austen')]).toEqual([
      true,
      false,
    ]);
    expect(judge.name).toContain('entailment both ways by bert-nli');
  });

  it('a language model must say yes both ways, and is named', async () => {
    const judge = openJudge(workspace, { judge: tiny('llama') }, task);
    const replies = [true, true, true, false, false];
    const saysYes = vi.spyOn(Completer.prototype, 'saysYes').mockImplementation(async () => replies.shift());
    onTestFinished(() => saysYes.mockRestore());
    const verdicts = [];
    for (const other of ['Evans', 'Austen', 'Dickens']) verdicts.push(await judge.same(QUESTION, 'Eliot', other));
    expect(verdicts).toEqual([true, false, false]);
    const asked = saysYes.mock.calls.map(([prompt]) => /Answer 1: (\w+)\nAnswer 2: (\w+)/.exec(prompt).slice(1).join());
    expect(asked).toEqual(['Eliot,Evans', 'Evans,Eliot', 'Eliot,Austen', 'Austen,Eliot', 'Eliot,Dickens']);
    expect(judge.name).toContain('asking llama');
  });

  it.each([
    [' Yes', 'no', true],
    ['No', ' yes', false],
    ['Maybe', 'YES', true],
    ['Maybe', 'Perhaps', false],
  ])('a model whose likeliest token is %j, before %j, says yes: %s', async (likeliest, rival, verdict) => {
    // A random model says neither word, so two of its top tokens are spelled anew.
    const completer = new Completer(workspace, tiny('llama'), task);
    const greedy = samplingPolicy({ temperature: 0, topP: 1, seed: 0 });
    const [{ ids }] = await completer.complete(completer.promptIds({ prompt: QUESTION }), [greedy], 1);
    let rivalId;
    completer.detokenise = ([id]) => (id === ids[0] ? likeliest : id === (rivalId ??= id) ? rival : '');
    expect(await completer.saysYes(QUESTION)).toBe(verdict);
  });

  it('a checkpoint that cannot judge is refused, with the reason', () => {
    const open = (changes) => () => openJudge(workspace, { judge: tinyWith('bert-nli', changes) }, task);
    expect(open({ model_type: 'deberta-v2' })).toThrow('"deberta-v2"');
    expect(open({ id2label: { 0: 'a', 1: 'b', 2: 'c' } })).toThrow('has no "entailment"');
    expect(open({ intermediate_size: 25 })).toThrow('the config implies [25');
  });
});
