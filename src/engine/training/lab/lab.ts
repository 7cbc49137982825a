// Trains matched models with each mechanism: a search for its learning rate on the first seed, then the other seeds.

import { join } from 'node:path';
import { writeAtomically } from '../../../platform/files';
import { InputError } from '../../../protocol/errors';
import {
  LAB_DEFAULTS,
  labModelFolder,
  type Curve,
  type Lab,
  type LabRequest,
  type LabSettings,
} from '../../../protocol/lab';
import { mechanismLabel, SEVEN } from '../../../protocol/mechanisms';
import { checkMemory } from '../../core/memory';
import { range, requireWhole, rounded } from '../../core/numbers';
import type { Task } from '../../core/task';
import { FeatureCache } from '../data/feature-cache';
import { labConfig } from './architecture';
import {
  BYTE_VOCAB_SIZE,
  byteDataset,
  drawTexts,
  galleryText,
  RECALL_DATASET,
  writeByteTokenizer,
  type TextDataset,
} from './dataset';
import { evaluateLoss, fit } from './fit';
import { showGallery } from './gallery';
import { LONGEST_MULTIPLE, measureModel, type Measures } from './measure';
import { TrainableModel } from './trainable-model';

const INITIAL_RATES = [0.003, 0.01, 0.03];
const MAX_RATES = 6;
const TUNING_TEXTS = 128;

interface LabContext {
  folder: string;
  settings: LabSettings;
  dataset: TextDataset;
  cache: FeatureCache;
  task: Task;
}

interface TrainingRun {
  rate: number;
  model: TrainableModel;
  curve: Curve | null;
  /** On the tuning texts. */
  loss: number | null;
  key: string;
}

export function labSettingsOf(request: Partial<LabSettings>, vocabSize = BYTE_VOCAB_SIZE): LabSettings {
  const setting = (name: keyof LabSettings, min: number, max: number): number =>
    requireWhole(`The setting "${name}"`, request[name] ?? LAB_DEFAULTS[name], min, max);
  const settings = {
    layers: setting('layers', 1, 48),
    width: setting('width', 8, 2048),
    heads: setting('heads', 1, 64),
    length: setting('length', 8, 1024),
    batch: setting('batch', 1, 1024),
    steps: setting('steps', 1, 1e7),
    seeds: setting('seeds', 1, 100),
  };
  // Per token, a step keeps about 80 activation vectors and 8 rows of attention patterns in each layer, and 4 rows of logits.
  const { layers, width, heads, length, batch } = settings;
  const stepBytes = 4 * batch * length * (layers * (80 * width + 8 * heads * length) + 4 * vocabSize);
  checkMemory('A training step of this size', 20 * width * (10 * layers * width + vocabSize), stepBytes);
  return settings;
}

export async function runLab(request: LabRequest, task: Task): Promise<Lab> {
  const settings = labSettingsOf(request);
  const attentions = [...new Set(request.attention?.length ? request.attention : SEVEN)];
  for (const attention of attentions) labConfig(attention, settings, BYTE_VOCAB_SIZE);
  for (const rate of request.rates ?? [])
    if (!(rate > 0)) throw new InputError(`A learning rate must be above 0, not ${rate}.`);
  const { folder, text, encoding } = request;
  const warnings: string[] = [];
  const dataset =
    text === undefined
      ? RECALL_DATASET
      : byteDataset(text, encoding, LONGEST_MULTIPLE * settings.length, (warning) => warnings.push(warning));
  const context = { folder, settings, dataset, cache: new FeatureCache(join(folder, 'checkpoints')), task };
  const mechanisms: Lab['mechanisms'] = [];
  for (const attention of attentions) {
    const result = await trainMechanism(context, attention, request.rates, warnings);
    if (result) mechanisms.push(result);
  }
  if (mechanisms.length === 0) throw new InputError('Every run diverged. Use lower learning rates.');
  const gallery = await showGallery(
    { folder, attention: mechanisms.map(({ attention }) => attention), text: galleryText(dataset, settings.length) },
    task,
  );
  const lab: Lab = {
    format: 'headlight.lab',
    version: 1,
    task: dataset.name,
    settings,
    mechanisms,
    gallery,
    warnings,
  };
  await writeAtomically(join(folder, 'lab.json'), `${JSON.stringify(lab)}\n`);
  return lab;
}

