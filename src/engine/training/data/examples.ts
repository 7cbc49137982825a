// From data files to labelled examples, split by group.

import { cachePath } from '../../../platform/paths';
import type { DataRequest } from '../../../protocol/detectors';
import { InputError } from '../../../protocol/errors';
import { textOfRole } from '../../../protocol/tokens';
import { checkMemory } from '../../core/memory';
import { requireWhole } from '../../core/numbers';
import { seedOf } from '../../core/random';
import type { Task } from '../../core/task';
import { withLexicalFeatures, type AnswerFeatures, type Example } from '../../detectors/detector';
import type { Features } from '../../detectors/features';
import type { Workspace } from '../../inference/workspace';
import { readDataset, type Dataset, type Row } from './dataset';
import { extractRows, rowKey, type Extracted, type Extraction } from './extract';
import { FeatureCache } from './feature-cache';
import { labelsOf } from './labels';
import { generatedDataset } from './synthetic';
import { HELD_OUT } from './twins';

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
}

export interface Data extends Extraction {
  datasets: Dataset[];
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
  const { data, limits = [], encoding } = request;
  for (const limit of limits) requireWhole('The limit', limit, 1);
  if (limits.length > 1 && limits.length !== data.length)
    throw new InputError(`There are ${limits.length} limits for ${data.length} data files. Give one, or one for each.`);
  const datasets = data.map((path, index) => readDataset(path, { limit: limits[index] ?? limits[0], encoding }));
  datasets.forEach((dataset, index) => {
    if (datasets.slice(0, index).some(({ name }) => name === dataset.name)) dataset.name += `-${index + 1}`;
  });
  const model = workspace.model(request.model);
  checkMemory(model.info.name, model.weightBytes, 0);
  const identity = await model.identity(task);
  const cache = new FeatureCache(request.cache ?? cachePath('features'));
  return { workspace, model, identity, cache, datasets: data.length > 0 ? datasets : [generatedDataset(limits[0])] };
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
  const rows = datasets.flatMap(({ name, rows }) => rows.map((row) => ({ dataset: name, row })));
  const examples: Labelled[] = [];
  for (const [index, { dataset, row }] of rows.entries()) {
    await task.advance('Labelling', index, rows.length);
    const key = rowKey(data, row);
    const extracted = cache.read(key) as Extracted;
    if ('problem' in extracted) {
      problems.push(`${dataset}, row ${row.id}: ${extracted.problem}`);
      continue;
    }
    const features = withLexicalFeatures(extracted);
    const { lexical, transcript } = features;
    examples.push({
      id: row.id,
      row,
      dataset,
      group: groupOf(row),
      split: splitOf(row),
      key,
      response: textOfRole(transcript, 'response'),
      labels: labelsOf(row, features),
      load: loader(cache, key, lexical),
    });
  }
  if (examples.length === 0)
    throw new InputError(`No row of the data could be used (${problems[0] ?? 'there are none'}).`);
  return { examples, problems: problems.map((problem) => `Skipped ${problem}`) };
}

/** A function of its own, so that the closure does not keep the features in memory. */
function loader(cache: FeatureCache, key: string, lexical: AnswerFeatures['lexical']): () => AnswerFeatures {
  return () => ({ ...(cache.read(key) as Features), lexical });
}
