// Trains a tuned lens for a model, beside the logit lens and the recipe's baseline, and saves it if it helps.

import { InputError } from '../../../protocol/errors';
import { formatCount } from '../../../protocol/format';
import type { TitledTable } from '../../../protocol/markdown';
import type { Params } from '../../../protocol/messages';
import { DEFAULT_LENS_TOKENS, type Teaching } from '../../../protocol/teaching';
import { mean, range, requireWhole } from '../../core/numbers';
import { seededRandom, shuffled } from '../../core/random';
import type { Task } from '../../core/task';
import type { Workspace } from '../../inference/workspace';
import { LENS_FILES, writeTranslators, type Translator } from '../../interpret/tuned-lens';
import type { Network } from '../../transformer/network';
import { FeatureCache } from '../data/feature-cache';
import { compareArms, teachingOf } from '../trials';
import { batchesOf, type LensBatch } from './batches';
import { evaluateLenses, meanOverLayers, type LensFigures } from './evaluate';
import { fitTranslators } from './fit';
import { NAMED_RECIPES } from './recipes';
import { readLensTexts, readRows, type LensRow } from './rows';

const MIN_TEXTS = 20;
/** One text in so many is held out. */
const HELD_OUT_EVERY = 10;
/** Measuring unembeds the whole vocabulary, so it takes a sample of the tokens and of the layers. */
const [TEST_TOKENS, TEST_LAYERS] = [320, 5];

export interface LensData {
  network: Network;
  batches: LensBatch[];
  /** Every token of the held-out texts, shuffled. */
  heldOut: LensRow[];
  warnings: string[];
}

export async function prepareLens(
  workspace: Workspace,
  request: Omit<Params<'trainLens'>, 'recipe'>,
  task: Task,
): Promise<LensData> {
  const tokens = requireWhole('The number of tokens', request.tokens ?? DEFAULT_LENS_TOKENS, 100);
  const warnings: string[] = [];
  const texts = readLensTexts(request.data, request.encoding, warnings);
  if (texts.length < MIN_TEXTS)
    throw new InputError(
      `A lens needs at least ${MIN_TEXTS} different lines or rows of text, and ${request.data} has ${texts.length}.`,
    );
  const model = workspace.model(request.model);
  if (model.config.layerCount < 2)
    throw new InputError(`${model.info.name} has one layer, so a lens has nothing to translate.`);
  const cache = request.cache === undefined ? undefined : new FeatureCache(request.cache);
  const rows = await readRows(workspace, model, texts, tokens, task, cache);
  const isHeldOut = ({ text }: LensRow): boolean => text % HELD_OUT_EVERY === 1;
  const network = await model.load(task);
  return {
    network,
    batches: await batchesOf(
      network,
      rows.filter((row) => !isHeldOut(row)),
      task,
    ),
    heldOut: shuffled(rows.filter(isHeldOut), seededRandom(1)),
    warnings,
  };
}

/** At most `count` of the layers before the last, evenly spaced. */
export function spacedLayers({ config: { layerCount } }: Network, count: number): number[] {
  return [...new Set(range(count).map((at) => Math.floor(((at + 0.5) * (layerCount - 1)) / count)))];
}

function layerTable(layers: readonly number[], plain: LensFigures[], tuned: LensFigures[]): TitledTable {
  const cells = (at: number): string[] =>
    (['KL', 'Top-1 agreement'] as const).flatMap((label) =>
      [plain, tuned].map((own) => mean(own[at]![label]).toFixed(2)),
    );
  return {
    title: 'By layer',
    table: [
      ['Layer', 'KL, logit lens', 'KL, tuned', 'Agreement, logit lens', 'Agreement, tuned'],
      ...layers.map((layer, at) => [String(layer), ...cells(at)]),
    ],
  };
}

export async function trainLens(workspace: Workspace, request: Params<'trainLens'>, task: Task): Promise<Teaching> {
  const { network, batches, heldOut, warnings } = await prepareLens(workspace, request, task);
  const { name, make, baseline } = NAMED_RECIPES[request.recipe];
  const [layers, test] = [spacedLayers(network, TEST_LAYERS), heldOut.slice(0, TEST_TOKENS)];
  const translators = await fitTranslators(network, batches, range(network.config.layerCount - 1), make, 1, task);
  const lenses: Record<string, Translator[] | undefined> = {
    'Logit lens': undefined,
    ...(baseline && { [baseline.name]: await fitTranslators(network, batches, layers, baseline.make, 1, task) }),
    [name]: layers.map((layer) => translators[layer]!),
  };
  const figures = await evaluateLenses(network, test, layers, Object.values(lenses), task);
  const arms = compareArms(
    Object.fromEntries(Object.keys(lenses).map((own, at) => [own, [meanOverLayers(figures[at]!)]])),
    {
      groups: test.map(({ text }) => text),
      baselines: baseline && { [name]: baseline.name },
    },
  );
  const tokens = batches.flatMap(({ rows }) => rows).length;
  const notes = [
    `Trained on ${formatCount(tokens)} tokens, and measured on ${test.length} of other texts at layers ${layers.join(', ')}. KL is from the model's final distribution, in nats. Agreement and calibration are against its top choice.`,
  ];
  if (arms.at(-1)!.measures.KL![0]! < arms[0]!.measures.KL![0]!) {
    const identity = await workspace.model(request.model).identity(task);
    const path = request.out ?? LENS_FILES.installedPath(identity);
    await writeTranslators(path, { ...identity, recipe: request.recipe, tokens }, translators);
    notes.push(`The lens is at ${path}.`);
  } else {
    warnings.push('The lens was not saved: it is no nearer to the model than the logit lens. Give it more text.');
  }
  return teachingOf('a tuned lens', arms, {
    notes,
    warnings,
    lists: [layerTable(layers, figures[0]!, figures.at(-1)!)],
  });
}
