import type { DataRequest, Evaluation, TrainRequest } from '../../../protocol/detectors';
import { InputError } from '../../../protocol/errors';
import { requireWhole, rounded } from '../../core/numbers';
import type { Task } from '../../core/task';
import { charmOwnRow } from '../../detectors/charm';
import { prefixed, under, type Detector, type Parameters } from '../../detectors/detector';
import { chooseDetector, DETECTOR_FILES, writeDetectorFile } from '../../detectors/detector-file';
import { ADAPTED, DETECTORS, rawScores, SIGNALS, type AllScores, type DetectorSet } from '../../detectors/detector-set';
import { linearScore, ownRow, tableOf } from '../../detectors/linear';
import type { Workspace } from '../../inference/workspace';
import { fitTuned } from '../../learning/logistic';
import { auroc } from '../../learning/metrics';
import { labelExamples, openDetectorData, warningsOf, type Data, type Labelled, type Split } from '../data/examples';
import { extractRows } from '../data/extract';
import { combine } from './calibrate';
import { teachDetector } from './distil';
import { evaluate, qualityOf } from './evaluate';
import { adaptPortable } from './portable';

const LEAST_ROWS = 12;

/** Extracts shard i of n, and says how many rows the whole data has. */
export async function extractShard(
  workspace: Workspace,
  request: DataRequest & Pick<TrainRequest, 'quick'> & { shard: [number, number] },
  task: Task,
): Promise<{ rows: number; warnings: string[] }> {
  const [shard, shards] = request.shard;
  requireWhole('The shard', shard, 1, requireWhole('The number of shards', shards, 1));
  const data = await openDetectorData(workspace, request, task);
  const sets = data.datasets.map(({ rows }) => rows);
  await extractRows(data, sets, request.shard, task);
  return {
    rows: sets.flat().length,
    warnings: warningsOf(data.datasets),
  };
}

export async function trainDetector(
  workspace: Workspace,
  request: TrainRequest,
  task: Task,
): Promise<{ path: string; evaluation: Evaluation }> {
  requireWhole('The number of seeds', request.seeds ?? 1, 1, 100);
  const data = await openDetectorData(workspace, request, task);
  const earlier = request.from === undefined ? undefined : chooseDetector(data.identity, request.from).set;
  if (earlier && !DETECTORS.every(({ name }) => earlier.description.detectors.includes(name)))
    throw new InputError(`${request.from} was trained with --quick, so it has no detectors to keep.`);
  const { examples, problems } = await labelExamples(data, task);
  // With files, generated rows only add to the training. The user's own rows decide, and are reported.
  const isJudged = ({ isGenerated }: Labelled): boolean => !isGenerated || request.data.length === 0;
  const { validation, test, ...own } = split(examples.filter(isJudged));
  const added = examples.filter((example) => !isJudged(example) && example.split !== 'test');
  const train = [...own.train, ...added.filter((example) => example.split === 'train')];
  const unseen = [...validation, ...added.filter((example) => example.split === 'validation')];
  workspace.dropTrace();

  const members = request.quick ? SIGNALS : DETECTORS;
  const kept = earlier ? members.filter((detector) => detector.fit && detector !== charmOwnRow) : [];
  const fitted = members.filter((detector) => detector.fit && !kept.includes(detector));
  const parameters = await fitAll(data, fitted, { train, validation: unseen }, earlier, task);
  for (const { name } of kept) Object.assign(parameters, prefixed(under(earlier!.parameters, name), name));
  const taught = request.recipe && (await teachDetector(data, { train, validation, test }, request, task));
  Object.assign(parameters, prefixed(taught?.parameters ?? {}, charmOwnRow.name));

  // The adapted detector reads the others' scores only on rows that they were not trained on.
  const adaptedInputs = (earlier ? kept : fitted).map(({ name }) => name);
  const seenBefore = new Set(earlier?.seenGroups);
  const scored = [...unseen, ...(earlier ? train.filter(({ group }) => !seenBefore.has(group)) : [])];
  const raw = new Map<Labelled, AllScores>();
  for (const example of scored) {
    await task.advance('Calibrating', raw.size, scored.length);
    raw.set(example, rawScores(example.load(), validation.includes(example) || !earlier ? members : kept, parameters));
  }
  const adapted = await adaptPortable(
    train,
    unseen,
    (example) => adaptedInputs.map((name) => raw.get(example)?.[name]),
    task,
  );
  const names = members.map(({ name }) => name);
  const { parameters: combined, ...choices } = await combine(
    validation,
    validation.map((example) => raw.get(example)!),
    validation.map((example) => adapted.logits.get(example)!),
    names,
    task,
  );
  const countIn = (part: Labelled[], name: string): number => part.filter(({ dataset }) => dataset === name).length;
  const set: DetectorSet = {
    description: {
      ...data.identity,
      template: data.model.tokenizer.chatTemplate ?? null,
      data: data.datasets.map(({ name }) => ({
        name,
        train: countIn(train, name),
        validation: countIn(unseen, name),
        test: countIn(test, name),
      })),
      detectors: names,
      adaptedInputs,
      ...choices,
      quality: {},
    },
    parameters: { ...parameters, ...combined, ...prefixed(adapted.parameters, ADAPTED) },
    seenGroups: Int32Array.from(new Set([...seenBefore, ...[...train, ...unseen].map(({ group }) => group)])),
  };

  const evaluation = await evaluate(test, set, data.model.info.name, problems, task);
  if (taught) evaluation.teaching = taught.teaching;
  if (request.data.length > 1 && fitted.includes(ownRow))
    evaluation.transfer = await transfer(train, validation, test, task);
  for (const name of Object.keys(evaluation.detectors))
    set.description.quality[name] = qualityOf(evaluation, test, name);
  const path = request.out ?? DETECTOR_FILES.installedPath(data.identity);
  await writeDetectorFile(path, set);
  return { path, evaluation };
}

