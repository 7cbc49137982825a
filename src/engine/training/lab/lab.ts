// Trains matched models with each mechanism: its learning rate is chosen on the first seed, then the other seeds follow.

import { join } from 'node:path';
import { writeAtomically } from '../../../platform/files';
import { InputError } from '../../../protocol/errors';
import {
  comparableSeeds,
  LAB_DEFAULTS,
  labModelFolder,
  LEARNED_RECALL,
  type Curve,
  type Lab,
  type LabMeasure,
  type LabRequest,
  type LabSettings,
} from '../../../protocol/lab';
import { mechanismLabel, SEVEN } from '../../../protocol/mechanisms';
import type { Difference } from '../../../protocol/spread';
import { checkMemory } from '../../core/memory';
import { mean, range, requireWhole, rounded } from '../../core/numbers';
import type { Task } from '../../core/task';
import { pairedDifference } from '../../learning/paired';
import { FeatureCache } from '../data/feature-cache';
import { labConfig } from './architecture';
import {
  BYTE_VOCAB_SIZE,
  byteDataset,
  denseTexts,
  drawTexts,
  galleryText,
  RECALL_DATASET,
  writeByteTokenizer,
  type TextDataset,
} from './dataset';
import { evaluateLosses, fit } from './fit';
import { showGallery } from './gallery';
import { LONGEST_MULTIPLE, measureModel, TEXTS, type Measures } from './measure';
import { recallRecipeOf } from './recipes';
import { TrainableModel } from './trainable-model';

const INITIAL_RATES = [0.003, 0.01, 0.03];
const MAX_RATES = 6;
const MASKED_MECHANISMS = ['softmax', 'consensus', 'hybrid'];
const TUNING_TEXTS = 128;

interface LabContext {
  folder: string;
  settings: LabSettings;
  dataset: TextDataset;
  masked: boolean;
  cache: FeatureCache;
  task: Task;
}

/** `seeds` has the measures of those that did not diverge. */
type Trained = Omit<Lab['mechanisms'][number], 'measures'> & { seeds: Measures[] };

interface TrainingRun {
  seed: number;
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
  const { folder, text, encoding, masked = false } = request;
  const attentions = [...new Set(request.attention?.length ? request.attention : masked ? MASKED_MECHANISMS : SEVEN)];
  const causal = attentions.find((attention) => masked && !MASKED_MECHANISMS.includes(attention));
  if (causal)
    throw new InputError(`Only ${MASKED_MECHANISMS.join(', ')} can be trained on masked text, not ${causal}.`);
  if (masked && text === undefined) throw new InputError('Masked training needs a text: --text FILE.');
  for (const attention of attentions) labConfig(attention, settings, BYTE_VOCAB_SIZE);
  for (const rate of request.rates ?? [])
    if (!(rate > 0)) throw new InputError(`A learning rate must be above 0, not ${rate}.`);
  const warnings: string[] = [];
  const dataset =
    text === undefined
      ? RECALL_DATASET
      : byteDataset(text, encoding, LONGEST_MULTIPLE * settings.length, (warning) => warnings.push(warning));
  const context = { folder, settings, dataset, masked, cache: new FeatureCache(join(folder, 'checkpoints')), task };
  const trained: Trained[] = [];
  for (const attention of attentions) {
    const known = text === undefined && !request.search ? [recallRecipeOf(attention).rate] : undefined;
    const result = await trainMechanism(context, attention, request.rates?.length ? request.rates : known, warnings);
    if (result) trained.push(result);
  }
  if (trained.length === 0) throw new InputError('Every run diverged. Use lower learning rates.');
  const gallery = await showGallery(
    {
      folder,
      attention: masked ? [] : trained.map(({ attention }) => attention),
      text: galleryText(dataset, settings.length),
    },
    task,
  );
  const lab: Lab = {
    format: 'headlight.lab',
    version: 1,
    task: dataset.name,
    settings,
    ...(masked && { masked }),
    mechanisms: trained.map((own) => summarise(own, trained[0]!)),
    gallery,
    warnings,
  };
  await writeAtomically(join(folder, 'lab.json'), `${JSON.stringify(lab)}\n`);
  return lab;
}

