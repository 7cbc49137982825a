// The npm package, installed outside the checkout as a user would: the command, the library and its types.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { after, test } from 'node:test';
import { pathToFileURL } from 'node:url';

const root = mkdtempSync(join(tmpdir(), 'headlight package '));
const MODEL = resolve('test/fixtures/models/llama.gguf');
after(() => rmSync(root, { recursive: true, force: true }));

/** Without the settings that the npm which runs these tests passes down, and with an empty cache of our own. */
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|config_(local_)?prefix)/.test(name)),
);
const node = (cwd, ...args) =>
  execFileSync(process.execPath, args, { cwd, encoding: 'utf8', env: { ...env, XDG_CACHE_HOME: join(root, 'cache') } });
const npm = (cwd, ...args) =>
  node(cwd, process.env.npm_execpath, ...args, '--loglevel=error', '--no-audit', '--no-fund');

function installed(name, source) {
  const folder = join(root, name);
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{ "private": true }');
  npm(folder, 'install', source);
  node(
    folder,
    process.env.npm_execpath,
    'exec',
    '--no',
    '--',
    'headlight',
    'analyze',
    '--model',
    MODEL,
    '--prompt',
    'Who?',
    '--out',
    'r.json',
    '--out',
    'r.html',
  );
  assert.equal(JSON.parse(readFileSync(join(folder, 'r.json'), 'utf8')).backend, 'wasm');
  return folder;
}

test("from a tarball, the command runs, and so does the manual's program, whose types are checked", () => {
  const folder = installed(
    'tarball',
    join(root, npm('.', 'pack', '--pack-destination', root).trim().split('\n').at(-1)),
  );
  const [, program] = /```ts\n(.*?)```/s.exec(readFileSync('docs/library.md', 'utf8'));
  const mistake =
    "// @ts-expect-error A sink rate is a number.\nexport const wrong = (own: import('headlight').Report): string => own.sinks.rate;";
  writeFileSync(
    join(folder, 'program.mts'),
    `${program.replace('await fetchModel()', JSON.stringify(MODEL))}\n${mistake}`,
  );
  node(
    folder,
    resolve('node_modules/typescript/bin/tsc'),
    '--strict',
    '--module',
    'nodenext',
    '--target',
    'es2022',
    'program.mts',
  );
  assert.match(node(folder, 'program.mjs'), /^sink rate [\d.]+\nrow sum 1\.00\nmean KL 0\.\d+/);
  assert.ok(existsSync(join(folder, 'report.html')));
  assert.throws(() => node(folder, '--eval', "try { require('headlight/dist/engine.js') } catch { process.exit(1) }"));
});

test('from a git URL, the command runs', { skip: !existsSync('.git') && 'needs a git checkout' }, () => {
  assert.ok(existsSync(join(installed('git', `git+${pathToFileURL('.').href}`), 'r.html')));
});