/** The next learning rate on the grid 1, 3, 10, 30 and so on, up or down. */
function nextRate(rate: number, direction: 1 | -1): number {
  const halfDecades = Math.round(2 * Math.log10(rate)) + direction;
  return rounded(10 ** Math.floor(halfDecades / 2) * (halfDecades % 2 === 0 ? 1 : 3), 1);
}

async function trainMechanism(
  context: LabContext,
  attention: string,
  rates: number[] | undefined,
  warnings: string[],
): Promise<Lab['mechanisms'][number] | undefined> {
  const label = mechanismLabel(attention);
  const sweep: TrainingRun[] = [];
  const bestRun = (): TrainingRun => sweep.reduce((a, b) => ((b.loss ?? Infinity) < (a.loss ?? Infinity) ? b : a));
  const edge = (): 1 | -1 | 0 => (bestRun() === sweep[0] ? -1 : bestRun() === sweep.at(-1) ? 1 : 0);
  const tryRate = async (rate: number): Promise<void> => {
    sweep.push(await train(context, attention, rate, 1));
    sweep.sort((a, b) => a.rate - b.rate);
  };
  for (const rate of new Set(rates?.length ? rates : INITIAL_RATES)) await tryRate(rate);
  while (!rates?.length && sweep.length < MAX_RATES && edge() !== 0)
    await tryRate(nextRate(bestRun().rate, edge() || 1));
  const best = bestRun();
  if (best.loss === null) return void warnings.push(`${label} diverged at every learning rate.`);
  if (sweep.length > 1 && edge() !== 0)
    warnings.push(`${label} did best at ${best.rate}, the end of the rates tried, so a better one may exist.`);

  const measures: Record<string, number[]> = {};
  for (const seed of range(context.settings.seeds).map((index) => index + 1)) {
    const run = seed === 1 ? best : await train(context, attention, best.rate, seed);
    if (run.loss === null) {
      warnings.push(`${label} diverged on seed ${seed}.`);
      continue;
    }
    const name = labModelFolder(attention);
    const values = await saveAndMeasure(
      context,
      run,
      join(context.folder, seed === 1 ? name : join('seeds', `${name}-${seed}`)),
    );
    for (const [measure, value] of Object.entries(values)) (measures[measure] ??= []).push(value);
  }
  return {
    attention,
    parameters: best.model.parameterCount,
    rate: best.rate,
    sweep: sweep.map(({ rate, loss }) => ({ rate, loss })),
    curve: best.curve!,
    measures,
  };
}

/** A step's texts depend on the seed and the step alone, so every mechanism sees the same ones in the same order. */
async function train(
  { settings, dataset, cache, task }: LabContext,
  attention: string,
  rate: number,
  seed: number,
): Promise<TrainingRun> {
  const { steps, batch, length } = settings;
  const config = labConfig(attention, settings, BYTE_VOCAB_SIZE);
  const model = new TrainableModel(config, seed);
  const key = cache.keyOf(config, dataset.key, steps, batch, length, rate, seed);
  const name = `${mechanismLabel(attention)} at rate ${rate}, seed ${seed}`;
  let reported = 0;
  const show = (points: Curve): void => {
    if (points.length > reported) task.report({ kind: 'curve', attention, name, steps, points: [...points] });
    reported = points.length;
  };
  const curve = await fit(model, {
    steps,
    rate,
    cache,
    key,
    batchAt: (step) => ({ texts: drawTexts(dataset, 'training', batch, length, `${seed} ${step}`) }),
    onStep: (points, step) => (show(points), task.advance(`Training ${name}`, step, steps)),
  });
  show(curve ?? []);
  const loss = curve && (await evaluateLoss(model, drawTexts(dataset, 'tuning', TUNING_TEXTS, length), task));
  return { rate, model, curve, loss: loss !== null && Number.isFinite(loss) ? rounded(loss, 5) : null, key };
}

async function saveAndMeasure(
  { dataset, settings, cache, task }: LabContext,
  run: TrainingRun,
  folder: string,
): Promise<Measures> {
  await task.advance('Measuring', 0, 1);
  await writeByteTokenizer(folder);
  await run.model.save(folder);
  const key = cache.keyOf(run.key, 'measures');
  if (!cache.has(key)) await cache.write(key, await measureModel(folder, dataset, settings.length, task.silent()));
  return cache.read(key) as Measures;
}
