// The classification recipes on a tuned lens, and the lenses that ship.

import { join } from 'node:path';
import { range } from '../../src/engine/core/numbers';
import type { Translator } from '../../src/engine/interpret/tuned-lens';
import { evaluateLenses, meanOverLayers } from '../../src/engine/training/lens/evaluate';
import { fitTranslators } from '../../src/engine/training/lens/fit';
import {
  decisions,
  labelSmoothing,
  mutualContrast,
  NAMED_RECIPES,
  TOP_CHOICES,
  type NamedRecipe,
} from '../../src/engine/training/lens/recipes';
import { prepareLens, spacedLayers, trainLens } from '../../src/engine/training/lens/train';
import { compareArms, teachingOf } from '../../src/engine/training/trials';
import { writeAtomically } from '../../src/platform/files';
import { cachePath } from '../../src/platform/paths';
import type { Experiment, Rig } from './common';
import { jsonLines, printResults } from './results';

const FOLDER = cachePath('experiments', 'lens');
const ROWS = 300;
const [TOKENS, TEST_TOKENS] = [8000, 320];
/** The comparison of recipes trains on about half of the tokens. */
const TRIAL_BATCHES = 28;

/** Passages of Wikipedia, and trivia questions with a chat model's answer. */
export async function lensRequest(
  model: string,
  passages: string,
  trivia: string,
): Promise<{ model: string; data: string; cache: string; tokens: number }> {
  const chats = jsonLines<{ question: string; judged: { response: string }[] }>(trivia).map(({ question, judged }) => ({
    prompt: question,
    response: judged.map(({ response }) => response).sort((a, b) => b.length - a.length)[1],
  }));
  const texts = jsonLines<{ context: string }>(passages).map(({ context }) => ({ text: context.slice(0, 300) }));
  const data = join(FOLDER, 'texts.jsonl');
  await writeAtomically(
    data,
    [...texts.slice(0, ROWS), ...chats.slice(0, ROWS)].map((row) => JSON.stringify(row)).join('\n'),
  );
  return { model, data, cache: FOLDER, tokens: TOKENS };
}

async function recipes({ workspace, task }: Rig, model: string, passages: string, trivia: string): Promise<void> {
  const { network, batches, heldOut } = await prepareLens(workspace, await lensRequest(model, passages, trivia), task);
  const [layers, test] = [spacedLayers(network, 3), heldOut.slice(0, TEST_TOKENS)];
  const { kd, pld, ...others } = NAMED_RECIPES;
  const all: NamedRecipe[] = [
    kd,
    pld,
    TOP_CHOICES,
    { name: 'Label smoothing', make: labelSmoothing(0.1), baseline: TOP_CHOICES },
    ...Object.values(others),
    { name: 'Vote shares', make: decisions(false), baseline: others.decisions },
    { name: 'Without layer matching', make: mutualContrast(false), baseline: others.peer },
  ];
  const lenses: (Translator[] | undefined)[] = [undefined];
  for (const { make } of all)
    lenses.push(await fitTranslators(network, batches.slice(0, TRIAL_BATCHES), layers, make, 1, task));
  const figures = await evaluateLenses(network, test, layers, lenses, task);
  const names = ['Logit lens', ...all.map(({ name }) => name)];
  const arms = compareArms(
    Object.fromEntries(range(names.length).map((at) => [names[at]!, [meanOverLayers(figures[at]!)]])),
    {
      groups: test.map(({ text }) => text),
      baselines: Object.fromEntries(all.flatMap(({ name, baseline }) => (baseline ? [[name, baseline.name]] : []))),
    },
  );
  const texts = new Set(test.map(({ text }) => text)).size;
  printResults(
    teachingOf('a tuned lens', arms, {
      notes: [`Layers ${layers.join(', ')}; ${test.length} tokens of ${texts} texts`],
    }),
  );
}

async function lens(
  { workspace, task }: Rig,
  model: string,
  passages: string,
  trivia: string,
  out: string,
): Promise<void> {
  printResults(
    await trainLens(workspace, { ...(await lensRequest(model, passages, trivia)), recipe: 'kd', out }, task),
  );
}

export const LENS_EXPERIMENTS: Record<string, Experiment> = {
  'lens-recipes': { files: ['MODEL', 'NATURAL-QUESTIONS', 'EVOUNA-TRIVIAQA'], run: recipes },
  lens: { files: ['MODEL', 'NATURAL-QUESTIONS', 'EVOUNA-TRIVIAQA', 'OUT'], run: lens },
};
