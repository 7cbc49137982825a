import fc from 'fast-check';
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { fullPrompt, readExamples } from '../../src/engine/formats/data/examples';
import { recordEntries } from '../../src/engine/formats/records';
import { readDataset } from '../../src/engine/training/data/dataset';
import { readTextFile } from '../../src/platform/text-file';
import { fixture, readJson, scratchFile } from '../support/files';

const lines = (...records) => records.map((record) => JSON.stringify(record)).join('\n');
const entriesOf = (name, content) => [...recordEntries(scratchFile(name, content), ['question'])];
const fieldsOf = (name, content) => entriesOf(name, content).map((entry) => entry.fields ?? entry);
const csv = (rows) => rows.map((cells) => cells.map((cell) => `"${cell.replaceAll('"', '""')}"`).join()).join('\r\n');

describe('records', () => {
  const rows = [
    { question: 'a "]}\\', answers: ['x'] },
    { question: 'b', answers: ['y', 'z'] },
  ];
  const columns = { question: rows.map((row) => row.question), answers: rows.map((row) => row.answers) };

  it.each(
    Object.entries({
      'a list': rows,
      'a wrapper': { version: 1, data: rows, note: 'after' },
      'a wrapper of any name': { 'my set': rows },
      "the hub viewer's rows": {
        features: [{ name: 'question' }],
        rows: rows.map((row, row_idx) => ({ row_idx, row })),
      },
      columns,
      "pandas's columns": { question: { ...columns.question }, answers: { ...columns.answers } },
      "pandas's split": { columns: ['question', 'answers'], index: [0, 1], data: rows.map(Object.values) },
      'records by id': { q1: rows[0], q2: rows[1] },
      "SQuAD's nesting": { data: [{ title: 't', paragraphs: [{ context: 'c', qas: rows }] }] },
    }),
  )('come from JSON as %s', (_, document) => {
    for (const indent of [0, 2]) expect(fieldsOf('d.json', JSON.stringify(document, null, indent))).toMatchObject(rows);
  });

  it("may have Python's NaN for an empty cell", () => {
    expect(fieldsOf('d.jsonl', '{"question": "NaN \\" NaN", "label": NaN}')).toEqual([
      { question: 'NaN " NaN', label: null },
    ]);
  });

  it('come from one object, and from several that are indented', () => {
    expect(fieldsOf('d.ndjson', lines(rows[0]))).toEqual([rows[0]]);
    expect(fieldsOf('d.json', rows.map((row) => JSON.stringify(row, null, 1)).join('\n'))).toEqual(rows);
  });

  it.each(['snappy', 'zstd', 'gzip', 'brotli'])('come from Parquet with %s as pyarrow wrote them', (codec) => {
    const read = [...recordEntries(fixture('data', `${codec}.parquet`), [])].map(({ fields }) => fields);
    expect(JSON.parse(JSON.stringify(read, (_, value) => value ?? null))).toEqual(
      readJson(fixture('data', 'rows.json')),
    );
  });

  it('survive any text, wherever the pieces of a large file end', () => {
    const cell = fc.string({
      unit: fc.constantFrom('a', '"', '\\', ',', '\n', ' ', '}', '[', 'é', '🌊'),
      maxLength: 9,
    });
    fc.assert(
      fc.property(fc.array(cell, { minLength: 2 }), fc.nat(60), (cells, shift) => {
        const records = ['x'.repeat(65_480 + shift), ...cells].map((note) => ({ question: 'q', note }));
        expect(fieldsOf('d.json', JSON.stringify({ data: records }))).toEqual(records);
        expect(fieldsOf('d.jsonl', lines(...records))).toEqual(records);
        expect(fieldsOf('d.csv', csv([['question', 'note'], ...records.map(Object.values)]))).toEqual(records);
      }),
      { numRuns: 20 },
    );
  });

  it.each([
    ['d.jsonl', '{"question": oops\n{"question":"b"}\n', 'line 1'],
    ['d.json', '[{"question": oops}, {"question":"b"}]', 'row 1'],
    ['d.csv', 'question\n"a\nb\n', 'line 2'],
  ])('go on after a bad one in %s', (name, content, place) => {
    expect(fieldsOf(name, content)).toEqual([{ place, problem: expect.any(String) }, { question: 'b' }]);
  });

  it('say where a list was cut short, and name what is not data', () => {
    expect(entriesOf('d.json', '[{"question":"a"},')).toMatchObject([{ fields: {} }, { problem: 'not a JSON object' }]);
    expect(() => entriesOf('d.xlsx', 'PK\x03\x04')).toThrow(/Save the sheet as CSV/);
    expect(() => entriesOf('d.parquet', readFileSync(fixture('data', 'gzip.parquet')).subarray(0, 900))).toThrow(
      /as Parquet/,
    );
  });

  it('are streamed: the first arrive before a fault far down the file is met', () => {
    const path = scratchFile('d.json', `[${'{"question":"a"},'.repeat(200_000)}\0]`);
    const [first] = recordEntries(path, ['question']);
    expect(first.fields).toEqual({ question: 'a' });
  });
});

