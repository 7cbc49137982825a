// Distils a checkpoint into a small language model from its cached top-k logits, beside plain training on the same texts.

import { existsSync } from 'node:fs';
import { copyFile, mkdir } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { explainFileError } from '../../../platform/files';
import { readTextFile } from '../../../platform/text-file';
import { InputError } from '../../../protocol/errors';
import { formatCount } from '../../../protocol/format';
import type { LabSettings } from '../../../protocol/lab';
import type { Params } from '../../../protocol/messages';
import type { Teaching } from '../../../protocol/teaching';
import { orderRegret } from '../../compare/divergence';
import { chunks, largestIndices, mean, range } from '../../core/numbers';
import { pick, seededRandom, seedOf } from '../../core/random';
import type { Task } from '../../core/task';
import { checkContext } from '../../inference/limits';
import { logitsAt } from '../../inference/logits';
import type { Workspace } from '../../inference/workspace';
import { softLoss } from '../../learning/losses';
import { fingerprintOf } from '../../model/fingerprint';
import type { Model } from '../../model/model';
import type { Network } from '../../transformer/network';
import { FeatureCache } from '../data/feature-cache';
import { labConfig } from '../lab/architecture';
import { drawTexts, tokenDataset } from '../lab/dataset';
import { fit, forEachLogits, type TrainingBatch } from '../lab/fit';
import { labSettingsOf } from '../lab/lab';
import { TrainableModel } from '../lab/trainable-model';
import { runArms, teachingOf, type Figures } from '../trials';
import {
  applyTopKLoss,
  distillationLoss,
  pldLoss,
  readingOf,
  topKLogitsOf,
  type TopKLogits,
  type TopKLoss,
} from './teacher-logits';

const MAX_TEACHER_TOKENS = 100_000;
const TEXTS_PER_FILE = 64;
const VALIDATION_TEXTS = 64;
const TEMPERATURES = range(19).map((step) => 0.7 + step / 10);
const LOSSES = { kd: { Distillation: distillationLoss }, pld: { Distillation: distillationLoss, PLD: pldLoss } };

export interface StudentSetup {
  folder: string;
  settings: LabSettings;
  config: Record<string, unknown>;
  rate: number;
  cache: FeatureCache;
  task: Task;
}

export function studentSetupOf(request: Params<'teachStudent'>, vocabSize: number, task: Task): StudentSetup {
  const { folder, attention = [], rates = [] } = request;
  if (attention.length > 1 || rates.length > 1)
    throw new InputError('A recipe teaches one mechanism at one learning rate.');
  const [rate = 0.01] = rates;
  if (!(rate > 0)) throw new InputError(`A learning rate must be above 0, not ${rate}.`);
  const settings = labSettingsOf(request, vocabSize);
  const config = labConfig(attention[0] ?? 'softmax', settings, vocabSize);
  return { folder, settings, config, rate, cache: new FeatureCache(join(folder, 'checkpoints')), task };
}

/** `content` goes into the cache key, so it must cover everything that the batches depend on. */
export async function trainStudent(
  setup: StudentSetup,
  name: string,
  content: unknown,
  seed: number,
  batchAt: (random: () => number) => TrainingBatch,
): Promise<TrainableModel> {
  const { config, rate, cache, task, settings } = setup;
  const { steps, batch, length } = settings;
  const student = new TrainableModel(config, seed);
  const curve = await fit(student, {
    steps,
    rate,
    cache,
    key: cache.keyOf(config, content, name, steps, batch, length, rate, seed),
    batchAt: (step) => batchAt(seededRandom(seedOf(`${seed} ${step}`))),
    onStep: (_, step) => task.advance(`Training: ${name}, seed ${seed}`, step, steps),
  });
  if (!curve) throw new InputError(`Training diverged at the learning rate ${rate}. Use a lower one.`);
  return student;
}

async function teacherLogitsOf(
  network: Network,
  texts: readonly number[][],
  { cache, task }: StudentSetup,
): Promise<TopKLogits[][]> {
  const teacherLogits: TopKLogits[][] = [];
  while (teacherLogits.length < texts.length) {
    await task.advance('Asking the teacher', teacherLogits.length, texts.length);
    const chunk = texts.slice(teacherLogits.length, teacherLogits.length + TEXTS_PER_FILE);
    const key = cache.keyOf(fingerprintOf(network), chunk);
    if (!cache.has(key)) {
      const topK: TopKLogits[][] = [];
      for (const ids of chunk) topK.push(topKLogitsOf(await readingOf(network, ids, task.silent()), ids.slice(1)));
      await cache.write(key, topK);
    }
    teacherLogits.push(...(cache.read(key) as TopKLogits[][]));
  }
  return teacherLogits;
}

