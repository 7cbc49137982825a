// The commands that add a section to a report, and those that train something other than a detector.

import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { readLabFile, readReportFile } from '../../src/client/report-file';
import { sum } from '../../src/engine/core/numbers';
import { headlight } from '../support/cli';
import { readJson, scratchFile, scratchFolder, tiny } from '../support/files';

const ASK = ['--model', tiny('llama'), '--prompt', 'Who lit the lamp?'];
const ENCODER = ['--encoder', tiny('bert-nli')];

/** Runs a command with a JSON and a Markdown file to write. */
function run(...args) {
  const [json, md] = ['out.json', 'out.md'].map((name) => join(scratchFolder(), name));
  const { status, stdout, stderr } = headlight([...args, '--out', json, '--out', md]);
  expect(status, stderr).toBe(0);
  return { stdout, json, markdown: readFileSync(md, 'utf8') };
}

describe('a command with a section', () => {
  it('analyze swaps the attention, and compares swaps', () => {
    const given = ['analyze', ...ASK, '--response', 'The keeper.'];
    const swapped = readReportFile(run(...given, '--attention', 'sparsemax', '--layers', '1').json);
    expect(swapped.attention.mechanisms.map(({ name }) => name)).toEqual(['softmax', 'entmax']);
    const { json, stdout, markdown } = run(...given, '--compare-attention', '--layers', '1');
    const row = readReportFile(json).swaps.rows.find(({ name }) => name === 'sparsemax');
    expect(row.sinkRate).toBe(swapped.sinks.rate);
    for (const text of [stdout, markdown]) expect(text).toMatch(/not a mechanism's merit/);
  });

  it('meanings gives probabilities that add up, the same for the same seed', () => {
    const draw = () => run('meanings', ...ASK, ...ENCODER, '--samples', '5', '--max-new-tokens', '4', '--steered');
    const { json, markdown } = draw();
    const { meanings } = readJson(json);
    expect(sum(meanings.map(({ probability }) => probability))).toBeCloseTo(1, 4);
    expect(meanings.flatMap(({ samples }) => samples)).toHaveLength(5);
    expect(readJson(draw().json)).toEqual(readJson(json));
    expect(markdown).toContain('Semantic entropy');
  });

  it('guard gives a reason for all that it rejects', () => {
    const { json, stdout } = run('guard', ...ASK, '--judge', 'string', '--max-new-tokens', '8');
    const { sentences, detector } = readReportFile(json).guard;
    expect([detector, sentences.length > 0]).toEqual(['resampling', true]);
    for (const { verdict, reasons } of sentences) expect(reasons.length > 0).toBe(verdict.startsWith('re'));
    expect(stdout).toContain('Checked by resampling');
  });

  it('fragile and evidence read a context from a file as people save it', () => {
    const context = scratchFile(
      'source.txt',
      Buffer.from('\ufeffThe ferry was late.\r\nThe keeper lit it.\r\n', 'utf16le'),
    );
    const given = [...ASK, ...ENCODER, '--context-file', context, '--response', 'The keeper.'];
    expect(readReportFile(run('fragile', ...given).json).fragility.hasContext).toBe(true);
    const { text, evidence } = readReportFile(run('evidence', ...given).json);
    expect(evidence.passages.map(({ start, end }) => text.slice(start, end))).toEqual([
      'The ferry was late.',
      'The keeper lit it.',
    ]);
  });

  it('compare finds no damage in a model itself, and some at 2 bits', () => {
    expect(readJson(run('compare', ...ASK, '--against', tiny('llama')).json)).toMatchObject({
      meanKl: 0,
      agreement: 1,
    });
    const { json, markdown } = run('compare', ...ASK, '--bits', '2');
    expect(readJson(json).meanKl).toBeGreaterThan(0.01);
    expect(markdown).toContain('Bits per byte');
  });
});

it('lab trains models that analyze opens', () => {
  const folder = scratchFolder();
  const sizes = ['--width', '16', '--steps', '5', '--seeds', '1', '--rate', '0.01', '--batch', '2'];
  const { markdown } = run('lab', '--folder', folder, '--attention', 'softmax', '--attention', 'softpick', ...sizes);
  expect(markdown).toMatch(/Softmax[^]*Softpick/);
  expect(readLabFile(join(folder, 'lab.json')).mechanisms).toHaveLength(2);
  expect(existsSync(join(folder, 'lab.html'))).toBe(true);
  const { json } = run('analyze', '--model', join(folder, 'softpick'), '--prompt', 'ab7c#', '--max-new-tokens', '1');
  expect(readReportFile(json).attention.mechanisms[0].name).toBe('softpick');
});

it.each([
  [['analyze', ...ASK, '--attention', 'differential'], /weights/],
  [['analyze', ...ASK, '--attention', 'softpick', '--layers', '9'], /layer/],
  [['meanings', ...ASK, ...ENCODER, '--samples', '0'], /samples/],
  [['meanings', ...ASK, '--judge', 'no-such-judge'], /no-such-judge/],
  [['gauge', ...ASK, ...ENCODER], /has no gauge/],
  [['evidence', ...ASK, ...ENCODER, '--response', 'A ship.'], /context/],
  [['compare', ...ASK], /--against/],
  [['compare', ...ASK, '--bits', '1'], /bits/],
  [['lab', '--recipe', 'pld'], /--text/],
  [['lab', '--folder', scratchFolder(), '--text', scratchFile('short.txt', 'Too short.')], /short|at least/],
  [['adapter', ...ASK.slice(0, 2), ...ENCODER, '--data', scratchFile('a.csv', 'prompt,answer\na,b\n')], /chosen/],
])('refuses in one line: %#', (args, cause) => {
  const { status, stderr } = headlight(args);
  expect([status, stderr.trim().split('\n').at(-1)]).toEqual([2, expect.stringMatching(cause)]);
});
