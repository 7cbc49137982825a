// From data files to labelled examples, split by group.

import { cachePath } from '../../../platform/paths';
import type { DataRequest, TrainRequest } from '../../../protocol/detectors';
import { InputError } from '../../../protocol/errors';
import { textOfRole } from '../../../protocol/tokens';
import { checkMemory } from '../../core/memory';
import { requireWhole } from '../../core/numbers';
import { seedOf } from '../../core/random';
import type { Task } from '../../core/task';
import { withLexicalFeatures, type AnswerFeatures, type Example } from '../../detectors/detector';
import type { Features } from '../../detectors/features';
import type { Words } from '../../detectors/portable/word-features';
import type { Workspace } from '../../inference/workspace';
import { findTwins, tokensIn } from './contrast';
import { readDataset, type Dataset, type Row } from './dataset';
import { extractRows, rowKey, type Extracted, type Extraction } from './extract';
import { FeatureCache } from './feature-cache';
import { generatedSets } from './generated-sets';
import { labelsOf } from './labels';
import { generatedDataset } from './synthetic';
import { HELD_OUT } from './twins';

const QUICK_ROWS = 200;

export type Split = 'train' | 'validation' | 'test';

export interface Labelled extends Example {
  id: string;
  row: Row;
  dataset: string;
  /** A hash of the group's name. */
  group: number;
  split: Split;
  /** Names its cached features. */
  key: string;
  response: string;
  words: Words;
  /** If it has a twin, the tokens in which it differs. */
  contrast: number[] | undefined;
  /** Its row is one of Headlight's own. */
  isGenerated: boolean;
}

export interface Data extends Extraction {
  datasets: (Dataset & { isGenerated?: boolean })[];
}

function groupOf({ group }: Pick<Row, 'group'>): number {
  return seedOf(group) | 0;
}

/** 70, 15 and 15 in a hundred, by the group's name alone, so that a row's split never depends on the other rows. */
export function splitOf(row: Pick<Row, 'group'>): Split {
  if (row.group.startsWith(HELD_OUT)) return 'test';
  const place = (groupOf(row) >>> 0) / 2 ** 32;
  return place < 0.7 ? 'train' : place < 0.85 ? 'validation' : 'test';
}

/** Reads the files before the model, so that a mistake in them shows at once. */
export async function openData(workspace: Workspace, request: DataRequest, task: Task): Promise<Data> {
  const { data, limits = [], encoding, columns } = request;
  for (const limit of limits) requireWhole('The limit', limit, 1);
  if (limits.length > 1 && limits.length !== data.length)
    throw new InputError(`There are ${limits.length} limits for ${data.length} data files. Give one, or one for each.`);
  const datasets = data.map((path, index) =>
    readDataset(path, { limit: limits[index] ?? limits[0], encoding, columns }),
  );
  datasets.forEach((dataset, index) => {
    if (datasets.slice(0, index).some(({ name }) => name === dataset.name)) dataset.name += `-${index + 1}`;
  });
  const model = workspace.model(request.model);
  checkMemory(model.info.name, model.weightBytes, 0);
  const identity = await model.identity(task);
  const cache = new FeatureCache(request.cache ?? cachePath('features'));
  return { workspace, model, identity, cache, datasets: data.length > 0 ? datasets : [generatedDataset(limits[0])] };
}

/** The files with some generated rows, or generated rows alone. */
export async function openDetectorData(
  workspace: Workspace,
  request: DataRequest & Pick<TrainRequest, 'quick'>,
  task: Task,
): Promise<Data> {
  const { data: files, generated = 0 } = request;
  if (generated !== 'auto') requireWhole('The number of generated rows', generated, 0);
  const quickLimits = request.quick ? [Math.ceil(QUICK_ROWS / Math.max(1, files.length))] : [];
  const limits = request.limits?.length ? request.limits : quickLimits;
  const data = await openData(workspace, { ...request, limits }, task);
  const own = files.length > 0 ? data.datasets : [];
  const half = Math.floor(own.flatMap(({ rows }) => rows).length / 2);
  const count =
    generated === 'auto' || generated === 0 ? (files.length === 0 ? limits[0] : generated && half) : generated;
  const sets = generatedSets(data.model.tokenizer.chatTemplate !== undefined, count).map((set) => ({
    ...set,
    name: own.some(({ name }) => name === set.name) ? `${set.name}-generated` : set.name,
    isGenerated: true,
  }));
  return { ...data, datasets: [...own, ...sets] };
}

export async function labelExamples(data: Data, task: Task): Promise<{ examples: Labelled[]; problems: string[] }> {
  const { datasets, cache } = data;
  await extractRows(
    data,
    datasets.map(({ rows }) => rows),
    [1, 1],
    task,
  );
  const problems = datasets.flatMap((dataset) => dataset.problems);
  const rows = datasets.flatMap(({ name, rows, isGenerated = false }) =>
    rows.map((row) => ({ dataset: name, row, isGenerated })),
  );
  const twins = findTwins(rows.map(({ row }) => row));
  const examples: Labelled[] = [];
  for (const [index, { dataset, row, isGenerated }] of rows.entries()) {
    await task.advance('Labelling', index, rows.length);
    const key = rowKey(data, row);
    const extracted = cache.read(key) as Extracted;
    if ('problem' in extracted) {
      if (!isGenerated) problems.push(`${dataset}, row ${row.id}: ${extracted.problem}`);
      continue;
    }
    const features = withLexicalFeatures(extracted);
    const { lexical, words, transcript } = features;
    examples.push({
      id: row.id,
      row,
      dataset,
      group: groupOf(row),
      split: splitOf(row),
      key,
      response: textOfRole(transcript, 'response'),
      words,
      contrast:
        row.kind === 'response' && twins.has(row)
          ? tokensIn(transcript, features.first, row.response, twins.get(row)!)
          : undefined,
      isGenerated,
      labels: labelsOf(row, features),
      load: loader(cache, key, { lexical, words }),
    });
  }
  if (examples.length === 0)
    throw new InputError(`No row of the data could be used (${problems[0] ?? 'there are none'}).`);
  return { examples, problems: warningsOf(datasets, problems) };
}

/** A function of its own, so that the closure does not keep the features in memory. */
function loader(
  cache: FeatureCache,
  key: string,
  kept: Pick<AnswerFeatures, 'lexical' | 'words'>,
): () => AnswerFeatures {
  return () => ({ ...(cache.read(key) as Features), ...kept });
}

/** What the files' reader remarked, and then each row that was skipped. */
export function warningsOf(datasets: readonly Dataset[], problems = datasets.flatMap((own) => own.problems)): string[] {
  return [...datasets.flatMap(({ warnings = [] }) => warnings), ...problems.map((problem) => `Skipped ${problem}`)];
}
