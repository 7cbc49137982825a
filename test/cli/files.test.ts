import { parse } from 'csv-parse/sync';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { headlight } from '../support/cli';
import { lacks, readJson, ROOT, scratchFile, scratchFolder, SMOLLM2, tiny } from '../support/files';
import { addToOllama } from '../support/model-files';

it('a closed pipe does not lose --out', async () => {
  const out = join(scratchFolder(), 'run.json');
  const args = ['analyze', '--model', tiny('llama'), '--prompt', 'Who?', '--out', out];
  const child = spawn(process.execPath, [join(ROOT, 'dist', 'cli.js'), ...args]);
  for (const pipe of [child.stdout, child.stderr]) pipe.destroy();
  expect((await once(child, 'exit'))[0]).toBe(0);
  expect(readJson(out).text).toContain('Who?');
});

it('takes an Ollama name for a model, and a prompt in Windows-1252 with a warning', () => {
  const [store, prompt] = [scratchFolder(), scratchFile('prompt.txt', Buffer.from('caf\xe9', 'latin1'))];
  addToOllama(store, 'toy', { model: readFileSync(tiny('llama.gguf')) });
  const out = join(store, 'run.json');
  const args = ['analyze', '--model', 'toy', '--prompt-file', prompt, '--max-new-tokens', '0', '--out', out];
  expect(headlight(args, { OLLAMA_MODELS: store }).stderr).toContain('Windows-1252');
  expect(readJson(out)).toMatchObject({ model: { name: 'toy:latest' }, text: expect.stringContaining('café') });
});

it.skipIf(lacks(SMOLLM2))("the tokens CSV keeps a token's log-probability apart from the detector of that name", () => {
  const [csv, json] = ['csv', 'json'].map((ending) => join(scratchFolder(), `run.${ending}`));
  headlight(['analyze', '--prompt', 'Where is Oslo?', '--response', 'In Peru.', '--out', csv, '--out', json]);
  const [header] = parse(readFileSync(csv), { bom: true });
  expect(new Set(header).size).toBe(header.length);
  const [row, token] = [parse(readFileSync(csv), { bom: true, columns: true }).at(-2), readJson(json).tokens.at(-2)];
  expect([row.logprob, row.entropy, row.logprob_score].map(Number)).toEqual([
    token.logprob,
    token.entropy,
    token.scores.logprob,
  ]);
});
