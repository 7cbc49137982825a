// npm run experiment -- NAME FILE...
// The experiments behind docs/evaluation*.md. Each goes on from its cache if it is run again.

import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { Task } from '../../src/engine/core/task';
import { Workspace } from '../../src/engine/inference/workspace';
import { ENCODER, fetchModel } from '../../src/setup/pinned-models';
import type { Experiment } from './common';
import { DETECTOR_EXPERIMENTS } from './detector-recipes';
import { HALLUCINATION_EXPERIMENTS } from './hallucination';
import { STUDENT_EXPERIMENTS } from './students';
import { UNCERTAINTY_EXPERIMENTS } from './uncertainty';

const EXPERIMENTS: Record<string, Experiment> = {
  ...HALLUCINATION_EXPERIMENTS,
  ...UNCERTAINTY_EXPERIMENTS,
  ...DETECTOR_EXPERIMENTS,
  ...STUDENT_EXPERIMENTS,
};

async function main([name = '', ...files]: string[]): Promise<void> {
  const experiment = EXPERIMENTS[name];
  if (experiment?.files.length !== files.length) {
    const usages = Object.entries(EXPERIMENTS).map(([key, { files: wanted }]) => `  ${key} ${wanted.join(' ')}`);
    throw new Error(`Name an experiment and its files:\n${usages.join('\n')}`);
  }
  const job = { progress: () => undefined };
  const [model, encoder] = [await fetchModel(job), await fetchModel(job, ENCODER)];
  await useBackend('auto');
  let shownAt = 0;
  const task = new Task((progress) => {
    if (progress.kind !== 'stage' || Date.now() - shownAt < 30_000) return;
    shownAt = Date.now();
    console.error(`${progress.stage}: ${Math.floor((100 * progress.done) / progress.total)}%`);
  });
  await experiment.run({ workspace: new Workspace(), model, encoder, task }, ...files);
}

main(process.argv.slice(2)).catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
