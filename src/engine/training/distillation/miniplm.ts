// "MiniPLM: Knowledge Distillation for Pre-Training Language Models": train on the passages that a teacher finds much easier
// than a small reference model does. The student sees no logit, so the teacher can have any tokenizer.

import { basename, join } from 'node:path';
import { readTextFile } from '../../../platform/text-file';
import { InputError } from '../../../protocol/errors';
import { formatCount, showControls } from '../../../protocol/format';
import type { Params } from '../../../protocol/messages';
import type { Teaching } from '../../../protocol/teaching';
import { chunks, mean, range, sum } from '../../core/numbers';
import { pick, seededRandom, seedOf, shuffled } from '../../core/random';
import type { Task } from '../../core/task';
import { withTrace } from '../../inference/prefill';
import type { Workspace } from '../../inference/workspace';
import { spearman } from '../../learning/metrics';
import { fitRidge } from '../../learning/ridge';
import { Model } from '../../model/model';
import { withPrefix } from '../../text/tokenizer';
import { logprobsOf } from '../../trace/trace';
import { BYTE_VOCAB_SIZE, byteIds, writeByteTokenizer } from '../lab/dataset';
import { evaluateLoss } from '../lab/fit';
import type { TrainableModel } from '../lab/trainable-model';
import { runArms, teachingOf } from '../trials';
import { studentSetupOf, trainStudent, type StudentSetup } from './student';

const SEQUENCES_PER_PASSAGE = 4;
/**
 * The teacher scores only this many passages. A ridge regression on the reference's hidden states predicts its loss on
 * the rest.
 */
const SCORED_PASSAGES = 200;
const MIN_PASSAGES = 40;
const RIDGE_ALPHA = 10;
const LISTED = 5;

/** Both losses are in bits per byte. */
export interface Passage {
  text: string;
  reference: number;
  teacher: number;
}

/** The top `fraction` by `score`; the earlier wins a tie. */
export function keepTop<T>(items: readonly T[], score: (item: T) => number, fraction = 0.5): T[] {
  return [...items].sort((a, b) => score(b) - score(a)).slice(0, Math.floor(fraction * items.length));
}

export function lossGap({ reference, teacher }: Passage): number {
  return reference - teacher;
}

export function passagesOf(text: string, length: number): string[] {
  const size = SEQUENCES_PER_PASSAGE * length;
  return chunks([...text], size).flatMap((characters) => (characters.length === size ? characters.join('') : []));
}

export function trainOn(
  setup: StudentSetup,
  name: string,
  passages: readonly string[],
  seed: number,
): Promise<TrainableModel> {
  const { batch, length } = setup.settings;
  const bytes = passages.map((text) => Buffer.from(text));
  return trainStudent(setup, name, seedOf(passages.join('')), seed, (random) => ({
    texts: range(batch).map(() => {
      const passage = pick(bytes, random);
      const start = Math.floor(random() * (passage.length - length + 1));
      return byteIds(passage.subarray(start, start + length));
    }),
  }));
}

/** Cuts a passage into sequences of the training length. */
function sequencesOf(passage: string, length: number): number[][] {
  return range(SEQUENCES_PER_PASSAGE).map((index) =>
    byteIds(Buffer.from(passage).subarray(index * length, (index + 1) * length)),
  );
}

export async function bitsPerByte(
  student: TrainableModel,
  passages: readonly string[],
  { settings, task }: StudentSetup,
): Promise<number> {
  return (
    (await evaluateLoss(
      student,
      passages.flatMap((passage) => sequencesOf(passage, settings.length)),
      task,
    )) / Math.LN2
  );
}

/**
 * A tenth of the passages train the reference and are left out. `correlation` is the regression's held-out Spearman
 * correlation with the gap.
 */
