// The npm scripts. Each installs and builds what it needs first, so that it works on a fresh clone.

import { spawnSync } from 'node:child_process';
import { existsSync, rmSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { writeExtensionPage } from './extension-page.mjs';

const SAMPLE_MODEL = 'openai-community/gpt2';
const SAMPLE_PROMPT = 'The novel Middlemarch was written by';
const SAMPLE_REPORT = 'out/sample-report.html';
const CARRIED_LLAMA = resolve('dist', 'llama');
const [task, ...given] = process.argv.slice(2);

// Scripts read the name of the tarball from the output of "npm pack".
const stdio = ['inherit', task === 'prepare' ? 2 : 'inherit', 'inherit'];
const succeeds = (...args) => spawnSync(process.execPath, args, { stdio }).status === 0;

function run(...args) {
  if (!succeeds(...args)) process.exit(1);
}

function installPackages() {
  const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  // npm writes this file at the end of every install.
  const isCurrent = modified('node_modules/.package-lock.json') >= modified('package-lock.json');
  // "prepare" also runs inside an install, which must not be disturbed.
  if (existsSync('node_modules/esbuild') && (isCurrent || task === 'prepare')) return;
  if (!process.env.npm_execpath) throw new Error('Run this through npm, as in "npm start".');
  // No package that we use needs its install script. An npm that called us passes its own flags down.
  run(
    process.env.npm_execpath,
    'ci',
    '--ignore-scripts',
    '--include=dev',
    ...['--no-global', '--no-dry-run', '--prefix=.'],
    '--no-audit',
    '--no-fund',
    '--loglevel=error',
  );
}

function tryNative() {
  if (process.env.HEADLIGHT_NATIVE === '0') return;
  if (!succeeds('dist/cli.js', 'install', 'native')) console.error('Going on with the wasm backend.');
}

/** With a `platform` such as linux-x64, the .vsix is for that one alone and carries its llama.cpp. */
function packageExtension(platform) {
  const flags = ['--no-dependencies', '--allow-missing-repository', '--readme-path', writeExtensionPage()];
  const vsce = (...more) => run('node_modules/@vscode/vsce/vsce', 'package', ...flags, ...more);
  if (!platform) return vsce('--out', 'headlight.vsix');
  process.once('exit', removeCarriedLlama);
  run('dist/cli.js', 'install', 'llama', '--platform', platform, '--folder', CARRIED_LLAMA);
  vsce('--target', platform, '--out', `headlight-${platform}.vsix`);
  removeCarriedLlama();
}

function removeCarriedLlama() {
  rmSync(CARRIED_LLAMA, { recursive: true, force: true });
}

function fetchTestModels() {
  process.env.HF_HUB_OFFLINE ??= '1';
  if (!succeeds('scripts/run-typescript.mjs', 'scripts/fetch-test-models.ts'))
    console.error('Going on without the default model and the sentence encoder. Tests that need them will be skipped.');
}

function prepareTests() {
  tryNative();
  fetchTestModels();
  if (!succeeds('dist/cli.js', 'install', 'llama')) console.error('The tests that need llama.cpp will be skipped.');
}

const TASKS = {
  build: () => undefined,
  prepare: () => run('node_modules/typescript/bin/tsc', '--project', 'tsconfig.library.json'),
  package: () => (given.length > 0 ? given : [undefined]).forEach((platform) => packageExtension(platform)),
  start() {
    tryNative();
    run(
      'dist/cli.js',
      'analyze',
      '--model',
      SAMPLE_MODEL,
      '--prompt',
      SAMPLE_PROMPT,
      '--max-new-tokens',
      '24',
      '--out',
      SAMPLE_REPORT,
      ...given,
    );
  },
  test() {
    prepareTests();
    run('node_modules/vitest/vitest.mjs', 'run', ...given);
  },
  'test-vscode'() {
    prepareTests();
    packageExtension();
    run(
      '--test',
      '--test-concurrency=1',
      '--test-reporter=spec',
      'test/vscode/suite.test.mjs',
      'test/vscode/installed.test.mjs',
      'test/vscode/why.test.mjs',
    );
  },
  'test-package': () => run('--test', '--test-reporter=spec', 'test/release/package.test.mjs'),
  'test-platforms'() {
    for (const platform of ['win32-x64', 'linux-arm64']) packageExtension(platform);
    run('--test', '--test-reporter=spec', 'test/release/platforms.test.mjs');
  },
  lint() {
    run('node_modules/typescript/bin/tsc');
    run('node_modules/eslint/bin/eslint.js', '.');
    run('node_modules/prettier/bin/prettier.cjs', '--check', '--log-level=warn', '.');
  },
  bench() {
    tryNative();
    succeeds('dist/cli.js', 'install', 'llama');
    fetchTestModels();
    run('scripts/run-typescript.mjs', 'bench/main.ts', ...given);
  },
  experiment() {
    tryNative();
    fetchTestModels();
    run('scripts/run-typescript.mjs', 'bench/experiments/main.ts', ...given);
  },
  screenshots() {
    fetchTestModels();
    packageExtension();
    run('scripts/screenshots.mjs', ...given);
  },
};

installPackages();
removeCarriedLlama();
run('scripts/build.mjs');
TASKS[task]();
