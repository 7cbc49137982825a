// What is measured on Headlight alone.

import { setTimeout as sleep } from 'node:timers/promises';
import type { EngineClient } from '../src/client/engine-client';
import { median, range } from '../src/engine/core/numbers';
import { formatCount, formatPercent } from '../src/protocol/format';
import {
  analyze,
  BACKENDS,
  gigabytes,
  MODEL,
  peakBytes,
  ratio,
  row,
  seconds,
  sentences,
  spread,
  textOf,
  warmEngine,
  type Scenario,
} from './harness';

/** Runs on a warm engine of each backend, and prints the cells that `measure` returns. */
function onEachBackend(measure: (engine: EngineClient) => Promise<string[]>): Scenario {
  return async () => {
    for (const backend of BACKENDS) {
      const engine = await warmEngine(backend);
      row(backend, ...(await measure(engine)));
      await engine.close();
    }
  };
}

/** Takes turns between two ways of doing something, on a new text each round. */
async function pairs(
  rounds: number,
  tokens: number,
  work: (prompt: string, second: boolean) => Promise<number>,
): Promise<[number[], number[]]> {
  const times: [number[], number[]] = [[], []];
  for (let round = 0; round < rounds; round++) {
    const { prompt } = await textOf(tokens);
    for (const index of [0, 1]) times[index]!.push(await work(prompt, index === 1));
  }
  return times;
}

async function edit(engine: EngineClient): Promise<string[]> {
  const [first, again] = await pairs(3, 988, (text, edited) =>
    seconds(() => analyze(engine, { prompt: `${text} ${sentences(1, Number(edited))}` })),
  );
  return [`first ${spread(first, 's')}`, `again ${spread(again, 's')}`, `${ratio(first, again)} faster`];
}

async function long(engine: EngineClient): Promise<string[]> {
  const cells: string[] = [];
  for (const tokens of [2000, 4000, 8000]) {
    const { prompt } = await textOf(tokens);
    const time = await seconds(() => analyze(engine, { prompt }));
    cells.push(`${formatCount(tokens)} tokens ${time.toFixed(1)} s, peak ${gigabytes(await peakBytes(engine))}`);
  }
  return cells;
}

async function headMap(engine: EngineClient): Promise<string[]> {
  const { source } = await analyze(engine, await textOf(2048));
  const timed = async (step: number): Promise<number[]> => {
    const [cells, times] = [Math.ceil(2048 / step), [] as number[]];
    for (const layer of range(15)) {
      times.push(
        await seconds(() =>
          engine.call('tile', {
            source,
            layer,
            head: layer % 9,
            row: 0,
            column: 0,
            step,
            rows: cells,
            columns: cells,
            hideSink: false,
          }),
        ),
      );
    }
    return times;
  };
  return [
    `as the panel asks for it ${spread(await timed(6), 'ms', 1000)}`,
    `every weight ${spread(await timed(1), 'ms', 1000)}`,
  ];
}

async function forget(engine: EngineClient): Promise<void> {
  await analyze(engine, { prompt: 'x' });
}

async function samples(engine: EngineClient): Promise<string[]> {
  const [one, eight] = await pairs(5, 40, async (prompt, many) => {
    await forget(engine);
    return seconds(() =>
      engine.call('sample', {
        model: MODEL,
        prompt,
        raw: true,
        maxNewTokens: 32,
        temperature: 0.7,
        samples: many ? 8 : 1,
      }),
    );
  });
  return [`one ${spread(one, 's')}`, `eight ${spread(eight, 's')}`, `${ratio(eight, one)} the time`];
}

async function scoring(engine: EngineClient): Promise<string[]> {
  const cells: string[] = [];
  for (const [name, tokens, given] of [
    ['100 + 32 written', 100, false],
    ['400 + 150 given', 400, true],
  ] as const) {
    const shares: number[] = [];
    for (let round = 0; round < 5; round++) {
      const request = {
        ...(await textOf(tokens)),
        ...(given ? { response: (await textOf(150)).prompt } : { maxNewTokens: 32 }),
      };
      const starts = new Map<string, number>();
      const whole = await seconds(() =>
        analyze(engine, request, {
          onProgress: (progress) => 'stage' in progress && starts.set(progress.stage, performance.now()),
        }),
      );
      const spent = (starts.get('Measuring')! - starts.get('Scoring')!) / 1000;
      shares.push(spent / (whole - spent));
    }
    cells.push(`${name}: adds ${formatPercent(median(shares))}`);
  }
  return cells;
}

async function flat(engine: EngineClient): Promise<string[]> {
  const cells: string[] = [];
  for (let run = 1; run <= 200; run++) {
    if (run % 40 === 5) await analyze(engine, { model: 'test/fixtures/models/gemma3.gguf', prompt: 'A switch.' });
    await analyze(engine, { prompt: sentences(1, run), maxNewTokens: 2 });
    const { residentBytes, tensors } = await engine.call('status', null);
    if ([20, 100, 200].includes(run)) cells.push(`after ${run}: ${gigabytes(residentBytes)}, ${tensors} tensors`);
  }
  return cells;
}

export async function cancellation(engine: EngineClient, request: Parameters<typeof analyze>[1]): Promise<string> {
  const [times, { pid }] = [[] as number[], engine];
  for (const delay of [1500, 1700, 1900]) {
    const controller = new AbortController();
    const running = analyze(engine, request, { signal: controller.signal }).catch(() => undefined);
    await sleep(delay);
    controller.abort();
    times.push(await seconds(() => running));
  }
  return `cancelled in ${spread(times, 'ms', 1000)}${engine.pid === pid ? '' : ', by a restart'}`;
}

export const ALONE: Record<string, [title: string, Scenario]> = {
  edit: ['1,000 tokens, and again with another last sentence', onEachBackend(edit)],
  long: ['Long prompts, one after another in one engine', onEachBackend(long)],
  map: ["Another head's map at 2,048 tokens", onEachBackend(headMap)],
  samples: ['Samples of 32 tokens after 40', onEachBackend(samples)],
  scoring: [
    'Hallucination scores: features and all detectors, against the rest of an analysis',
    onEachBackend(scoring),
  ],
  flat: ['200 analyses and 10 model switches', onEachBackend(flat)],
  cancel: [
    'Cancelling a 4,000-token prompt',
    onEachBackend(async (engine) => [await cancellation(engine, await textOf(4000))]),
  ],
};
