import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { afterAll } from 'vitest';
import { isNativeInstalled } from '../../src/engine/backend/tfjs/tfjs-node';
import { cachePath } from '../../src/platform/paths';
import { cachedModelPath, ENCODER, RERANKER } from '../../src/setup/pinned-models';

export const ROOT = resolve(__dirname, '../..');
export const fixture = (...parts) => join(ROOT, 'test', 'fixtures', ...parts);
export const tiny = (name) => fixture('models', name);
export const shared = (...parts) => join(ROOT, '..', 'shared', ...parts);

export const SMOLLM2 = cachedModelPath();
export const MINILM = cachedModelPath(ENCODER);
export const MS_MARCO = cachedModelPath(RERANKER);
export const LAB_SOFTMAX = join(ROOT, 'media', 'lab', 'softmax');
export const GPT2 = cachePath('models', 'openai-community', 'gpt2');
export const DISTILGPT2 = cachePath('models', 'distilbert', 'distilgpt2');
export const GEMMA = cachePath('models', 'gemma-3-270m-q4_k_m.gguf');

/** Whether a test has to be skipped for lack of a file. A full run fails instead, and any CI run must have ../shared. */
export function lacks(path) {
  const isRequired = process.env.HEADLIGHT_TEST_ALL || (process.env.CI === 'true' && path.startsWith(shared()));
  if (isRequired && !existsSync(path)) throw new Error(`${path} is missing.`);
  return !existsSync(path);
}

export const BACKENDS = ['wasm', 'native'] as const;

export function lacksBackend(backend) {
  const missing = backend === 'native' && !isNativeInstalled();
  if (missing && process.env.HEADLIGHT_TEST_ALL) throw new Error('The native backend is not installed.');
  return missing;
}

const scratchRoot = mkdtempSync(join(tmpdir(), 'headlight-test-'));
afterAll(() => rmSync(scratchRoot, { recursive: true, force: true }));

export const scratchFolder = () => mkdtempSync(join(scratchRoot, 'case-'));

export function scratchFile(name, content) {
  const path = join(scratchFolder(), name);
  writeFileSync(path, content);
  return path;
}

export function copyOf(path) {
  const copy = join(scratchFolder(), basename(path));
  cpSync(path, copy, { recursive: true });
  return copy;
}

export const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));

/** A copy of a tiny model folder with some keys of one JSON file replaced. */
export function tinyWith(name, changes, file = 'config.json') {
  const folder = copyOf(tiny(name));
  writeFileSync(join(folder, file), JSON.stringify({ ...readJson(join(folder, file)), ...changes }));
  return folder;
}
