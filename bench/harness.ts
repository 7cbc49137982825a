// What the benchmark's scenarios share.

import { EngineClient, type CallOptions } from '../src/client/engine-client';
import { isNativeInstalled } from '../src/engine/backend/tfjs/tfjs-node';
import { median, range } from '../src/engine/core/numbers';
import { pick, seededRandom } from '../src/engine/core/random';
import { formatNumber } from '../src/protocol/format';
import type { Analysis, AnalyzeRequest } from '../src/protocol/messages';
import type { BackendName } from '../src/protocol/report';
import { cachedModelPath } from '../src/setup/pinned-models';

export const MODEL = cachedModelPath();
export const BACKENDS: BackendName[] = isNativeInstalled() ? ['native', 'wasm'] : ['wasm'];

export type Scenario = () => Promise<void>;

const SUBJECTS = [
  'The keeper',
  'Her brother',
  'The harbour master',
  'A pilot',
  'The cook',
  'An engineer',
  'The night watch',
];
const DEEDS = ['counted', 'painted', 'repaired', 'ordered', 'lost', 'weighed', 'sold', 'cleaned'];
const THINGS = ['lamps', 'ropes', 'barrels of oil', 'charts', 'brass bells', 'oars', 'sacks of flour'];
const TIMES = ['before dawn', 'during the gale', 'on market day', 'at low tide', 'after supper'];

export function sentences(count: number, seed: number): string {
  const random = seededRandom(seed);
  const sentence = (): string =>
    [
      pick(SUBJECTS, random),
      pick(DEEDS, random),
      2 + Math.floor(90 * random()),
      pick(THINGS, random),
      `${pick(TIMES, random)}.`,
    ].join(' ');
  return range(count).map(sentence).join(' ');
}

let texts = 0;

/** A new text of exactly this many tokens. It starts unlike the one before, so nothing of that can be reused. */
export async function textOf(tokens: number): Promise<{ prompt: string; ids: number[] }> {
  const text = `${++texts % 10}. ${sentences(Math.ceil(tokens / 7), texts)}`;
  const { ids, pieces } = await withEngine('wasm', (engine) =>
    engine.call('tokenize', { model: MODEL, text, special: false }),
  );
  return { prompt: pieces.slice(0, tokens).join(''), ids: ids.slice(0, tokens) };
}

export async function withEngine<T>(backend: BackendName, use: (engine: EngineClient) => Promise<T>): Promise<T> {
  const engine = new EngineClient(backend);
  try {
    return await use(engine);
  } finally {
    await engine.close();
  }
}

export function analyze(
  engine: EngineClient,
  request: Partial<AnalyzeRequest>,
  options?: CallOptions,
): Promise<Analysis> {
  return engine.call('analyze', { model: MODEL, prompt: '', raw: true, maxNewTokens: 0, ...request }, options);
}

/** An engine that has loaded the model and compiled its hot code. */
export async function warmEngine(backend: BackendName): Promise<EngineClient> {
  const engine = new EngineClient(backend);
  await analyze(engine, { prompt: sentences(8, 0), maxNewTokens: 16 });
  return engine;
}

export async function seconds(work: () => Promise<unknown>): Promise<number> {
  const started = performance.now();
  await work();
  return (performance.now() - started) / 1000;
}

export async function peakBytes(engine: EngineClient): Promise<number> {
  return (await engine.call('status', null)).peakResidentBytes;
}

/** The median, and the range in brackets. */
export function spread(values: number[], unit: string, scale = 1): string {
  const [middle, least, most] = [median(values), Math.min(...values), Math.max(...values)].map((value) =>
    formatNumber(scale * value),
  );
  return `${middle} ${unit} (${least} to ${most})`;
}

export function ratio(slow: number[], fast: number[]): string {
  return `${(median(slow) / median(fast)).toFixed(2)}x`;
}

export function gigabytes(bytes: number): string {
  return `${(bytes / 1e9).toFixed(2)} GB`;
}

export function row(name: string, ...cells: string[]): void {
  console.log(`  ${name.padEnd(16)}${cells.join('; ')}`);
}