/** With few groups the hash can leave a part without both labels; whole groups then move to it from the training part. */
export function split(examples: Labelled[]): Record<Split, Labelled[]> {
  const of = (part: Split): Labelled[] => examples.filter((example) => example.split === part);
  const has = (part: readonly Labelled[], label: number): boolean =>
    part.some(({ labels }) => labels.answer[0] === label);
  for (const [from, to] of [
    ['train', 'validation'],
    ['train', 'test'],
    ['test', 'train'],
    ['validation', 'train'],
  ] as const) {
    for (const label of [0, 1]) {
      const givers = new Set(
        of(from)
          .filter((example) => has([example], label))
          .map(({ group }) => group),
      );
      if (has(of(to), label) || givers.size < 2) continue;
      const [moved] = givers;
      for (const example of examples) if (example.group === moved) example.split = to;
    }
  }
  const parts = { train: of('train'), validation: of('validation'), test: of('test') };
  const wrong = examples.filter(({ labels }) => labels.answer[0]).length;
  const tokenLabels = new Set(parts.train.flatMap(({ labels }) => labels.token));
  if (
    examples.length < LEAST_ROWS ||
    tokenLabels.size < 2 ||
    parts.validation.length === 0 ||
    parts.test.length === 0
  ) {
    const groups = new Set(examples.map(({ group }) => group)).size;
    throw new InputError(
      `Training needs at least ${LEAST_ROWS} rows in several groups, with both right and wrong answers; this data has ` +
        `${examples.length - wrong} right and ${wrong} wrong in ${groups} groups. A few hundred rows work well.`,
    );
  }
  return parts;
}

/** Each fitted detector is cached, so a job that was killed goes on with the next. */
async function fitAll(
  { cache }: Data,
  trainable: readonly Detector[],
  { train, validation }: Record<'train' | 'validation', Labelled[]>,
  earlier: DetectorSet | undefined,
  task: Task,
): Promise<Parameters> {
  const contents = cache.keyOf([train, validation].map((part) => part.map(({ key, labels }) => [key, labels])));
  const parameters: Parameters = {};
  for (const [index, detector] of trainable.entries()) {
    const start = earlier && under(earlier.parameters, detector.name);
    const key = cache.keyOf(contents, detector.name, start);
    const advance = (share: number): Promise<void> =>
      task.advance(`Training ${detector.label} (${index + 1} of ${trainable.length})`, share, 1);
    await advance(0);
    if (!cache.has(key)) await cache.write(key, await detector.fit!({ train, validation, task, advance, start }));
    Object.assign(parameters, prefixed(cache.read(key) as Parameters, detector.name));
  }
  return parameters;
}

/** Trains the own-row probe on each data set alone, and tests it on every one. */
async function transfer(
  train: Labelled[],
  validation: Labelled[],
  test: Labelled[],
  task: Task,
): Promise<Evaluation['transfer']> {
  const names = [...new Set(test.map(({ dataset }) => dataset))];
  const table = (part: Labelled[], name: string): ReturnType<typeof tableOf> =>
    tableOf(
      part.filter(({ dataset }) => dataset === name),
      'answer',
      ownRow.vectors.answer,
    );
  const tests = names.map((name) => table(test, name));
  const matrix: Evaluation['transfer'] = {};
  for (const [index, name] of names.entries()) {
    await task.advance('Measuring transfer', index, names.length);
    const own = table(train, name);
    if (new Set(own.labels).size < 2) continue;
    const { weights } = await fitTuned(own, table(validation, name), task);
    const results = tests.map(({ rows, labels }) =>
      auroc(
        rows.map((row) => linearScore(weights, row)),
        labels,
      ),
    );
    matrix[name] = Object.fromEntries(
      results.map((value, other) => [names[other]!, Number.isNaN(value) ? null : rounded(value, 4)]),
    );
  }
  return matrix;
}
