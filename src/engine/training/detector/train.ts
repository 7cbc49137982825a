import type { DataRequest, Evaluation, TrainRequest } from '../../../protocol/detectors';
import { InputError } from '../../../protocol/errors';
import type { Quality } from '../../../protocol/report';
import { requireWhole, rounded } from '../../core/numbers';
import type { Task } from '../../core/task';
import { charmOwnRow } from '../../detectors/charm';
import { prefixed, type Parameters } from '../../detectors/detector';
import { DETECTOR_FILES, writeDetectorFile } from '../../detectors/detector-file';
import { DETECTORS, rawScores, type AllScores, type DetectorSet } from '../../detectors/detector-set';
import { linearScore, ownRow, tableOf } from '../../detectors/linear';
import type { Workspace } from '../../inference/workspace';
import { fitTuned } from '../../learning/logistic';
import { auroc } from '../../learning/metrics';
import { labelExamples, openData, type Data, type Labelled, type Split } from '../data/examples';
import { extractRows } from '../data/extract';
import { combine } from './calibrate';
import { teachDetector } from './distil';
import { evaluate } from './evaluate';

const LEAST_ROWS = 12;

/** Extracts shard i of n, and says how many rows the whole data has. */
export async function extractShard(
  workspace: Workspace,
  request: DataRequest & { shard: [number, number] },
  task: Task,
): Promise<{ rows: number; warnings: string[] }> {
  const [shard, shards] = request.shard;
  requireWhole('The shard', shard, 1, requireWhole('The number of shards', shards, 1));
  const data = await openData(workspace, request, task);
  const sets = data.datasets.map(({ rows }) => rows);
  await extractRows(data, sets, request.shard, task);
  return {
    rows: sets.flat().length,
    warnings: data.datasets.flatMap(({ problems }) => problems.map((problem) => `Skipped ${problem}`)),
  };
}

export async function trainDetector(
  workspace: Workspace,
  request: TrainRequest,
  task: Task,
): Promise<{ path: string; evaluation: Evaluation }> {
  requireWhole('The number of seeds', request.seeds ?? 1, 1, 100);
  const data = await openData(workspace, request, task);
  const { examples, problems } = await labelExamples(data, task);
  const { train, validation, test } = split(examples);
  workspace.dropTrace();

  const parameters = await fitAll(data, train, validation, task);
  const taught = request.recipe && (await teachDetector(data, { train, validation, test }, request, task));
  Object.assign(parameters, prefixed(taught?.parameters ?? {}, charmOwnRow.name));
  const raw: AllScores[] = [];
  for (const example of validation) {
    await task.advance('Calibrating', raw.length, validation.length);
    raw.push(rawScores(example.load(), DETECTORS, parameters));
  }
  const names = DETECTORS.map(({ name }) => name);
  const { parameters: combined, ...choices } = await combine(validation, raw, names, task);
  const countIn = (part: Labelled[], name: string): number => part.filter(({ dataset }) => dataset === name).length;
  const set: DetectorSet = {
    description: {
      ...data.identity,
      template: data.model.tokenizer.chatTemplate ?? null,
      data: data.datasets.map(({ name }) => ({
        name,
        train: countIn(train, name),
        validation: countIn(validation, name),
        test: countIn(test, name),
      })),
      detectors: names,
      ...choices,
      quality: {},
    },
    parameters: { ...parameters, ...combined },
    seenGroups: Int32Array.from(new Set([...train, ...validation].map(({ group }) => group))),
  };

  const evaluation = await evaluate(test, set, data.model.info.name, problems, task);
  if (taught) evaluation.teaching = taught.teaching;
  if (data.datasets.length > 1) evaluation.transfer = await transfer(train, validation, test, task);
  const hasSpans = new Set(
    data.datasets
      .filter(({ rows }) => rows.every((row) => row.kind === 'response' && row.spans))
      .map(({ name }) => name),
  );
  for (const name of Object.keys(evaluation.detectors)) {
    set.description.quality[name] = evaluation.datasets.map(({ name: dataset, rows, detectors }): Quality => {
      const [answerAuroc, tokenAuroc] = [detectors[name]!.answerAuroc, detectors[name]!.tokenAuroc].map(
        (value) => value && rounded(value, 3),
      );
      return { dataset, rows, answerAuroc: answerAuroc!, tokenAuroc: hasSpans.has(dataset) ? tokenAuroc! : null };
    });
  }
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
async function fitAll({ cache }: Data, train: Labelled[], validation: Labelled[], task: Task): Promise<Parameters> {
  const contents = cache.keyOf([train, validation].map((part) => part.map(({ key, labels }) => [key, labels])));
  const trainable = DETECTORS.filter((detector) => detector.fit);
  const parameters: Parameters = {};
  for (const [index, detector] of trainable.entries()) {
    const key = cache.keyOf(contents, detector.name);
    const advance = (share: number): Promise<void> =>
      task.advance(`Training ${detector.label} (${index + 1} of ${trainable.length})`, share, 1);
    await advance(0);
    if (!cache.has(key)) await cache.write(key, await detector.fit!({ train, validation, task, advance }));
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
