// The speed of the tools around an analysis: training in the lab, and sampling meanings.

import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { packagePath } from '../src/platform/paths';
import { formatParameters } from '../src/protocol/format';
import type { Progress } from '../src/protocol/messages';
import { ENCODER, fetchModel } from '../src/setup/pinned-models';
import { BACKENDS, row, seconds, spread, withEngine, type Scenario } from './harness';

const SHAPES = [
  { layers: 2, width: 224 },
  { layers: 4, width: 160 },
];
const STEP = { batch: 32, length: 64 };

/** With so few steps, each one sends a point of the loss curve. The first five warm up. */
async function training(): Promise<void> {
  for (const backend of BACKENDS) {
    for (const shape of SHAPES) {
      const [folder, times] = [mkdtempSync(join(tmpdir(), 'headlight-bench-')), [] as number[]];
      const onProgress = ({ kind }: Progress): unknown => kind === 'curve' && times.push(performance.now());
      const request = {
        ...shape,
        ...STEP,
        folder,
        attention: ['softmax'],
        rates: [0.003],
        seeds: 1,
        steps: backend === 'native' ? 40 : 12,
      };
      const lab = await withEngine(backend, (engine) => engine.call('lab', request, { onProgress }));
      rmSync(folder, { recursive: true });
      const rates = times.slice(5, -1).map((time, at) => (1000 * STEP.batch * STEP.length) / (time - times[at + 4]!));
      const size = formatParameters(lab.mechanisms[0]!.parameters);
      row(backend, `${shape.layers} layers of ${shape.width}, ${size}`, spread(rates, 'tokens/s'));
    }
  }
}

async function meanings(): Promise<void> {
  await fetchModel({ progress: () => undefined }, ENCODER);
  for (const backend of BACKENDS) {
    const command = [
      packagePath('dist', 'cli.js'),
      'meanings',
      '--backend',
      backend,
      '--prompt',
      'Who wrote the novel Middlemarch?',
    ];
    const cells: string[] = [];
    for (const flags of [[], ['--whole'], ['--steered']]) {
      const times: number[] = [];
      while (times.length < 3)
        times.push(
          await seconds(() =>
            Promise.resolve(execFileSync(process.execPath, [...command, ...flags], { stdio: 'ignore' })),
          ),
        );
      cells.push(`${flags[0] ?? 'plain'} ${spread(times, 's')}`);
    }
    row(backend, ...cells);
  }
}

export const TOOLS: Record<string, [title: string, Scenario]> = {
  train: ['Training a softmax model, 32 texts of 64 tokens a step', training],
  meanings: ['Eight samples of up to 32 tokens and their meanings, from a new process', meanings],
};
