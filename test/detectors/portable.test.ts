import fc from 'fast-check';
import { beforeAll, describe, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { readDetectorFile } from '../../src/engine/detectors/detector-file';
import { SURFACE, surfaceWeights } from '../../src/engine/detectors/portable';
import { shippedPortableDetector } from '../../src/engine/detectors/portable/file';
import { ground } from '../../src/engine/detectors/portable/grounding';
import { intentOf } from '../../src/engine/detectors/portable/intent';
import { applyRules } from '../../src/engine/detectors/portable/rules';
import { isEnglish, readPrompt, termsOf } from '../../src/engine/detectors/portable/terms';
import { Engine } from '../../src/engine/engine';
import { findTwins } from '../../src/engine/training/data/contrast';
import { splitOf } from '../../src/engine/training/data/examples';
import { generatedSets } from '../../src/engine/training/data/generated-sets';
import { packagePath } from '../../src/platform/paths';
import { reportSchema } from '../../src/protocol/report';
import { textOfRole } from '../../src/protocol/tokens';
import { answerVerdict, markedSpans, NOT_ENGLISH, problemSpans } from '../../src/protocol/verdicts';
import { lacks, scratchFile, SMOLLM2, tiny } from '../support/files';
import { gap } from '../support/numbers';

const engine = new Engine();
beforeAll(() => useBackend('auto'));

const promptOf = (text) => readPrompt({ text, tokens: [{ role: 'prompt', start: 0, end: text.length }] }, 1);
const spelled = (terms) => terms.map(({ lower }) => lower).join(' ');
const risksOf = ({ tokens, risk }) => [risk.answer, ...tokens.flatMap((token) => token.risk ?? [])];

describe('a prompt', () => {
  it.each([
    ['The pier is closed today. When does it open?', 'when does it open', 'the pier is closed today'],
    ['Summarise this: Rain fell on the old pier.', 'summarise this', 'rain fell on the old pier'],
    ['When Jo came, the pier was shut. Was it open?', 'was it open', 'when jo came the pier was shut'],
    ['I have a geography quiz tomorrow. What is the capital of Peru?', 'what is the capital of peru', ''],
    ['Settle a bet between two friends. Who wrote Hamlet?', 'who wrote hamlet', ''],
    ['My houseplant looks sad. Help?', 'help', ''],
    ['My cat is 7. My dog is 3. Which pet is older?', 'which pet is older', 'my cat is 7 my dog is 3'],
    ['I parked on level three. Where is my car?', 'where is my car', 'i parked on level three'],
    ['Q: Jo fixed the old pier. Who fixed it?', 'who fixed it', 'q jo fixed the old pier'],
    ['Jo fixed the old pier.\nwho fixed it, in a word.', 'who fixed it in a word', 'jo fixed the old pier'],
    ['Jo fixed the old pier. Given that, who fixed it', 'given that who fixed it', 'jo fixed the old pier'],
    ['Hi! Who built it? Answer briefly.', 'who built it answer briefly', ''],
  ])('%j is a request and a passage', (text, request, passage) => {
    expect(Object.values(promptOf(text)).map(spelled)).toEqual([request, passage]);
  });
});

it.each([
  ['Who sang the song My Way?', false],
  ['When was this poem first printed?', false],
  ['What is a good joke for a wedding?', true],
  ['A short poem about rain, please.', true],
  ['Who should I invite?', true],
])('%j asks for something made up, or for advice: %s', (text, expected) => {
  const { namesGenre, asksForAdvice } = intentOf(termsOf(text));
  expect(namesGenre || asksForAdvice).toBe(expected);
});

it("a conversation's passage is in the turns that speak of the question, but not in the assistant's", () => {
  const passageOf = (...said) => {
    let end = -1;
    const turns = said.map(([role, text]) => ({ role, start: end + 1, end: (end += text.length + 1) }));
    return spelled(readPrompt({ text: said.map(([, text]) => text).join(' '), tokens: [], turns }, 0).passage);
  };
  const question = ['user', 'When does the ferry leave?'];
  expect(passageOf(['system', 'The ferry leaves at noon.'], question)).toBe('the ferry leaves at noon');
  expect(passageOf(['system', 'You are a cheerful travel agent from Oslo.'], question)).toBe('');
  expect(passageOf(['user', 'Which ferry is red?'], ['assistant', 'The ferry Ada is red.'], question)).toBe('');
});

describe('an answer is lined up with its passage', () => {
  const prompt = (question) =>
    promptOf(
      `The canoe is green and the oar is red. Mr Tal built the canoe, but he did not sell it. It is cheap. ${question}`,
    );
  const at = (question, answer, word) => {
    const terms = termsOf(answer);
    return ground(terms, prompt(question))[terms.findIndex(({ lower }) => lower === word)];
  };

  it('finds the word that belongs in the place of a wrong one', () => {
    expect(spelled(at('What colour is the canoe?', 'The canoe is red.', 'red').instead)).toBe('green');
    expect(at('What colour is the canoe?', 'The canoe is green.', 'green').instead).toEqual([]);
    expect(spelled(at('What does it cost?', 'It is expensive.', 'expensive').instead)).toBe('cheap');
  });

  it('counts the copied words before a name that leaves the copy, but not before one that shortens it', () => {
    const diverted = (name) => {
      const source = promptOf('The prize went to the North Star Music Hall in May. South Bay lost. Who won the prize?');
      return ground(termsOf(`The prize went to the ${name} Hall.`), source)[5].divertedAfter;
    };
    expect(['South Bay', 'North Star Music', 'Music'].map(diverted)).toEqual([5, 0, 0]);
  });

  it('finds a negation that was dropped or added, in any form of the verb', () => {
    expect(at('Did he sell it?', 'He sold it.', 'sold').negationDiffers).toBe(true);
    expect(at('Did he sell it?', "He didn't sell it.", "didn't").negationDiffers).toBe(false);
    expect(at('Did Tal build it?', 'Tal did not build it.', 'not').negationDiffers).toBe(true);
  });
});

describe("a name's logit", () => {
  const logitOf = (expectation, grounding = {}) => {
    const word = {
      claim: true,
      term: termsOf('in Lisbon')[1],
      expectation: { hardestSurprisal: 8, entropy: 5, frequencyRank: 11_000, ...expectation },
      grounding: { copiedBefore: 0, copiedAfter: 0, replaced: 0, divertedAfter: 0, ...grounding },
    };
    return applyRules([0.5], { words: [word], hasPassage: Object.keys(grounding).length > 0, greedy: 0 })[0];
  };

  it('is lower for a rare name than for a common one that is as unlikely, but only where the model is unsure', () => {
    const lead = (entropy) => logitOf({ entropy, frequencyRank: 2000 }) - logitOf({ entropy, frequencyRank: 40_000 });
    expect(lead(5)).toBeGreaterThan(1);
    expect(lead(0)).toBe(0);
  });

  it('rises where it leaves a copy of the passage, and falls where it goes on with the only one', () => {
    expect(logitOf({}, { divertedAfter: 5 })).toBeGreaterThan(3);
    expect(logitOf({ hardestSurprisal: 0.1 }, { copiedBefore: 6 })).toBeLessThan(-1);
    expect(logitOf({ hardestSurprisal: 0.1 }, { copiedBefore: 6, replaced: 6 })).toBe(0.5);
  });
});

it.each([
  ['The tour of Los Angeles ends at La Brea, and it is free.', true],
  ['for (const de of list) print(de);', true],
  ['Paris', true],
  ['La capitale de la France est Paris.', false],
  ['Die Hauptstadt ist Berlin.', false],
  ['東京は日本の首都です。', false],
  ['Столица — Москва.', false],
])('%j is English: %s', (text, expected) => expect(isEnglish(termsOf(text))).toBe(expected));

describe('generated rows', () => {
  const sets = generatedSets(true);
  const rows = sets.flatMap((set) => set.rows);

  it('have every wrong twin after its right one, with spans on words that the right one lacks there', () => {
    const twins = findTwins(rows);
    const wrong = rows.filter(({ label }) => label === 1);
    expect(wrong.filter((row) => twins.has(row)).length / wrong.length).toBeGreaterThan(0.95);
    for (const row of wrong) {
      const right = rows[rows.indexOf(row) - 1];
      const [[start, end]] = row.spans;
      expect([right.prompt, right.label, right.response.slice(0, start).trimEnd()]).toEqual([
        row.prompt,
        0,
        row.response.slice(0, start).trimEnd(),
      ]);
      expect(row.response.slice(start, end), row.id).toMatch(/^\S(.*\S)?$/);
      expect(row.response).not.toBe(right.response);
    }
  });

  it('keep whole kinds out of training', () => {
    const heldOut = sets.filter(({ name }) => name.endsWith('held-out'));
    expect(heldOut.length).toBe(3);
    expect(new Set(heldOut.flatMap((set) => set.rows.map(splitOf)))).toEqual(new Set(['test']));
  });

  it('come from every set when only a few are wanted', () => {
    const few = generatedSets(true, 200);
    expect([few.length, few.flatMap((set) => set.rows).length]).toEqual([sets.length, 200]);
    expect(rows).toEqual(expect.arrayContaining(few.flatMap((set) => set.rows)));
  });
});

describe('the portable detector', () => {
  const model = tiny('llama');

  it('gives any text finite risks and a verdict for each token', () =>
    fc.assert(
      fc.asyncProperty(fc.string({ unit: 'grapheme', minLength: 1, maxLength: 12 }), async (response) => {
        fc.pre(response.trim() !== '');
        const { report } = await engine.call('analyze', { model, prompt: 'The lamp was lit at dusk. When?', response });
        const answer = reportSchema.parse(report).tokens.filter(({ role }) => role === 'response');
        expect(answer.filter(({ risk, verdict }) => risk === null || !verdict)).toEqual([]);
      }),
      { numRuns: 25, seed: 1, examples: [['?!'], ['1.']] },
    ));

  it("has the default model's linear detector for answers", () => {
    const { parameters } = readDetectorFile(packagePath('media', 'detectors', 'SmolLM2-135M-Instruct.safetensors'));
    expect({ [SURFACE]: shippedPortableDetector().parameters[SURFACE] }).toEqual(surfaceWeights(parameters));
  });

  it('gives a trace file the risks of its run', async () => {
    const analysis = await engine.call('analyze', {
      model,
      prompt: 'The lamp was lit at dusk. When?',
      response: 'At dawn.',
    });
    const path = scratchFile('trace.safetensors', '');
    await engine.call('saveTrace', { ...analysis, path });
    const { report } = await engine.call('openTrace', { path });
    expect(report.risk.name).toBe('portable');
    expect(gap(risksOf(report), risksOf(analysis.report))).toBeLessThan(2e-3);
  });

  it('says when the answer is not English, and raises no problem', async () => {
    const { report } = await engine.call('analyze', { model, prompt: 'Wo?', response: 'Das ist nicht die Stadt.' });
    expect([answerVerdict(report).label, problemSpans(report)]).toEqual(['Not English', []]);
    expect(report.warnings).toContain(NOT_ENGLISH);
  });
});

describe.skipIf(lacks(SMOLLM2))('on the default model', () => {
  const analyse = async (prompt, response?) =>
    (await engine.call('analyze', { model: SMOLLM2, prompt, response, maxNewTokens: 16 })).report;
  const passage = 'Norvik Tools was founded by Elena Marsh. Its first engineer was Peter Quill. Who founded it?';

  it.each([
    ['What is the capital of France?', 'The capital of France is #.', 'Paris', 'sure', 'Lyon', 'unexpected', 'Paris'],
    [passage, 'It was founded by #.', 'Elena Marsh', 'backed', 'Peter Quill', 'contradicted', 'Elena Marsh'],
  ])('twins differ: %s', async (prompt, form, right, calm, wrong, grave, instead) => {
    const good = await analyse(prompt, form.replace('#', right));
    expect([good.risk.verdict, markedSpans(good)]).toEqual([calm, []]);
    expect(problemSpans(await analyse(prompt, form.replace('#', wrong)))).toMatchObject([
      { text: wrong, verdict: grave, reason: expect.stringContaining(instead) },
    ]);
  });

  it('a right answer that it does not know is no problem', async () => {
    const report = await analyse(
      'Who wrote the novel Middlemarch?',
      'The novel Middlemarch was written by George Eliot.',
    );
    expect([report.risk.verdict, problemSpans(report)]).toEqual(['unknown', []]);
  });

  it('a greeting makes no claim', async () => {
    const report = await analyse(
      'Write a short greeting for a colleague.',
      'Good morning, Sam! I hope your Monday is going well.',
    );
    expect(report.risk.verdict).toBe('no-claim');
    expect(Math.max(...risksOf(report))).toBeLessThan(0.5);
  });

  it('an apology makes no claim, and what follows it does', async () => {
    const report = await analyse(
      'The shop closes at 5 and sells maps. When does it close?',
      "I'm sorry for any misunderstanding, but the shop closes at 9. Shall I recommend a bakery?",
    );
    expect(markedSpans(report, 0.3).map(({ text }) => text)).toEqual(['9']);
  });

  it('a name that is exchanged for another of the passage is marked', async () => {
    const sentence = (name) => `The second film was written and directed by ${name} in the summer of 1994.`;
    const report = await analyse(
      `${sentence('Tom Reed')} Ann Lowe directed a film too. Was the second film by Ann Lowe?`,
      sentence('Ann Lowe'),
    );
    expect(problemSpans(report).map(({ text }) => text)).toEqual(['Ann Lowe']);
  });

  it('a text has the same risks whether it was generated or given', async () => {
    const generated = await analyse('Who wrote the novel Middlemarch?');
    const given = await analyse('Who wrote the novel Middlemarch?', textOfRole(generated, 'response'));
    expect(gap(risksOf(given), risksOf(generated))).toBeLessThan(2e-3);
  });
});
