// "MiniPLM: Knowledge Distillation for Pre-Training Language Models": train on the passages that a teacher finds much easier
// than a small reference model does. The student sees no logit, so the teacher can have any tokenizer.

import { Matrix, solve } from 'ml-matrix';
import { basename, join } from 'node:path';
import { readTextFile } from '../../../platform/text-file';
import { InputError } from '../../../protocol/errors';
import { formatCount, showControls } from '../../../protocol/format';
import type { Params } from '../../../protocol/messages';
import type { Teaching } from '../../../protocol/teaching';
import { chunks, dot, mean, range, sum } from '../../core/numbers';
import { pick, seededRandom, seedOf, shuffled } from '../../core/random';
import type { Task } from '../../core/task';
import { logprobsOf, withTrace } from '../../inference/forward';
import type { Workspace } from '../../inference/workspace';
import { columnMeans } from '../../learning/logistic';
import { spearman } from '../../learning/metrics';
import { Model } from '../../model/model';
import { withPrefix } from '../../text/tokenizer';
import { BYTE_VOCABULARY, byteIds, writeByteTokenizer } from '../lab/dataset';
import { lossOn } from '../lab/fit';
import type { TrainableModel } from '../lab/trainable-model';
import { runArms, teachingOf } from '../trials';
import { classroomOf, educate, type Classroom } from './student';

const PASSAGE_LENGTHS = 4;
/** The teacher reads only this many passages; a regression on the reference's states predicts the rest. */
const SCORED_PASSAGES = 200;
const LEAST_PASSAGES = 40;
const RIDGE = 10;
const LISTED = 5;

/** Both losses are in bits per byte. */
export interface Passage {
  text: string;
  reference: number;
  teacher: number;
}

/** The top `share` by `score`; the earlier wins a tie. */
export function keepTop<T>(items: readonly T[], score: (item: T) => number, share = 0.5): T[] {
  return [...items].sort((a, b) => score(b) - score(a)).slice(0, Math.floor(share * items.length));
}

export function gapOf({ reference, teacher }: Passage): number {
  return reference - teacher;
}

export function passagesOf(text: string, length: number): string[] {
  const size = PASSAGE_LENGTHS * length;
  return chunks([...text], size).flatMap((characters) => (characters.length === size ? characters.join('') : []));
}

export function fitRidge(rows: readonly Float32Array[], targets: readonly number[]): (row: Float32Array) => number {
  const centre = columnMeans(rows);
  const deviations = columnMeans(rows, (value, i) => (value - centre[i]!) ** 2).map((variance) =>
    Math.sqrt(variance + 1e-8),
  );
  const standard = (row: Float32Array): number[] =>
    Array.from(row, (value, i) => (value - centre[i]!) / deviations[i]!);
  const x = new Matrix(rows.map(standard));
  const gram = x.transpose().mmul(x).add(Matrix.eye(x.columns).mul(RIDGE));
  const weights = solve(
    gram,
    x.transpose().mmul(Matrix.columnVector(targets.map((target) => target - mean(targets)))),
  ).to1DArray();
  return (row) => mean(targets) + dot(standard(row), weights);
}

export function trainOn(
  room: Classroom,
  name: string,
  passages: readonly string[],
  seed: number,
): Promise<TrainableModel> {
  const { batch, length } = room.settings;
  const bytes = passages.map((text) => Buffer.from(text));
  return educate(room, name, seedOf(passages.join('')), seed, (random) => ({
    texts: range(batch).map(() => {
      const own = pick(bytes, random);
      const start = Math.floor(random() * (own.length - length + 1));
      return byteIds(own.subarray(start, start + length));
    }),
  }));
}

/** As texts of the training length. */
function piecesOf(passage: string, length: number): number[][] {
  return range(PASSAGE_LENGTHS).map((piece) =>
    byteIds(Buffer.from(passage).subarray(piece * length, (piece + 1) * length)),
  );
}

export async function bitsPerByte(
  student: TrainableModel,
  passages: readonly string[],
  { settings, task }: Classroom,
): Promise<number> {
  return (
    (await lossOn(
      student,
      passages.flatMap((passage) => piecesOf(passage, settings.length)),
      task,
    )) / Math.LN2
  );
}

