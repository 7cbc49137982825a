import { beforeAll, describe, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { Engine } from '../../src/engine/engine';
import { leastRelevant } from '../../src/engine/grounding/fragility';
import { MAX_REJECTIONS, rejectionSample } from '../../src/engine/uncertainty/guard';
import { halluSe } from '../../src/engine/uncertainty/halluse';
import { STRING_JUDGE } from '../../src/engine/uncertainty/judge';
import { byResampling, consistencyOf, entitiesOf } from '../../src/engine/uncertainty/sentence-checks';
import { answerRange, textOfRole, tokenText } from '../../src/protocol/tokens';
import { LAB_SOFTMAX, lacks, MINILM, SMOLLM2, tiny } from '../support/files';
import { gap } from '../support/numbers';

const encode = (text) => Array.from(text, (character: string) => character.charCodeAt(0));
const textOf = (ids) => String.fromCharCode(...ids);
const sentence = (text) => ({ text, ids: encode(text) });

/** Proposes its lines in turn, and records each context. */
function generatorOf(lines) {
  const seen = [];
  const propose = async (context) => (
    seen.push(textOf(context)),
    { ...sentence(lines[seen.length - 1]), isLast: seen.length === lines.length }
  );
  return { seen, encode, propose };
}

describe('the loop', () => {
  it('keeps, rewrites and rejects; a rejected sentence stays in the context, and reaches neither the check nor the answer', async () => {
    const generator = generatorOf(['Bad start.', 'Good.', ' Bad middle.', ' Half, bad.', ' Hello.']);
    const contexts = [];
    const check = async (accepted, { text }) => {
      contexts.push(accepted.text);
      return {
        reasons: /bad/i.test(text) ? ['why'] : [],
        checked: text !== ' Hello.',
        rewrite: text.includes('Half') ? 'Half.' : undefined,
      };
    };
    const { answer, sentences, stop } = await rejectionSample(generator, check, 100);
    expect(sentences.map(({ verdict }) => verdict)).toEqual(['rejected', 'kept', 'rejected', 'rewritten', 'unchecked']);
    expect([answer, stop]).toEqual(['Good. Half. Hello.', 'end']);
    expect(generator.seen).toEqual(['', '', 'Good.', 'Good. Bad middle.', 'Good. Half.']);
    expect(contexts).toEqual(['', '', 'Good.', 'Good.', 'Good. Half.']);
  });

  it('abstains after a bounded number of candidates when everything fails', async () => {
    const generator = generatorOf(Array(20).fill('Same.'));
    expect(await rejectionSample(generator, async () => ({ reasons: ['no'], checked: true }), 100)).toMatchObject({
      answer: '',
      stop: 'rejections',
    });
    expect(generator.seen).toHaveLength(MAX_REJECTIONS);
  });
});

describe('checks', () => {
  const inputsOf = (answersTo) => ({
    prompt: 'Tell me about Middlemarch.',
    ids: [],
    strictness: 'balanced',
    completer: {
      detokenise: textOf,
      promptIds: ({ prompt }) => encode(prompt),
      complete: async (ids, policies) => policies.map((_, at) => ({ text: answersTo(textOf(ids), at) })),
    },
  });
  const CLAIM = sentence('It is by George Eliot, and came out in 1913.');

  it('find names and numbers that the prompt lacks', () => {
    const text = 'Readers know Middlemarch by J. K. Rowling, of 1,200 pages.';
    expect(entitiesOf(text, 'Middlemarch').map(({ start, end }) => text.slice(start, end))).toEqual([
      'J. K. Rowling',
      '1,200',
    ]);
  });

  it('give the entropies of the worked cluster sizes', async () => {
    const entropy = async (...answers) => (await consistencyOf(STRING_JUDGE, 'When?', '1', answers)).entropy;
    const entropies = [
      await entropy('1', '1'),
      await entropy('1', '2'),
      await entropy('2', '3'),
      await entropy('1', '1', '2', '2'),
    ];
    expect(gap(entropies, [0, 0.636514, 1.098612, 0.673012])).toBeLessThan(1e-6);
  });

  it('resampling fails a claim that all samples contradict, and cuts the sentence before it', async () => {
    const check = byResampling(
      inputsOf((before) => (before.endsWith('in ') ? '1871.' : 'George Eliot.')),
      STRING_JUDGE,
    );
    expect(await check(sentence(''), CLAIM)).toEqual({
      checked: true,
      reasons: ['“1913”: 0 of 5 samples agree; others say “1871”.'],
      rewrite: 'It is by George Eliot.',
    });
    expect(await check(sentence(''), sentence('It is a fine book.'))).toMatchObject({ checked: false, reasons: [] });
  });

  it('HalluSE asks without showing the sentence, and rewrites from the sound claims alone', async () => {
    const [instructions, queries] = [[], []];
    const helper = async (instruction) => {
      instructions.push(instruction);
      if (instruction.includes('ENTITY'))
        return '1. George Eliot | George Eliot wrote it.\n- 1913 | It came out in 1913.\nDickens | Not in the sentence.';
      if (instruction.includes('open questions'))
        return instruction.includes('1913') ? 'When?\nIn which year?' : 'Who wrote it?';
      return 'George Eliot wrote it.';
    };
    const inputs = inputsOf((query) => (queries.push(query), query.includes('Who') ? 'George Eliot' : '1871'));
    const verdict = await halluSe(inputs, STRING_JUDGE, helper)(sentence(''), CLAIM);
    expect(verdict).toMatchObject({
      rewrite: 'George Eliot wrote it.',
      reasons: [expect.stringContaining('“1913”: asked “When?”')],
    });
    expect(queries.join()).not.toMatch(/1913|Eliot/);
    expect(instructions.at(-1)).not.toContain('1913');
  });

  it.each([undefined, async () => 'Sorry?'])('HalluSE asks clozes without a usable helper (%#)', async (helper) => {
    const queries = [];
    const inputs = inputsOf((query) => (queries.push(query), query.includes('by ____') ? 'George Eliot' : '1871'));
    expect(await halluSe(inputs, STRING_JUDGE, helper)(sentence(''), CLAIM)).toMatchObject({
      rewrite: 'It is by George Eliot.',
      reasons: [expect.stringMatching(/“1913”: asked .*came out in ____.*0 of 3 samples agree/)],
    });
    expect(queries.filter((query) => query.includes('Eliot') && query.includes('1913'))).toEqual([]);
  });

  it('a stricter HalluSE rejects whatever a more lenient one does, and more', async () => {
    const outcomes = ['111', '112', '122', '123'];
    const rejected = { lenient: [], balanced: [], strict: [] };
    for (let index = 0; index < 64; index++) {
      for (const strictness of Object.keys(rejected)) {
        let calls = 0;
        const inputs = inputsOf((_, at) => outcomes[(index >> (2 * Math.floor(calls++ / 3))) & 3][at]);
        const check = halluSe({ ...inputs, strictness }, STRING_JUDGE);
        if ((await check(sentence(''), sentence('It is number 1.'))).reasons.length > 0)
          rejected[strictness].push(index);
      }
    }
    const { lenient, balanced, strict } = rejected;
    expect(balanced).toEqual(expect.arrayContaining(lenient));
    expect(strict).toEqual(expect.arrayContaining(balanced));
    expect([lenient.length, balanced.length, strict.length]).toEqual([32, 60, 63]);
  });
});

describe('on a model', () => {
  const engine = new Engine();
  beforeAll(() => useBackend('auto'));

  it('a check that passes everything gives plain greedy decoding', async () => {
    // This helper lists no facts, and this model goes on in lower case, with no name or number to blank.
    const request = { model: LAB_SOFTMAX, prompt: 'abcde', maxNewTokens: 40 };
    const { answer, detector } = await engine.call('guard', { ...request, helper: LAB_SOFTMAX });
    expect([answer, detector]).toEqual([
      textOfRole((await engine.call('analyze', request)).report, 'response').trim(),
      'halluse',
    ]);
    await expect(engine.call('guard', { ...request, model: tiny('qwen2'), check: 'tokens' })).rejects.toThrow(
      'no trained detector',
    );
  });

  it.skipIf(lacks(SMOLLM2))('token scores keep a right answer and reject a wrong one', async () => {
    const ask = (prompt) => engine.call('guard', { model: SMOLLM2, prompt, maxNewTokens: 24 });
    expect(await ask('What is the capital of France?')).toMatchObject({
      answer: 'The capital of France is Paris.',
      stop: 'end',
    });
    const { answer, sentences } = await ask('Who wrote the novel Middlemarch?');
    expect(sentences[0]).toMatchObject({ verdict: 'rejected', reasons: [expect.stringContaining('Grimm')] });
    expect(answer).not.toContain('Grimm');
  });

  it('picks the words to blank as in the worked example, and no more than its cap', () => {
    const relevance = [0.31, 0.12, 0.28, 0.05, 0.2, 0.09];
    expect([leastRelevant(relevance, 6), leastRelevant(relevance, 6, 1e-3), leastRelevant([0.2, 0.2, 0.1], 1)]).toEqual(
      [[3, 5, 1, 4], [3], [2]],
    );
  });

  it.skipIf(lacks(SMOLLM2) || lacks(MINILM))(
    'a name from the source depends on it, by what analysing without the source gives',
    async () => {
      const [context, question] = [
        'The keeper of the Skerry light was Odalys Brannigan. She climbed the stairs every evening at seven and lit the lamp.',
        'Who kept the Skerry light?',
      ];
      const analyse = (prompt) =>
        engine.call('analyze', {
          model: SMOLLM2,
          prompt,
          response: 'The keeper was Odalys Brannigan.',
          detector: null,
        });
      const { report, source } = await analyse(`${context} ${question}`);
      const { tokens, hasContext } = await engine.call('fragility', {
        source,
        report,
        encoder: MINILM,
        context,
      });
      const bare = (await analyse(` ${question}`)).report;
      const lost = tokens.map(
        ({ token }, at) => report.tokens[token].logprob - bare.tokens[answerRange(bare).first + at].logprob,
      );
      expect(
        gap(
          tokens.map((token) => token.source),
          lost,
        ),
      ).toBeLessThan(0.01);
      const name = tokens.find(({ token }) => tokenText(report, token).startsWith(' O'));
      expect([hasContext, name.source > 3, name.marks.includes('source')]).toEqual([true, true, false]);
    },
  );
});
