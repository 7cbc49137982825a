import { parse } from 'csv-parse/sync';
import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { markedSpans } from '../../src/protocol/verdicts';
import { headlight } from '../support/cli';
import { readJson, scratchFile, scratchFolder, tiny } from '../support/files';

const MODEL = ['--model', tiny('llama'), '--backend', 'wasm'];
const MARKUP = '<img src=x onerror=alert(1)>';
const CHAT = ['Who lit it?', 'The keeper.', 'When?', '🌊 At seven.'].map((content, at) => ({
  role: at % 2 ? 'assistant' : 'user',
  content,
}));
const LINES = [
  JSON.stringify({
    id: 'rag',
    question: 'Who lit it?',
    contexts: ['The keeper lit the lamp.'],
    answer: ' Odalys did.',
  }),
  '{"id": "torn", ',
  JSON.stringify({ id: 'chat', messages: CHAT }),
  JSON.stringify({ id: 'unanswered', messages: CHAT.slice(0, 3) }),
  JSON.stringify({ id: MARKUP, question: MARKUP, contexts: [], answer: `=1+1 ${MARKUP}` }),
];
const jsonLines = (path) => readFileSync(path, 'utf8').split('\n').filter(Boolean).map(JSON.parse);

function check(data, args = [], cache = scratchFolder()) {
  const [csv, jsonl, html] = ['csv', 'jsonl', 'html'].map((ending) => join(scratchFolder(), `out.${ending}`));
  const outs = [csv, jsonl, html].flatMap((path) => ['--out', path]);
  const result = headlight(['check', ...MODEL, '--data', data, '--cache', cache, '--threshold', '0', ...outs, ...args]);
  return { ...result, csv, html, rows: existsSync(jsonl) ? jsonLines(jsonl) : undefined };
}

describe('check', () => {
  const [data, cache] = [scratchFile('log.jsonl', `${LINES.join('\n')}\n`), scratchFolder()];
  let whole;
  beforeAll(() => void (whole = check(data, [], cache)));

  it('gives every row a line, and says which it could not score and which column was what', () => {
    expect(whole.status, whole.stderr).toBe(0);
    expect(whole.rows.map(({ id, risk }) => [id, risk !== null])).toEqual([
      ['rag', true],
      ['', false],
      ['chat', true],
      ['unanswered', false],
      [MARKUP, true],
    ]);
    expect([whole.rows[1].error, whole.rows[3].error]).toEqual([
      expect.stringContaining('line 2'),
      expect.stringContaining('no answer'),
    ]);
    expect(whole.stderr).toContain('context from "contexts"');
    expect(whole.stdout).toContain('2 rows could not be scored');
  });

  it('scores a row as analyze --messages does, with spans in code points of the answer', () => {
    const out = join(scratchFolder(), 'run.json');
    const { status, stderr } = headlight([
      'analyze',
      ...MODEL,
      '--messages',
      scratchFile('chat.json', JSON.stringify(CHAT)),
      '--out',
      out,
    ]);
    expect(status, stderr).toBe(0);
    const [report, row] = [readJson(out), whole.rows[2]];
    expect(row.risk).toBeCloseTo(report.risk.answer, 3);
    expect(row.verdict).toBe(report.risk.verdict);
    expect(row.spans.map(({ start, end }) => [...row.response].slice(start, end).join(''))).toEqual(
      markedSpans(report, 0).map(({ text }) => text),
    );
    expect(whole.rows[0].spans[0]).toMatchObject({ start: 1, end: 7, text: 'Odalys' });
  });

  it('keeps text as text, and sorts its page by risk', () => {
    const table = parse(readFileSync(whole.csv), { columns: true, bom: true });
    expect(table.map(({ risk }) => risk)).toEqual(whole.rows.map(({ risk }) => String(risk ?? '')));
    expect(table[4].response).toBe(`'=1+1 ${MARKUP}`);
    const page = readFileSync(whole.html, 'utf8');
    expect(page).not.toContain('<img');
    const order = whole.rows.toSorted((a, b) => (b.risk ?? -1) - (a.risk ?? -1)).map(({ row }) => row);
    expect([...page.matchAll(/row (\d+)<\/span>/g)].map(([, row]) => Number(row))).toEqual(order);
  });

  it('fails only above the limit, and writes its files either way', () => {
    const highest = Math.max(...whole.rows.map(({ risk }) => risk ?? 0));
    const [above, at] = [highest - 1e-4, highest].map((limit) => check(data, ['--fail-above', String(limit)], cache));
    expect([above.status, at.status]).toEqual([1, 0]);
    expect(above.rows).toEqual(whole.rows);
  });

  it('shards, and then computes only the rows that are new', () => {
    const [copy, own] = [scratchFile('log.jsonl', readFileSync(data)), scratchFolder()];
    const shards = ['1/2', '2/2'].map((shard) => check(copy, ['--shard', shard], own));
    // The second shard has only the two bad rows.
    expect([shards[0].rows.map(({ row }) => row), shards[1].rows.map(({ row }) => row)]).toEqual([
      [1, 3, 5],
      [2, 4],
    ]);
    appendFileSync(copy, `${JSON.stringify({ question: 'Where?', answer: 'In Oslo.' })}\n`);
    const merged = check(copy, [], own);
    expect(merged.stderr).toContain('scores of 3 rows from the cache');
    expect(merged.rows).toHaveLength(6);
    expect(merged.rows.slice(0, 5)).toEqual(whole.rows);
  });

  it.each([
    ['question,reply_text_x\nWho?,She.\n', [], '--column response=NAME'],
    ['question,answer\n', [], 'no rows'],
    ['question,answer\nWho?,She.\n', ['--column', 'response=missing'], 'no column "missing"'],
    ['question,answer\nWho?,She.\n', ['--fail-above', '50'], 'from 0 to 1'],
  ])('refuses %j %j', (text, args, message) => {
    const { status, stderr, rows } = check(scratchFile('rows.csv', text), args);
    expect([status, rows]).toEqual([2, undefined]);
    expect(stderr).toContain(message);
  });
});