function summarise({ seeds, ...rest }: Trained, baseline: Trained): Lab['mechanisms'][number] {
  const [measures, differences]: [Record<string, number[]>, Record<string, Difference>] = [{}, {}];
  for (const name of Object.keys(seeds[0]!) as LabMeasure[]) {
    measures[name] = seeds.map((own) => rounded(mean(own[name]!), 5));
    const [own, other] = [seeds, baseline.seeds].map((all) =>
      comparableSeeds(
        name,
        all.map((seed) => seed[name]!),
        all[0]!.recall1 && all.map(({ recall1 }) => mean(recall1!)),
      ),
    ) as [number[][], number[][]];
    if (seeds !== baseline.seeds && own[0] && other[0] && own[0].length > 1)
      differences[name] = pairedDifference(own, other);
  }
  return { ...rest, measures, differences };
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
): Promise<Trained | undefined> {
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

  const name = labModelFolder(attention);
  const runs: { run: TrainingRun; measures: Measures }[] = [];
  for (const seed of range(context.settings.seeds).map((index) => index + 1)) {
    const run = seed === 1 ? best : await train(context, attention, best.rate, seed);
    if (run.loss === null) warnings.push(`${label} diverged on seed ${seed}.`);
    else runs.push({ run, measures: await measure(context, run, join(context.folder, 'seeds', `${name}-${seed}`)) });
  }
  const shown = runs.find(({ measures }) => mean(measures.recall1 ?? [0]) >= LEARNED_RECALL)?.run ?? best;
  if (!context.masked) await save(shown, join(context.folder, name));
  return {
    attention,
    parameters: best.model.parameterCount,
    rate: best.rate,
    sweep: sweep.map(({ rate, loss }) => ({ rate, loss })),
    curve: shown.curve!,
    seed: shown.seed,
    seeds: runs.map(({ measures }) => measures),
  };
}

async function train(
  { settings, dataset, masked, cache, task }: LabContext,
  attention: string,
  rate: number,
  seed: number,
): Promise<TrainingRun> {
  const { steps, batch, length } = settings;
  const config = labConfig(attention, settings, BYTE_VOCAB_SIZE);
  const { deviation, denseShare = 0 } = dataset === RECALL_DATASET ? recallRecipeOf(attention) : {};
  const model = new TrainableModel(config, seed, masked, deviation);
  const key = cache.keyOf(config, dataset.key, steps, batch, length, rate, seed, deviation, denseShare);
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
    batchAt: (step) => ({
      texts:
        step < denseShare * steps
          ? denseTexts(length, `${seed} ${step}`)
          : drawTexts(dataset, 'training', batch, length, `${seed} ${step}`),
    }),
    onStep: (points, step) => (show(points), task.advance(`Training ${name}`, step, steps)),
  });
  show(curve ?? []);
  const loss = curve && mean(await evaluateLosses(model, drawTexts(dataset, 'tuning', TUNING_TEXTS, length), task));
  return { seed, rate, model, curve, loss: loss !== null && Number.isFinite(loss) ? rounded(loss, 5) : null, key };
}

async function save({ model }: TrainingRun, folder: string): Promise<void> {
  await writeByteTokenizer(folder);
  await model.save(folder);
}

/** A causal model is saved in `folder` first. */
async function measure(
  { dataset, settings, masked, cache, task }: LabContext,
  run: TrainingRun,
  folder: string,
): Promise<Measures> {
  await task.advance('Measuring', 0, 1);
  if (masked)
    return { loss: await evaluateLosses(run.model, drawTexts(dataset, 'validation', TEXTS, settings.length), task) };
  await save(run, folder);
  const key = cache.keyOf(run.key, run.loss, 'measures by text');
  if (!cache.has(key)) await cache.write(key, await measureModel(folder, dataset, settings.length, task.silent()));
  return cache.read(key) as Measures;
}
