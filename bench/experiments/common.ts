import type { Task } from '../../src/engine/core/task';
import type { Workspace } from '../../src/engine/inference/workspace';
import { measure } from '../../src/engine/learning/metrics';
import {
  labelExamples,
  openData,
  splitOf,
  type Data,
  type Labelled,
  type Split,
} from '../../src/engine/training/data/examples';
import { markdownTable, type Table } from '../../src/protocol/markdown';
import { teachingSummary, type Teaching } from '../../src/protocol/teaching';

export interface Rig {
  workspace: Workspace;
  /** The paths of the default model and of the sentence encoder. */
  model: string;
  encoder: string;
  task: Task;
}

export interface Experiment {
  /** What each of its files is. */
  files: string[];
  run(rig: Rig, ...files: string[]): Promise<void>;
}

/**
 * Of the first `limit` rows, at most so many of each split, labelled and split as detector training does it. The model
 * runs on these alone.
 */
export async function examplesOf(
  { workspace, model, task }: Rig,
  path: string,
  limit: number,
  maxRows: Partial<Record<Split, number>>,
): Promise<{ data: Data; examples: Labelled[] }> {
  const data = await openData(workspace, { model, data: [path], limits: [limit] }, task);
  const left = { train: 0, validation: 0, test: 0, ...maxRows };
  for (const dataset of data.datasets) dataset.rows = dataset.rows.filter((row) => left[splitOf(row)]-- > 0);
  return { data, examples: (await labelExamples(data, task)).examples };
}

/** With its 95% interval, from a cluster bootstrap. */
export function formatAuroc(
  scores: readonly number[],
  labels: readonly number[],
  groups = labels.map((_, at) => at),
): string {
  const { auroc } = measure(
    scores.map((score, at) => ({ score, label: labels[at]!, group: groups[at]! })),
    false,
  )!;
  return `${auroc.value.toFixed(3)} (${auroc.low.toFixed(2)}–${auroc.high.toFixed(2)})`;
}

export function printTable(title: string, table: Table): void {
  console.log(`\n${title}\n${markdownTable(table).replaceAll('\\', '')}`);
}

export function printTeaching(teaching: Teaching): void {
  const { title, notes, tables } = teachingSummary(teaching);
  printTable([title, ...notes].join('\n'), tables[0]!.table);
}
