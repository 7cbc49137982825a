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
import { evaluateLosses } from '../lab/fit';
import type { TrainableModel } from '../lab/trainable-model';
import { runArms, teachingOf } from '../trials';
import { studentSetupOf, trainStudent, type StudentSetup } from './student';

const SEQUENCES_PER_PASSAGE = 4;
/**
 * The teacher scores only this many passages. A ridge regression on the reference's hidden states predicts its loss on
 * the rest.
 */
const SCORED_PASSAGES = 200;
/** A reference that has learned its few passages by heart finds noise hardest of all, and so has it kept. */
const REFERENCE_EPOCHS = 10;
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

/** Runs of whole characters, each ending with the character that brings it to `bytes`. What is left over is dropped. */
function cutAt(text: string, bytes: number): string[] {
  const runs: string[] = [];
  let [run, size] = ['', 0];
  for (const character of text) {
    run += character;
    if ((size += Buffer.byteLength(character)) < bytes) continue;
    runs.push(run);
    [run, size] = ['', 0];
  }
  return runs;
}

export function passagesOf(text: string, length: number): string[] {
  return chunks(cutAt(text, length), SEQUENCES_PER_PASSAGE).flatMap((pieces) =>
    pieces.length === SEQUENCES_PER_PASSAGE ? pieces.join('') : [],
  );
}

/** Teacher and reference both read a passage in these pieces, one at a time, so that neither has more context. */
export function piecesOf(passage: string, length: number): string[] {
  return cutAt(passage, length);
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

/** [sequence] */
export async function bitsPerByte(
  student: TrainableModel,
  passages: readonly string[],
  { settings, task }: StudentSetup,
): Promise<number[]> {
  const sequences = passages.flatMap((passage) => sequencesOf(passage, settings.length));
  return (await evaluateLosses(student, sequences, task)).map((loss) => loss / Math.LN2);
}

/** The same for byte trigram counts with Witten-Bell smoothing. A student that is no better can show nothing. */
export function trigramBitsPerByte(training: readonly string[], passages: readonly string[], length: number): number[] {
  const tables = new Map<string, { total: number; counts: Map<number, number> }>();
  const contextsOf = (ids: number[], at: number): string[] =>
    range(Math.min(at, 2) + 1).map((size) => ids.slice(at - size, at).join());
  for (const ids of training.map(byteIds)) {
    for (let at = 1; at < ids.length; at++) {
      for (const context of contextsOf(ids, at)) {
        const table = tables.get(context) ?? { total: 0, counts: new Map<number, number>() };
        table.total++;
        table.counts.set(ids[at]!, (table.counts.get(ids[at]!) ?? 0) + 1);
        tables.set(context, table);
      }
    }
  }
  const probabilityOf = (ids: number[], at: number): number =>
    contextsOf(ids, at).reduce((shorter, context) => {
      const table = tables.get(context);
      return table
        ? ((table.counts.get(ids[at]!) ?? 0) + table.counts.size * shorter) / (table.total + table.counts.size)
        : shorter;
    }, 1 / 256);
  return passages
    .flatMap((passage) => sequencesOf(passage, length))
    .map((ids) => mean(range(ids.length - 1).map((at) => -Math.log2(probabilityOf(ids, at + 1)))));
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
  const mostSteps = Math.ceil((REFERENCE_EPOCHS * SEQUENCES_PER_PASSAGE * referenceTexts.length) / settings.batch);
  const briefly = { ...setup, settings: { ...settings, steps: Math.min(settings.steps, mostSteps) } };
  await (await trainOn(briefly, 'Reference', referenceTexts, 1)).save(join(folder, 'reference'));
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
      for (const ids of piecesOf(text, settings.length).map(byteIds)) {
        const logprobs = await withTrace(network, ids, task.silent(), logprobsOf, [{ point: 'final_norm', read: add }]);
        row[dModel]! -= sum(logprobs) / Math.LN2 / Buffer.byteLength(text);
      }
      features.push(row);
    }
  } finally {
    reference.dispose();
  }
  const [network, identity] = [await teacher.load(task), await teacher.identity(task)];
  // A line break first lets a model without BOS score a piece's first token too.
  const opening = withPrefix(teacher.tokenizer, teacher.tokenizer.encode('\n'));
  const teacherLosses: number[] = [];
  for (const text of texts.slice(0, SCORED_PASSAGES)) {
    await task.advance('Asking the teacher', teacherLosses.length, Math.min(SCORED_PASSAGES, texts.length));
    const pieces = piecesOf(text, settings.length);
    const key = cache.keyOf(identity, pieces);
    if (!cache.has(key)) {
      let nats = 0;
      for (const ids of pieces.map((piece) => teacher.tokenizer.encode(piece))) {
        const logprobs = await withTrace(network, [...opening, ...ids], task.silent(), logprobsOf);
        nats -= sum(logprobs.slice(-ids.length));
      }
      await cache.write(key, nats / Math.LN2 / Buffer.byteLength(text));
    }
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
      `${basename(request.text)} is too short to choose from: it needs ${formatCount(MIN_PASSAGES * SEQUENCES_PER_PASSAGE * length)} bytes.`,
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
  const trigram = mean(
    trigramBitsPerByte(
      passages.map(({ text }) => text),
      heldOut,
      length,
    ),
  );
  if (results.some(({ measures }) => mean(measures['Bits per byte']!) > trigram))
    warnings.push(
      'A student is worse than a table of byte trigrams, so it cannot use what the teacher knows. Train for more steps.',
    );
  return teachingOf('a small language model', results, {
    warnings,
    notes: [
      `${teacher.info.name} scored ${Math.min(SCORED_PASSAGES, passages.length)} of ${formatCount(passages.length)} passages. A regression ranks the rest, with a held-out Spearman correlation of ${correlation.toFixed(2)}.`,
      `A table of byte trigrams from all of them has ${trigram.toFixed(3)} bits per byte.`,
    ],
    lists: [listed('Kept first', ranked.slice(0, LISTED)), listed('Dropped first', ranked.slice(-LISTED).reverse())],
  });
}
