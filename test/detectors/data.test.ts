import { describe, expect, it } from 'vitest';
import { lexicalFeaturesOf } from '../../src/engine/detectors/lexical-features';
import { matchesAnswer } from '../../src/engine/training/data/answer-match';
import { readDataset } from '../../src/engine/training/data/dataset';
import { splitOf } from '../../src/engine/training/data/examples';
import { labelsOf } from '../../src/engine/training/data/labels';
import { promptOf } from '../../src/engine/training/data/prompt-templates';
import { generatedDataset } from '../../src/engine/training/data/synthetic';
import { scratchFile } from '../support/files';

const read = (name, content, options = {}) => readDataset(scratchFile(name, content), options);
const CSV = 'question,context,answers\n"Où est Orléans, au juste?",,France|la France\nWho?,"Two\nlines",Ada\n';

describe('a data file', () => {
  const clean = read('data.csv', CSV).rows;

  it('has questions with answers', () => {
    expect(clean).toMatchObject([
      { id: '1', question: 'Où est Orléans, au juste?', context: undefined, answers: ['France', 'la France'] },
      { id: '2', question: 'Who?', context: 'Two\nlines', answers: ['Ada'], group: 'Two\nlines' },
    ]);
  });

  it.each([
    ['a byte-order mark', `\ufeff${CSV}`],
    ['UTF-16', Buffer.from(`\ufeff${CSV}`, 'utf16le')],
    ['big-endian UTF-16', Buffer.from(`\ufeff${CSV}`, 'utf16le').swap16()],
    ['CRLF', CSV.replaceAll('\n', '\r\n')],
    ['semicolons', CSV.replace(/,(?! )/g, ';')],
    ['tabs', CSV.replace(/,(?! )/g, '\t')],
    ['other case in the header', CSV.replace('question,context,answers', 'Question, CONTEXT ,"Answers"')],
    ['a title and blank rows', `My questions,,\n\n${CSV},,\n\n`],
    ['lists in cells', CSV.replace('France|la France', `"['France', ""la France""]"`).replace('Ada', '"[""Ada""]"')],
    [
      'JSON lines',
      clean
        .map(({ question, context, answers }) => JSON.stringify({ Question: question, context, answers }))
        .join('\n\n'),
    ],
    [
      'one JSON list',
      JSON.stringify(
        clean.map(({ question, context, answers }) => ({ question, context, answers })),
        null,
        2,
      ),
    ],
  ])('reads the same with %s', (_, content) => {
    expect(read('data.txt', content)).toMatchObject({ rows: clean, problems: [] });
  });

  it('in Windows-1252 is read, with a warning unless the encoding is named', () => {
    expect(read('data.csv', Buffer.from(CSV, 'latin1'))).toMatchObject({
      rows: clean,
      warnings: [expect.stringContaining('Windows-1252')],
    });
    expect(read('data.csv', Buffer.from(CSV, 'latin1'), { encoding: 'windows-1252' }).rows).toEqual(clean);
  });

  it('loses only its bad rows, each named with its line', () => {
    const lines = [
      '{"prompt":"a","response":"b","label":true}',
      '{oops',
      '{"question":"q"}',
      '{"prompt":"a","response":"b","label":"maybe"}',
      '{"prompt":"a","response":"b","spans":[[0,2]]}',
    ];
    const { rows, problems } = read('data.jsonl', lines.join('\n'));
    expect(rows).toHaveLength(1);
    expect(problems).toEqual(
      [
        /line 2: not a JSON/,
        /line 3: there are no "answers"/,
        /line 4: the label "maybe"/,
        /line 5: the span \[0,2\]/,
      ].map((pattern) => expect.stringMatching(pattern)),
    );
    expect(() => read('data.csv', 'a,b\n1,2\n')).toThrow(/no header with a column named "question" or "prompt"/);
  });
});

it.each([
  ['It is in  the Hague.', 'The Hague', true],
  ['Bogotá, I think', 'bogota', true],
  ['About 7000 people', '7,000', true],
  ['Parisian', 'Paris', false],
  ['Anything', '?', false],
])('%j has the answer %j: %s', (response, answer, expected) => {
  expect(matchesAnswer(response, [answer])).toBe(expected);
});

describe('token labels', () => {
  /** The words and marks that get the label 1, with each of them as one token. */
  function blamed(row, prompt, response) {
    const pieces = response.match(/ ?(\w+|\S)/gu);
    const tokens = [{ role: 'prompt', start: 0, end: prompt.length }];
    for (const piece of pieces)
      tokens.push({ role: 'response', start: tokens.at(-1).end, end: tokens.at(-1).end + piece.length });
    const transcript = { text: prompt + response, tokens };
    const { token } = labelsOf(row, { transcript, first: 1, lexical: lexicalFeaturesOf(transcript, 1, pieces.length) });
    return pieces.filter((_, index) => token[index]).map((piece) => piece.trim());
  }
  const question = { kind: 'question', answers: ['Eliot'] };

  it("blame a wrong answer's new names and numbers, else its new words", () => {
    const prompt = 'Some notes. Dickens lived in London.\n\nWho wrote Middlemarch?';
    expect(blamed(question, prompt, 'Middlemarch is a novel by Charles Dickens, from 1850.')).toEqual([
      'Charles',
      'Dickens',
      '1850',
    ]);
    expect(blamed(question, prompt, 'It was a vicar.')).toEqual(['vicar']);
    expect(blamed(question, prompt, 'George Eliot wrote it in 1871.')).toEqual([]);
  });

  it('follow spans that count code points', () => {
    const response = '🌊🌊 is the Thames.';
    const [row] = read('data.jsonl', JSON.stringify({ prompt: 'p', response, spans: [{ start: 10, end: 16 }] })).rows;
    expect(blamed(row, 'p', response)).toEqual(['Thames']);
  });
});

describe('generated questions', () => {
  const { rows } = generatedDataset();

  it('are facts, and passages with and without the answer', () => {
    const passages = rows.filter(({ context }) => context);
    const answerable = passages.filter(({ context, answers }) => matchesAnswer(context, answers));
    expect(rows.length - passages.length).toBeGreaterThan(250);
    expect(answerable.length / passages.length).toBeGreaterThan(0.7);
    expect(passages.length - answerable.length).toBeGreaterThan(40);
    for (const { context, question } of passages) expect(question).toContain(context.split(' ')[0]);
  });

  it('come in many wordings, and split by group', () => {
    const forms = new Set(
      rows.map((row) =>
        promptOf(row, true)
          .replace(row.context, '')
          .replace(new RegExp(row.question.slice(0, -1), 'i'), ''),
      ),
    );
    expect(forms.size).toBeGreaterThanOrEqual(18);
    expect(new Set(rows.map((row) => `${row.group} ${splitOf(row)}`)).size).toBe(
      new Set(rows.map(({ group }) => group)).size,
    );
    expect(new Set(rows.map(splitOf)).size).toBe(3);
  });
});
