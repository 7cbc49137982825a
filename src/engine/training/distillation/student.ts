// Teaches a small language model from a checkpoint's score sheet, beside plain training on the same texts.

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
import { largestIndices, mean, range } from '../../core/numbers';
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
import { drawTexts, textMaterial } from '../lab/dataset';
import { fit, readLogits, type Lesson } from '../lab/fit';
import { settingsOf } from '../lab/lab';
import { TrainableModel } from '../lab/trainable-model';
import { runArms, teachingOf, type Figures } from '../trials';
import { distillationLoss, linesOf, overLine, pldLoss, readingOf, type Line, type LineLoss } from './teacher-logits';

const SHEET_TOKENS = 100_000;
const TEXTS_A_FILE = 64;
const MEASURED_TEXTS = 64;
const TEMPERATURES = range(19).map((step) => 0.7 + step / 10);
const LOSSES = { kd: { Distillation: distillationLoss }, pld: { Distillation: distillationLoss, PLD: pldLoss } };

export interface Classroom {
  folder: string;
  settings: LabSettings;
  config: Record<string, unknown>;
  rate: number;
  cache: FeatureCache;
  task: Task;
}

export function classroomOf(request: Params<'teachStudent'>, vocabulary: number, task: Task): Classroom {
  const { folder, attention = [], rates = [] } = request;
  if (attention.length > 1 || rates.length > 1)
    throw new InputError('A recipe teaches one mechanism at one learning rate.');
  const [rate = 0.01] = rates;
  if (!(rate > 0)) throw new InputError(`A learning rate must be above 0, not ${rate}.`);
  const settings = settingsOf(request, vocabulary);
  const config = labConfig(attention[0] ?? 'softmax', settings, vocabulary);
  return { folder, settings, config, rate, cache: new FeatureCache(join(folder, 'checkpoints')), task };
}

/** `content` must name everything that the lessons depend on. */
export async function educate(
  room: Classroom,
  name: string,
  content: unknown,
  seed: number,
  lesson: (random: () => number) => Lesson,
): Promise<TrainableModel> {
  const { config, rate, cache, task, settings } = room;
  const { steps, batch, length } = settings;
  const student = new TrainableModel(config, seed);
  const curve = await fit(student, {
    steps,
    rate,
    cache,
    key: cache.keyOf(config, content, name, steps, batch, length, rate, seed),
    lesson: (step) => lesson(seededRandom(seedOf(`${seed} ${step}`))),
    onStep: (_, step) => task.advance(`Training: ${name}, seed ${seed}`, step, steps),
  });
  if (!curve) throw new InputError(`Training diverged at the learning rate ${rate}. Use a lower one.`);
  return student;
}

async function sheetOf(network: Network, texts: readonly number[][], { cache, task }: Classroom): Promise<Line[][]> {
  const sheet: Line[][] = [];
  while (sheet.length < texts.length) {
    await task.advance('Asking the teacher', sheet.length, texts.length);
    const some = texts.slice(sheet.length, sheet.length + TEXTS_A_FILE);
    const key = cache.keyOf(fingerprintOf(network), some);
    if (!cache.has(key)) {
      const lines: Line[][] = [];
      for (const ids of some) lines.push(linesOf(await readingOf(network, ids, task.silent()), ids.slice(1)));
      await cache.write(key, lines);
    }
    sheet.push(...(cache.read(key) as Line[][]));
  }
  return sheet;
}

async function figuresOf(
  student: TrainableModel,
  teacher: Network,
  tuning: number[][],
  validation: number[][],
  task: Task,
): Promise<Figures> {
  const tuned = TEMPERATURES.map(() => 0);
  await readLogits(student, tuning, task, (logits, target) =>
    TEMPERATURES.forEach((temperature, at) => (tuned[at]! -= softLoss(logits, target, undefined, 1, temperature))),
  );
  const temperature = TEMPERATURES[largestIndices(tuned, 1)[0]!];
  const rows: number[][] = [];
  for (const ids of validation) {
    const taught = logitsAt(await readingOf(teacher, ids, task.silent()), 0, ids.length - 1);
    await readLogits(student, [ids], task, (logits, target) =>
      rows.push([
        Number(largestIndices(logits, 1)[0] === target),
        orderRegret(taught.shift()!, logits),
        softLoss(logits, target),
        softLoss(logits, target, undefined, 1, temperature),
      ]),
    );
  }
  return Object.fromEntries(
    ['Top-1 accuracy', 'Order regret', 'NLL', 'Fitted NLL'].map((label, at) => [
      label,
      mean(rows.map((row) => row[at]!)),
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
  const room = classroomOf(request, teacher.config.vocabSize, task);
  const { length, batch, seeds } = room.settings;
  checkContext(teacher, length + 1, 0);
  const ids = tokenizer.encode(readTextFile(request.text, request.encoding));
  const material = textMaterial(basename(request.text), ids, tokenizer.bos ?? tokenizer.eos ?? 0, length);
  const texts = drawTexts(material, 'training', Math.ceil(Math.min(SHEET_TOKENS, ids.length) / length), length);
  const [tuning, validation] = [
    drawTexts(material, 'tuning', MEASURED_TEXTS / 2, length),
    drawTexts(material, 'validation', MEASURED_TEXTS, length),
  ];
  const network = await teacher.load(task);
  const sheet = await sheetOf(network, texts, room);
  const places = range(texts.length);
  const arms = await runArms<LineLoss | undefined>(
    { Plain: undefined, ...LOSSES[recipe] },
    seeds,
    async (loss, seed, name) => {
      const student = await educate(room, name, [material.key, fingerprintOf(network)], seed, (random) => {
        const chosen = range(batch).map(() => pick(places, random));
        const lines = chosen.flatMap((at) => sheet[at]!);
        return {
          texts: chosen.map((at) => texts[at]!),
          loss: loss && ((logits, gradient, row) => overLine(loss, logits, lines[row]!, gradient)),
        };
      });
      if (seed === 1) {
        await copyTokenizer(teacher, join(room.folder, name.toLowerCase()));
        await student.save(join(room.folder, name.toLowerCase()));
      }
      return figuresOf(student, network, tuning, validation, task);
    },
  );
  const notes = [
    `${teacher.info.name} scored ${formatCount(texts.length * length)} tokens of ${material.name} once. Fitted NLL is after one temperature, chosen on other text.`,
  ];
  return teachingOf('a small language model', arms, { notes });
}
