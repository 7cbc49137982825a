// Knowledge distillation ("teaching"): the training requests, and the table of each method ("recipe") against its baseline.

import type { Summary, TitledTable } from './markdown';
import { comparisonLegend, formatDifference, formatMeanAndRange, markOf, type Difference } from './spread';

export const DETECTOR_RECIPES = ['dps', 'specialists', 'peer', 'judge'] as const;
export const STUDENT_RECIPES = ['kd', 'pld', 'miniplm'] as const;
export const EVIDENCE_RECIPES = ['cprd', 'mcad'] as const;
export const ADAPTER_RECIPES = ['dpo', 'tars'] as const;
export const LENS_RECIPES = ['kd', 'pld', 'peer', 'specialists', 'dps', 'decisions'] as const;

export const DEFAULT_SEEDS = 3;
export const DEFAULT_LENS_TOKENS = 8000;

export interface MethodResult {
  name: string;
  /** By the metric's label: one value for each seed. */
  measures: Record<string, number[]>;
  /** From its baseline, for the metrics that have a value for each test item. */
  differences?: Record<string, Difference>;
  /** The method that it is compared with, where that is not the first. */
  baseline?: string;
}

export interface Teaching {
  format: 'headlight.teaching';
  version: 1;
  student: string;
  /** The first is the baseline. */
  arms: MethodResult[];
  notes: string[];
  /** For the user to read through, such as suspect labels. */
  lists: TitledTable[];
  warnings: string[];
}

export interface FileRequest {
  model: string;
  encoder: string;
  /** JSONL or CSV. */
  data: string;
  limit?: number;
  encoding?: string;
  cache?: string;
  /** Where to write the trained weights. */
  out?: string;
}

export function teachingSummary({ student, arms, notes, lists, warnings }: Teaching): Summary {
  const labels = [...new Set(arms.flatMap(({ measures }) => Object.keys(measures)))];
  const baselineOf = ({ baseline }: MethodResult): MethodResult =>
    arms.find(({ name }) => name === baseline) ?? arms[0]!;
  const cell = (method: MethodResult, label: string): string => {
    const [values, baseline] = [method.measures[label], baselineOf(method).measures[label]];
    const mark = values && baseline && values !== baseline ? markOf(values, baseline, method.differences?.[label]) : '';
    return values ? formatMeanAndRange(values, (value) => value.toFixed(3)) + mark : '';
  };
  const paired = labels.filter((label) => arms.some(({ differences }) => differences?.[label]));
  const results: TitledTable = {
    title: 'Results',
    note: comparisonLegend(
      arms.some(({ baseline }) => baseline) ? 'the baselines below' : 'the first row',
      paired.length > 0,
    ),
    table: [
      ['Recipe', ...labels],
      ...arms.map((method) => [method.name, ...labels.map((label) => cell(method, label))]),
    ],
  };
  const intervals: TitledTable = {
    title: 'Differences, with 95% intervals',
    table: [
      ['Recipe', 'Less', ...paired],
      ...arms
        .slice(1)
        .map((method) => [
          method.name,
          baselineOf(method).name,
          ...paired.map((label) => (method.differences?.[label] ? formatDifference(method.differences[label]) : '')),
        ]),
    ],
  };
  const tables = [results, ...(paired.length > 0 ? [intervals] : []), ...lists];
  return { title: `Teaching ${student}`, notes, tables, warnings };
}
