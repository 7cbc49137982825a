import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterEach, expect, it, vi } from 'vitest';
import { EngineClient, EngineDiedError } from '../../src/client/engine-client';
import { StageClock } from '../../src/client/time-left';
import { nativeEngine } from '../../src/platform/paths';
import { CancelledError, InputError } from '../../src/protocol/errors';
import { scratchFolder, tiny } from '../support/files';

const REQUEST = { model: tiny('gemma3'), prompt: 'Who?', maxNewTokens: 200 };
let engine;

afterEach(async () => {
  await engine?.close();
  vi.unstubAllEnvs();
});

it('cancels a run and goes on in the same process', async () => {
  engine = new EngineClient('wasm');
  const controller = new AbortController();
  const running = engine.call(
    'sample',
    { ...REQUEST, samples: 5000 },
    { signal: controller.signal, onProgress: ({ stage }) => stage === 'Writing' && controller.abort() },
  );
  const { pid } = engine;
  await expect(running).rejects.toThrow(CancelledError);
  await expect(engine.call('analyze', { ...REQUEST, topP: 7 })).rejects.toThrow(InputError);
  expect(await engine.call('status', null)).toMatchObject({ tensors: 0 });
  expect(engine.pid).toBe(pid);
});

it.skipIf(process.platform === 'win32')(
  'replaces an engine that does not react to a cancellation, and keeps the calls behind it',
  async () => {
    engine = new EngineClient('wasm');
    await engine.call('status', null);
    process.kill(engine.pid, 'SIGSTOP');
    const controller = new AbortController();
    const [stuck, waiting] = [
      engine.call('analyze', REQUEST, { signal: controller.signal }),
      engine.call('status', null),
    ];
    controller.abort();
    await expect(stuck).rejects.toThrow(CancelledError);
    expect((await waiting).backend).toBe('wasm');
  },
);

it('reports a death, and recomputes an earlier run in the next engine', async () => {
  engine = new EngineClient('wasm');
  const { source, report } = await engine.call('analyze', { ...REQUEST, maxNewTokens: 3 });
  const dying = engine.call('sample', { ...REQUEST, samples: 5000 });
  process.kill(engine.pid, 'SIGKILL');
  await expect(dying).rejects.toThrow(EngineDiedError);
  expect((await engine.call('attended', { source, token: 5 })).firstToken).toBeCloseTo(
    report.tokens[5].attended.firstToken,
    3,
  );
});

it.each([
  ['throws', 'throw new Error("bad build")', /did not load: bad build/],
  ['crashes', 'process.kill(process.pid, "SIGILL")', /crashed while loading/],
])('falls back to wasm when the native backend %s', async (_, code, message) => {
  vi.stubEnv('XDG_CACHE_HOME', scratchFolder());
  const { module, binding } = nativeEngine();
  for (const path of [binding, join(module, 'dist', 'register_all_kernels.js')]) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, code);
  }
  const onReady = vi.fn();
  engine = new EngineClient('auto', { onReady });
  expect((await engine.call('status', null)).backend).toBe('wasm');
  expect(onReady).toHaveBeenCalledWith('wasm', expect.stringMatching(message));
});

it('estimates the time left from the pace of the current stage', () => {
  const clock = new StageClock();
  expect(clock.describe({ stage: 'A', done: 0, total: 100 }, 0)).toBe('A');
  expect(clock.describe({ stage: 'A', done: 25, total: 100 }, 10_000)).toBe('A: 25%, about 30 s left');
  expect(clock.describe({ stage: 'B', done: 50, total: 100 }, 11_000)).toBe('B: 50%');
});
