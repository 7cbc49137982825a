import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';
import floors from './scripts/eslint-floors.mjs';

const ASSEMBLY = 'src/engine/backend/wasm/assembly/**';
const FOLDERS = [
  'protocol',
  'presentation',
  'platform',
  'setup',
  'client',
  'engine',
  'cli',
  'library',
  'extension',
  'webview',
];
const PACKAGES = { vscode: ['vscode'], tfjs: ['@tensorflow/*', 'ml-matrix'], node: ['node:*'], d3: ['d3'] };

/** From the top. A folder of the engine imports only from floors below its own, and nothing that `never` lists for it. */
const ENGINE = {
  root: 'src/engine',
  floors: [
    ['process.ts'],
    ['engine.ts'],
    ['method-handlers.ts'],
    ['handlers.ts', 'training'],
    ['interpret'],
    ['analysis', 'compare', 'uncertainty', 'grounding'],
    ['inference', 'diagnostics', 'detectors'],
    ['llama'],
    ['trace'],
    ['model'],
    ['transformer'],
    ['learning'],
    ['backend', 'text'],
    ['formats'],
    ['core'],
  ],
  never: { diagnostics: ['llama'], detectors: ['llama'], transformer: ['formats', 'text'], 'process.ts': ['training'] },
};

/** What a folder of src/ may import, besides itself: folders, and the packages named above. */
function boundary(folder, ...allowed) {
  const others = FOLDERS.filter((name) => name !== folder.split('/')[0] && !allowed.includes(name));
  const packages = Object.entries(PACKAGES).flatMap(([name, patterns]) => (allowed.includes(name) ? [] : patterns));
  const message = `src/${folder} may import only: ${allowed.join(', ') || 'itself'}. See docs/architecture.md.`;
  const dom = folder === 'webview' ? ['process', 'Buffer', 'require'] : ['window', 'document'];
  return {
    files: [`src/${folder}/**`],
    rules: {
      'no-restricted-imports': [
        'error',
        {
          patterns: [
            { regex: `^(\\.\\./)+(${others.join('|')})/`, message },
            { group: packages, message },
          ],
        },
      ],
      'no-restricted-globals': ['error', ...dom],
    },
  };
}

export default defineConfig(
  { ignores: ['dist', 'out'] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: { '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }] },
  },
  {
    files: ['src/**/*.ts', 'bench/**/*.ts'],
    ignores: [ASSEMBLY],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      'no-restricted-properties': [
        'error',
        ...['innerHTML', 'outerHTML', 'insertAdjacentHTML'].map((property) => ({
          property,
          message: "Users' text must stay text.",
        })),
      ],
    },
  },
  // AssemblyScript has 64-bit integers.
  { files: [ASSEMBLY], rules: { 'no-loss-of-precision': 'off' } },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  { files: ['src/**/*.ts'], plugins: { floors }, rules: { 'floors/no-cycle': 'error' } },
  { files: ['src/engine/**/*.ts'], rules: { 'floors/downward': ['error', ENGINE] } },
  boundary('protocol'),
  boundary('presentation', 'protocol'),
  boundary('platform', 'protocol', 'node'),
  boundary('setup', 'protocol', 'platform', 'node'),
  boundary('client', 'protocol', 'presentation', 'platform', 'node'),
  boundary('engine', 'protocol', 'platform', 'node', 'tfjs'),
  boundary('engine/transformer', 'protocol', 'tfjs'),
  boundary('cli', 'protocol', 'presentation', 'platform', 'setup', 'client', 'node'),
  boundary('library', 'protocol', 'setup', 'client'),
  boundary('extension', 'protocol', 'presentation', 'platform', 'setup', 'client', 'node', 'vscode'),
  boundary('webview', 'protocol', 'presentation', 'd3'),
);