/** A tenth of the passages train the reference and are left out. `fidelity` is the regression's held-out Spearman correlation with the gap. */
export async function scorePassages(
  room: Classroom,
  teacher: Model,
  all: readonly string[],
): Promise<{ passages: Passage[]; fidelity: number }> {
  const { folder, cache, task, settings } = room;
  const mixed = shuffled(all, seededRandom(1));
  const texts = mixed.splice(Math.ceil(all.length / 10));
  await writeByteTokenizer(join(folder, 'reference'));
  await (await trainOn(room, 'Reference', mixed, 1)).save(join(folder, 'reference'));
  const reference = new Model(join(folder, 'reference'));
  const features: Float32Array[] = [];
  try {
    const network = await reference.load(task);
    const { dModel } = network.config;
    for (const text of texts) {
      await task.advance('Asking the reference', features.length, texts.length);
      // Its mean final state, and then its loss.
      const own = new Float32Array(dModel + 1);
      const add = (_: number, rows: Float32Array): void =>
        rows.forEach((value, at) => (own[at % dModel]! += value / settings.length));
      for (const ids of piecesOf(text, settings.length))
        own[dModel]! -=
          mean(await withTrace(network, ids, task.silent(), logprobsOf, (trace) => (trace.observeFinal = add))) /
          PASSAGE_LENGTHS /
          Math.LN2;
      features.push(own);
    }
  } finally {
    reference.dispose();
  }
  const [network, identity] = [await teacher.load(task), await teacher.identity(task)];
  const known: number[] = [];
  for (const text of texts.slice(0, SCORED_PASSAGES)) {
    await task.advance('Asking the teacher', known.length, Math.min(SCORED_PASSAGES, texts.length));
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
    known.push(cache.read(key) as number);
  }
  const split = Math.floor(0.75 * known.length);
  const [partial, whole] = [split, known.length].map((count) =>
    fitRidge(features.slice(0, count), known.slice(0, count)),
  );
  const heldOut = features.slice(split, known.length);
  return {
    passages: texts.map((text, at) => ({
      text,
      reference: features[at]!.at(-1)!,
      teacher: known[at] ?? whole!(features[at]!),
    })),
    fidelity: spearman(
      heldOut.map((own) => own.at(-1)! - partial!(own)),
      heldOut.map((own, at) => own.at(-1)! - known[split + at]!),
    ),
  };
}

export async function chooseText(workspace: Workspace, request: Params<'teachStudent'>, task: Task): Promise<Teaching> {
  const room = classroomOf(request, BYTE_VOCABULARY, task);
  const { length, seeds } = room.settings;
  const all = passagesOf(readTextFile(request.text, request.encoding), length);
  if (all.length < LEAST_PASSAGES)
    throw new InputError(
      `${basename(request.text)} is too short to choose from: it needs ${formatCount(LEAST_PASSAGES * PASSAGE_LENGTHS * length)} characters.`,
    );
  const teacher = workspace.model(request.teacher);
  const heldOut = all.splice(-Math.min(64, Math.ceil(all.length / 20)));
  const { passages, fidelity } = await scorePassages(room, teacher, all);
  const choices = {
    'Random half': (seed: number) => shuffled(passages, seededRandom(seed)).slice(0, passages.length >> 1),
    MiniPLM: () => keepTop(passages, gapOf),
  };
  const arms = await runArms<(seed: number) => Passage[]>(choices, seeds, async (choose, seed, name) => {
    const student = await trainOn(
      room,
      name,
      choose(seed).map(({ text }) => text),
      seed,
    );
    const folder = join(room.folder, name === 'MiniPLM' ? 'miniplm' : 'plain');
    if (seed === 1) await writeByteTokenizer(folder).then(() => student.save(folder));
    return { 'Bits per byte': await bitsPerByte(student, heldOut, room) };
  });
  const ranked = keepTop(passages, gapOf, 1);
  const listed = (title: string, some: Passage[]): Teaching['lists'][number] => ({
    title,
    table: [
      ['Gap, bits per byte', 'Passage'],
      ...some.map((own) => [gapOf(own).toFixed(2), showControls(own.text).slice(0, 100)]),
    ],
  });
  return teachingOf('a small language model', arms, {
    notes: [
      `${teacher.info.name} scored ${Math.min(SCORED_PASSAGES, passages.length)} of ${formatCount(passages.length)} passages. A regression ranks the rest, with a held-out Spearman correlation of ${fidelity.toFixed(2)}.`,
    ],
    lists: [listed('Kept first', ranked.slice(0, LISTED)), listed('Dropped first', ranked.slice(-LISTED).reverse())],
  });
}
