// Knowledge distillation ("teaching"): the training requests, and the table of each method ("recipe") against its baseline.

import type { Summary, TitledTable } from './markdown';
import { compareSeeds, COMPARISON_MARKS, comparisonLegend, formatMeanAndRange } from './spread';

export const DETECTOR_RECIPES = ['dps', 'specialists', 'peer', 'judge'] as const;
export const STUDENT_RECIPES = ['kd', 'pld', 'miniplm'] as const;
export const EVIDENCE_RECIPES = ['cprd', 'mcad'] as const;
export const ADAPTER_RECIPES = ['dpo', 'tars'] as const;

export const DEFAULT_SEEDS = 3;

export interface MethodResult {
  name: string;
  /** By the metric's label: one value for each seed or fold. */
  measures: Record<string, number[]>;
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
  const cell = ({ measures }: MethodResult, label: string): string => {
    const [values, baseline] = [measures[label], arms[0]!.measures[label]];
    const mark =
      values && baseline && values !== baseline ? ` ${COMPARISON_MARKS[compareSeeds(values, baseline)]}` : '';
    return values ? formatMeanAndRange(values, (value) => value.toFixed(3)) + mark : '';
  };
  const results: TitledTable = {
    title: 'Results',
    note: comparisonLegend('the first row'),
    table: [
      ['Recipe', ...labels],
      ...arms.map((method) => [method.name, ...labels.map((label) => cell(method, label))]),
    ],
  };
  return { title: `Teaching ${student}`, notes, tables: [results, ...lists], warnings };
}
