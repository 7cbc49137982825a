import { parse } from 'csv-parse/sync';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { readReportFile } from '../../src/client/report-file';
import { reportSchema } from '../../src/protocol/report';
import { textOfRole } from '../../src/protocol/tokens';
import { headlight } from '../support/cli';
import {
  fixture,
  lacks,
  lacksBackend,
  readJson,
  ROOT,
  scratchFile,
  scratchFolder,
  shared,
  tiny,
} from '../support/files';
import { gap } from '../support/numbers';
import { reference } from '../support/parity';

const MODEL = ['--model', tiny('llama.gguf')];

function analyze(args, env = {}) {
  const out = join(scratchFolder(), 'report.json');
  const result = headlight(['analyze', ...args, '--out', out], env);
  expect(result.status, result.stderr).toBe(0);
  return { ...result, report: readReportFile(out) };
}

describe('analyze', () => {
  const expected = reference('llama');
  const whole = [...MODEL, '--raw', '--prompt', expected.text, '--max-new-tokens', '0'];
  const logprobGap = ({ tokens }) =>
    gap(
      tokens.slice(1).map(({ logprob }) => logprob),
      expected.logprobs,
    );

  it.skipIf(lacksBackend('native'))("runs on tfjs-node, and keeps TensorFlow's chatter off the terminal", () => {
    const { report, stderr } = analyze([...whole, '--backend', 'native']);
    expect(report.backend).toBe('native');
    expect(logprobGap(report)).toBeLessThan(2e-3);
    expect(stderr).not.toMatch(/absl|oneDNN|TensorFlow/);
  });

  it.each([{ HEADLIGHT_FMA: '0' }, { HEADLIGHT_THREADS: '1' }, { HEADLIGHT_THREADS: '5' }])(
    'has the right numbers with %j',
    (env) => {
      expect(logprobGap(analyze([...whole, '--backend', 'wasm'], env).report)).toBeLessThan(2e-3);
    },
  );

  it('uses wasm where there is no native engine', () => {
    expect(analyze(whole, { XDG_CACHE_HOME: scratchFolder() }).report.backend).toBe('wasm');
  });

  it('decodes a prompt file, turns CRLF into LF and trims nothing', () => {
    const file = scratchFile('prompt.txt', Buffer.from('\ufeff café\r\n🌊\r\n', 'utf16le'));
    expect(analyze([...MODEL, '--raw', '--prompt-file', file, '--max-new-tokens', '0']).report.text).toBe(
      ' café\n🌊\n',
    );
  });

  it('samples by seed', () => {
    const answer = (seed) =>
      textOfRole(
        analyze([...MODEL, '--prompt', 'Who?', '--temperature', '1', '--top-p', '0.9', '--seed', seed]).report,
        'response',
      );
    expect(answer('1')).toBe(answer('1'));
    expect(answer('1')).not.toBe(answer('2'));
  });

  it('writes every format, with text that stays text', () => {
    const folder = scratchFolder();
    const outs = ['json', 'html', 'md', 'csv', 'safetensors'].flatMap((ending) => [
      '--out',
      join(folder, 'new', `run.${ending}`),
    ]);
    const response = '=1+1 </script><b> [x](command:y) ``` \x1b[2J';
    const { stdout, status } = headlight(['analyze', ...MODEL, '--prompt', 'Who?', '--response', response, ...outs]);
    const read = (ending) => readFileSync(join(folder, 'new', `run.${ending}`), 'utf8');
    expect(status).toBe(0);
    expect(stdout).toContain('\\u001b[2J');
    expect(read('html').match(/<\/script>/g)).toHaveLength(2);
    expect(read('md')).toContain(`${response}\n\`\`\`\`\n`);
    expect(read('md').split('````').at(-1)).not.toMatch(/[^\\][<[]/);
    const rows = parse(read('csv'), { bom: true, columns: true });
    expect(rows).toHaveLength(JSON.parse(read('json')).tokens.length);
    expect(rows.find(({ role }) => role === 'response').text).toBe("'=");
    expect(analyze(['--trace', join(folder, 'new', 'run.safetensors')]).report.text).toBe(
      JSON.parse(read('json')).text,
    );
  });

  it('gives corpus figures for a file of prompts', () => {
    const out = join(scratchFolder(), 'corpus.json');
    const { stdout } = headlight([
      'analyze',
      ...MODEL,
      '--prompts',
      scratchFile('texts.csv', 'Text\nOne lamp\n"Two, lamps"\n'),
      '--out',
      out,
    ]);
    expect(stdout).toMatch(/Sink % \(0.3\).*Kurtosis.*Sparsity/);
    expect(readJson(out).texts.map(({ id }) => id)).toEqual(['1', '2']);
  });
});

describe('tokenize', () => {
  const vocabulary = shared('formats', 'vocab', 'ggml-vocab-llama-spm.gguf');

  it('prints ids', () => {
    const { text, ids } = reference('llama');
    const { stdout } = headlight([
      'tokenize',
      '--model',
      fixture('models', 'llama'),
      '--prompt-file',
      scratchFile('p.txt', text),
      '--no-special',
      '--json',
    ]);
    expect(JSON.parse(stdout)).toEqual([...ids]);
  });

  it.skipIf(lacks(vocabulary))('adds BOS unless told not to, also for a vocabulary alone', () => {
    const ids = (...more) =>
      JSON.parse(headlight(['tokenize', '--model', vocabulary, '--prompt', 'Hello', '--json', ...more]).stdout);
    expect([ids(), ids('--no-special')]).toEqual([[1, 15043], [15043]]);
  });
});

it('detector eval writes scores by row and figures by detector', () => {
  const data = scratchFile(
    'rows.csv',
    `id,prompt,response,label\n${[0, 1, 2, 3].map((i) => `r${i},Why ${i}?,${'No. '.repeat(i + 1)},${i >> 1}\n`).join('')}`,
  );
  const out = join(scratchFolder(), 'eval.json');
  expect(
    headlight(['detector', 'eval', ...MODEL, '--data', data, '--cache', scratchFolder(), '--out', out]).status,
  ).toBe(0);
  const { detectors, rows } = readJson(out);
  expect(detectors.length.answerAuroc).toBe(1);
  expect(rows[3]).toMatchObject({ id: 'r3', scores: { default: expect.any(Number), logprob: expect.any(Number) } });
});

describe("a fault in the user's input", () => {
  const empty = { XDG_CACHE_HOME: scratchFolder(), PATH: '' };

  it.each([
    [['analyze', ...MODEL], /Give the text/],
    [['analyze', ...MODEL, '--prompt', 'a', '--prompt-file', 'b'], /cannot be used with/],
    [['analyze', ...MODEL, '--prompt', 'a', '--max-new-tokens', 'many'], /not a number/],
    [['analyze', ...MODEL, '--prompt', 'a', '--response', 'b', '--max-new-tokens', '3'], /cannot be used with/],
    [['analyze', ...MODEL, '--promt', 'a'], /unknown option '--promt'/],
    [['analyze', ...MODEL, '--prompt-file', 'absent.txt'], /absent.txt: no such file/],
    [['analyze', ...MODEL, '--prompt', 'a', '--out', 'report.pdf'], /must end in .html/],
    [['analyze', ...MODEL, '--prompt', 'a', '--out', join(tiny('llama.gguf'), 'r.json')], /is not a folder/],
    [['analyze', '--model', fixture('vocabulary.gguf'), '--prompt', 'a'], /only a vocabulary/],
    [['analyze', ...MODEL, '--prompt', 'a', '--backend', 'native'], /native backend is not installed/],
    [['analyze', '--prompt', 'a'], /from the hub \(HF_HUB_OFFLINE is set\).*--model PATH/],
    [['detector', 'train', ...MODEL, '--shard', '3/2'], /i from 1 to n/],
  ])('%j exits with 2 and one line', (args, message) => {
    const { status, stderr, stdout } = headlight(args, empty);
    expect([status, stdout]).toEqual([2, '']);
    expect(stderr.trimEnd().split('\n')).toEqual([expect.stringMatching(message)]);
    expect(existsSync('report.pdf')).toBe(false);
  });
});

describe('report files', () => {
  it('have the published schema', async () => {
    await expect(`${JSON.stringify(z.toJSONSchema(reportSchema, { io: 'input' }), null, 2)}\n`).toMatchFileSnapshot(
      join(ROOT, 'docs', 'report.schema.json'),
    );
  });

  it('are refused when newer, foreign or inconsistent', () => {
    const { report } = analyze([...MODEL, '--prompt', 'Who?', '--max-new-tokens', '2']);
    const open = (changes) => () => readReportFile(scratchFile('r.json', JSON.stringify({ ...report, ...changes })));
    expect(open({ version: 2 })).toThrow(/report of version 2/);
    expect(open({ format: 'other' })).toThrow(/not a Headlight report/);
    expect(open({ text: 7 })).toThrow(/damaged: text/);
    expect(open({ tokens: report.tokens.slice(1) })).toThrow(/do not match/);
  });
});