describe('encodings', () => {
  const read = (bytes) => {
    const warnings = [];
    return [
      readTextFile(scratchFile('t.txt', Buffer.from(bytes, 'latin1')), undefined, (w) => warnings.push(w)),
      warnings,
    ];
  };

  it('fall back on Windows-1252, with a warning', () => {
    expect(read('\x93Caf\xe9\x94 \x805')).toEqual(['“Café” €5', [expect.stringContaining('Windows-1252')]]);
    expect(read('caf\xe9')[0]).toBe('café');
    expect(read('\xef\xbf\xbd')).toEqual(['\ufffd', []]);
  });

  it('are not guessed for damaged UTF-8, nor for another script', () => {
    expect(() => read('caf\xc3\xa9 d\xc3\xa9j\xc3\xa0\n\xe9')).toThrow(/not valid UTF-8 \(line 2\)/);
    expect(() => read('\xcf\xf0\xe8\xe2\xe5\xf2')).toThrow(/name its encoding/);
    expect(() => read('caf\xa8\xa6 \xb6\xcd\xb4\xf6\xb7\xac')).toThrow(/name its encoding/);
  });
});

describe('layouts', () => {
  const [context, question, right, wrong] = ['The mill opened in 1900.', 'When?', 'In 1900.', 'In 1850.'];
  const prompt = `${context}\n\n${question}`;
  const marked = [{ start: 3, end: 7, text: '1850' }];
  function read(records, options = {}, name = 'd.jsonl') {
    const [warnings, descriptions] = [[], []];
    const path = scratchFile(name, typeof records === 'string' ? records : lines(...records));
    const hooks = { warn: (text) => warnings.push(text), describe: (text) => descriptions.push(text) };
    return { examples: [...readExamples(path, { ...options, ...hooks })], warnings, descriptions };
  }

  it.each(
    Object.entries({
      HaluBench: { passage: context, question, answer: wrong, label: 'FAIL', source_ds: 'DROP' },
      'a labelled answer': { context, question, answer: wrong, label: 1 },
      'an answer marked incorrect': { context, question, answer: wrong, is_correct: false },
      'a passage beside a prompt': { prompt: question, context, response: wrong, label: 1 },
      'a passage inside its prompt': { prompt, context, response: wrong, label: 1 },
      'old Ragas': { question, contexts: [context], answer: wrong, ground_truth: right, label: 1 },
      'new Ragas': { user_input: question, retrieved_contexts: [context], response: wrong, reference: right, label: 1 },
      "a retriever's documents": { query: question, documents: [{ page_content: context }], output: wrong, label: 1 },
      "HaluEval's samples": { knowledge: context, question, answer: wrong, hallucination: 'yes' },
      "HaluEval's general": {
        ID: '1',
        user_query: prompt,
        chatgpt_response: wrong,
        hallucination: 'yes',
        hallucination_spans: ['a remark'],
      },
      LettuceDetect: { prompt, answer: wrong, labels: marked, split: 'test', task_type: 'QA' },
      'joined RAGTruth': { query: question, context, output: wrong, hallucination_labels: JSON.stringify(marked) },
    }),
  )('%s gives the passage, the response and its label', (_, record) => {
    const { examples, warnings } = read([record]);
    expect([examples.map(fullPrompt), warnings]).toEqual([[prompt], []]);
    expect(examples).toMatchObject([{ response: wrong, label: 1 }]);
  });

  it("HaluEval's pairs are two examples of one group", () => {
    const { examples } = read([
      { knowledge: context, question, right_answer: right, hallucinated_answer: wrong },
      { knowledge: context, dialogue_history: question, right_response: right, hallucinated_response: wrong },
      { document: context, right_summary: right, hallucinated_summary: wrong },
    ]);
    const pair = [right, wrong].map((response, label) => ({ response, label, context, group: context }));
    expect(examples).toMatchObject([...pair, ...pair, ...pair]);
    expect(new Set(examples.map(({ id }) => id)).size).toBe(6);
  });

  it("RAGTruth's two files are joined, whichever is named", () => {
    const path = scratchFile('response.jsonl', lines({ id: '9', source_id: '4', labels: marked, response: wrong }));
    expect(() => readDataset(path)).toThrow(/source_info.jsonl beside it/);
    const sources = join(dirname(path), 'source_info.jsonl');
    writeFileSync(
      sources,
      lines({ source_id: '4', source_info: { name: 'Mill' }, prompt: "Describe {'name': 'Mill'}" }),
    );
    for (const given of [path, sources])
      expect(readDataset(given).rows).toMatchObject([
        { id: '9', prompt: "Describe {'name': 'Mill'}", spans: [[3, 7]] },
      ]);
  });

  it("SQuAD's answers are gold, in each of their shapes", () => {
    const shapes = [
      { text: ['1900'], answer_start: [19] },
      [{ text: '1900' }],
      "{'text': array(['1900'], dtype=object)}",
      { text: [] },
    ];
    const { rows, warnings } = readDataset(
      scratchFile('d.jsonl', lines(...shapes.map((answers) => ({ context, question, answers })))),
    );
    expect(rows).toMatchObject(Array(3).fill({ kind: 'question', context, answers: ['1900'] }));
    expect(warnings).toEqual([expect.stringContaining('left out 1 question')]);
  });

  it('lists in CSV cells are read as pandas prints them', () => {
    const cells = [`['a\\nb', "it's"]`, `['a\\nb'\n "it's"]`, '[1] is a footnote'];
    const { examples } = read(csv([['question', 'contexts'], ...cells.map((cell) => ['q', cell])]), {}, 'd.csv');
    expect(examples.map((example) => example.context)).toEqual(["a\nb\n\nit's", "a\nb\n\nit's", cells[2]]);
  });

  it('a bare answer is gold, unless responses are what is wanted', () => {
    const record = { question, answer: right, label: 'history' };
    expect(read([record])).toMatchObject({
      examples: [{ answers: [right] }],
      warnings: [expect.stringContaining('"label"')],
    });
    expect(read([record], { answerIs: 'response' }).examples).toMatchObject([{ response: right, label: undefined }]);
  });

  it('conversations are passed on as they are', () => {
    const messages = [{ role: 'user', content: question }];
    const logged = { request: { messages }, response: { choices: [{ message: { content: right } }] } };
    expect(read([{ messages }, messages, logged]).examples).toMatchObject([
      { messages },
      { messages },
      { messages, response: right },
    ]);
  });

  it('a labelled exchange can be trained on, and a longer conversation is reported', () => {
    const messages = [
      { role: 'user', content: question },
      { role: 'assistant', content: [{ type: 'text', text: wrong }] },
    ];
    const path = scratchFile(
      'd.jsonl',
      lines({ messages, label: 1 }, { messages: [...messages, ...messages], label: 1 }),
    );
    expect(readDataset(path)).toMatchObject({
      rows: [{ prompt: question, response: wrong, label: 1 }],
      problems: [expect.stringContaining('line 2')],
    });
  });

  it('say which column was taken, warn of one that was not, and take overrides', () => {
    const record = { question, top_chunks: [context], Said: { Text: wrong }, verdict: 'fail' };
    const guessed = read([record, record]);
    expect(guessed.descriptions).toEqual(['d.jsonl: question from "question".']);
    expect(guessed.warnings.join()).toMatch(
      /^[^:]*:[^:]*--column context=top_chunks[^:]*:[^:]*--column label=verdict.$/,
    );
    const told = read([record], { columns: ['context=top_chunks', 'response=said.text', 'label=Verdict'] });
    expect(told).toMatchObject({ examples: [{ context, response: wrong, label: 1 }], warnings: [] });
    expect(read([{ question, context }], { columns: ['context='] }).examples[0].context).toBeUndefined();
    expect(() => read([record], { columns: ['context=chunks'] })).toThrow(
      /no column "chunks". It has question, top_chunks/,
    );
    expect(() => read([record], { columns: ['text=a'] })).toThrow(/ROLE=NAME/);
  });
});