export async function scorePassages(
  setup: StudentSetup,
  teacher: Model,
  all: readonly string[],
): Promise<{ passages: Passage[]; correlation: number }> {
  const { folder, cache, task, settings } = setup;
  const referenceTexts = shuffled(all, seededRandom(1));
  const texts = referenceTexts.splice(Math.ceil(all.length / 10));
  await writeByteTokenizer(join(folder, 'reference'));
  await (await trainOn(setup, 'Reference', referenceTexts, 1)).save(join(folder, 'reference'));
  const reference = new Model(join(folder, 'reference'));
  const features: Float32Array[] = [];
  try {
    const network = await reference.load(task);
    const { dModel } = network.config;
    for (const text of texts) {
      await task.advance('Asking the reference', features.length, texts.length);
      // [dModel + 1] The mean final hidden state, then the loss.
      const row = new Float32Array(dModel + 1);
      const add = (rows: Float32Array): void =>
        rows.forEach((value, at) => (row[at % dModel]! += value / settings.length));
      for (const ids of sequencesOf(text, settings.length))
        row[dModel]! -=
          mean(await withTrace(network, ids, task.silent(), logprobsOf, [{ point: 'final_norm', read: add }])) /
          SEQUENCES_PER_PASSAGE /
          Math.LN2;
      features.push(row);
    }
  } finally {
    reference.dispose();
  }
  const [network, identity] = [await teacher.load(task), await teacher.identity(task)];
  const teacherLosses: number[] = [];
  for (const text of texts.slice(0, SCORED_PASSAGES)) {
    await task.advance('Asking the teacher', teacherLosses.length, Math.min(SCORED_PASSAGES, texts.length));
    // A line break first lets a model without BOS score the passage's first token too.
    const [key, ids] = [
      cache.keyOf(identity, text),
      withPrefix(
        teacher.tokenizer,
        ['\n', text].flatMap((part) => teacher.tokenizer.encode(part)),
      ),
    ];
    const count = teacher.tokenizer.encode(text).length;
    if (!cache.has(key))
      await cache.write(
        key,
        -sum((await withTrace(network, ids, task.silent(), logprobsOf)).slice(-count)) /
          Math.LN2 /
          Buffer.byteLength(text),
      );
    teacherLosses.push(cache.read(key) as number);
  }
  const split = Math.floor(0.75 * teacherLosses.length);
  const [validationFit, fullFit] = [split, teacherLosses.length].map((count) =>
    fitRidge(features.slice(0, count), teacherLosses.slice(0, count), RIDGE_ALPHA),
  );
  const heldOut = features.slice(split, teacherLosses.length);
  return {
    passages: texts.map((text, at) => ({
      text,
      reference: features[at]!.at(-1)!,
      teacher: teacherLosses[at] ?? fullFit!(features[at]!),
    })),
    correlation: spearman(
      heldOut.map((row) => row.at(-1)! - validationFit!(row)),
      heldOut.map((row, at) => row.at(-1)! - teacherLosses[split + at]!),
    ),
  };
}

export async function chooseText(workspace: Workspace, request: Params<'teachStudent'>, task: Task): Promise<Teaching> {
  const setup = studentSetupOf(request, BYTE_VOCAB_SIZE, task);
  const { length, seeds } = setup.settings;
  const warnings: string[] = [];
  const all = passagesOf(
    readTextFile(request.text, request.encoding, (warning) => warnings.push(warning)),
    length,
  );
  if (all.length < MIN_PASSAGES)
    throw new InputError(
      `${basename(request.text)} is too short to choose from: it needs ${formatCount(MIN_PASSAGES * SEQUENCES_PER_PASSAGE * length)} characters.`,
    );
  const teacher = workspace.model(request.teacher);
  const heldOut = all.splice(-Math.min(64, Math.ceil(all.length / 20)));
  const { passages, correlation } = await scorePassages(setup, teacher, all);
  const choices = {
    'Random half': (seed: number) => shuffled(passages, seededRandom(seed)).slice(0, passages.length >> 1),
    MiniPLM: () => keepTop(passages, lossGap),
  };
  const results = await runArms<(seed: number) => Passage[]>(choices, seeds, async (choose, seed, name) => {
    const student = await trainOn(
      setup,
      name,
      choose(seed).map(({ text }) => text),
      seed,
    );
    const folder = join(setup.folder, name === 'MiniPLM' ? 'miniplm' : 'plain');
    if (seed === 1) await writeByteTokenizer(folder).then(() => student.save(folder));
    return { 'Bits per byte': await bitsPerByte(student, heldOut, setup) };
  });
  const ranked = keepTop(passages, lossGap, 1);
  const listed = (title: string, shown: Passage[]): Teaching['lists'][number] => ({
    title,
    table: [
      ['Gap, bits per byte', 'Passage'],
      ...shown.map((passage) => [lossGap(passage).toFixed(2), showControls(passage.text).slice(0, 100)]),
    ],
  });
  return teachingOf('a small language model', results, {
    warnings,
    notes: [
      `${teacher.info.name} scored ${Math.min(SCORED_PASSAGES, passages.length)} of ${formatCount(passages.length)} passages. A regression ranks the rest, with a held-out Spearman correlation of ${correlation.toFixed(2)}.`,
    ],
    lists: [listed('Kept first', ranked.slice(0, LISTED)), listed('Dropped first', ranked.slice(-LISTED).reverse())],
  });
}