async function evaluate(
  student: TrainableModel,
  teacher: Network,
  tuning: number[][],
  validation: number[][],
  task: Task,
): Promise<Figures> {
  const tuned = TEMPERATURES.map(() => 0);
  await forEachLogits(student, tuning, task, (logits, target) =>
    TEMPERATURES.forEach((temperature, at) => (tuned[at]! -= softLoss(logits, target, undefined, 1, temperature))),
  );
  const temperature = TEMPERATURES[largestIndices(tuned, 1)[0]!];
  const rows: number[][] = [];
  for (const ids of validation) {
    const teacherRows = logitsAt(await readingOf(teacher, ids, task.silent()), 0, ids.length - 1);
    await forEachLogits(student, [ids], task, (logits, target) =>
      rows.push([
        Number(largestIndices(logits, 1)[0] === target),
        orderRegret(teacherRows.shift()!, logits),
        softLoss(logits, target),
        softLoss(logits, target, undefined, 1, temperature),
      ]),
    );
  }
  return Object.fromEntries(
    ['Top-1 accuracy', 'Order regret', 'NLL', 'Fitted NLL'].map((label, at) => [
      label,
      chunks(
        rows.map((row) => row[at]!),
        rows.length / validation.length,
      ).map(mean),
    ]),
  );
}

async function copyTokenizer({ path }: Model, folder: string): Promise<void> {
  try {
    await mkdir(folder, { recursive: true });
    for (const name of ['tokenizer.json', 'tokenizer_config.json', 'special_tokens_map.json'])
      if (existsSync(join(path, name))) await copyFile(join(path, name), join(folder, name));
  } catch (error) {
    throw explainFileError(error, 'write', folder);
  }
}

export async function distil(
  workspace: Workspace,
  request: Params<'teachStudent'>,
  recipe: keyof typeof LOSSES,
  task: Task,
): Promise<Teaching> {
  const teacher = workspace.model(request.teacher);
  const { tokenizer } = teacher;
  if (!existsSync(join(teacher.path, 'tokenizer.json')))
    throw new InputError(
      `The student takes its teacher's tokenizer, so ${recipe} needs a folder with a tokenizer.json. The recipe miniplm takes any teacher.`,
    );
  const setup = studentSetupOf(request, teacher.config.vocabSize, task);
  const { length, batch, seeds } = setup.settings;
  checkContext(teacher, length + 1, 0);
  const warnings: string[] = [];
  const ids = tokenizer.encode(readTextFile(request.text, request.encoding, (warning) => warnings.push(warning)));
  const dataset = tokenDataset(basename(request.text), ids, tokenizer.bos ?? tokenizer.eos ?? 0, length);
  const texts = drawTexts(dataset, 'training', Math.ceil(Math.min(MAX_TEACHER_TOKENS, ids.length) / length), length);
  const [tuning, validation] = [
    drawTexts(dataset, 'tuning', VALIDATION_TEXTS / 2, length),
    drawTexts(dataset, 'validation', VALIDATION_TEXTS, length),
  ];
  const network = await teacher.load(task);
  const teacherLogits = await teacherLogitsOf(network, texts, setup);
  const indices = range(texts.length);
  const results = await runArms<TopKLoss | undefined>(
    { Plain: undefined, ...LOSSES[recipe] },
    seeds,
    async (loss, seed, name) => {
      const student = await trainStudent(setup, name, [dataset.key, fingerprintOf(network)], seed, (random) => {
        const chosen = range(batch).map(() => pick(indices, random));
        const topK = chosen.flatMap((at) => teacherLogits[at]!);
        return {
          texts: chosen.map((at) => texts[at]!),
          loss: loss && ((logits, gradient, row) => applyTopKLoss(loss, logits, topK[row]!, gradient)),
        };
      });
      if (seed === 1) {
        await copyTokenizer(teacher, join(setup.folder, name.toLowerCase()));
        await student.save(join(setup.folder, name.toLowerCase()));
      }
      return evaluate(student, network, tuning, validation, task);
    },
  );
  const notes = [
    `${teacher.info.name} scored ${formatCount(texts.length * length)} tokens of ${dataset.name} once. Fitted NLL is after one temperature, chosen on other text.`,
  ];
  return teachingOf('a small language model', results, { notes, warnings });
}
