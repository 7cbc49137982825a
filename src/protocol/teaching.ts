// Teaching a small student from a teacher: what each trainer is asked, and the table of recipe against baseline.

import type { Summary, TitledTable } from './markdown';
import { formatSpread, VERDICT_MARKS, verdictKey, verdictOf } from './spread';

export const DETECTOR_RECIPES = ['dps', 'specialists', 'peer', 'judge'] as const;
export const STUDENT_RECIPES = ['kd', 'pld', 'miniplm'] as const;
export const EVIDENCE_RECIPES = ['cprd', 'mcad'] as const;
export const ADAPTER_RECIPES = ['dpo', 'tars'] as const;

export const DEFAULT_SEEDS = 3;

export interface Arm {
  name: string;
  /** By the measure's label: one figure for each seed or fold. */
  measures: Record<string, number[]>;
}

export interface Teaching {
  format: 'headlight.teaching';
  version: 1;
  student: string;
  /** The first is the baseline. */
  arms: Arm[];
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
  /** Where the student goes. */
  out?: string;
}

export function teachingSummary({ student, arms, notes, lists, warnings }: Teaching): Summary {
  const labels = [...new Set(arms.flatMap(({ measures }) => Object.keys(measures)))];
  const cell = ({ measures }: Arm, label: string): string => {
    const [values, baseline] = [measures[label], arms[0]!.measures[label]];
    const mark = values && baseline && values !== baseline ? ` ${VERDICT_MARKS[verdictOf(values, baseline)]}` : '';
    return values ? formatSpread(values, (value) => value.toFixed(3)) + mark : '';
  };
  const results: TitledTable = {
    title: 'Results',
    note: verdictKey('the first row'),
    table: [['Recipe', ...labels], ...arms.map((arm) => [arm.name, ...labels.map((label) => cell(arm, label))])],
  };
  return { title: `Teaching ${student}`, notes, tables: [results, ...lists], warnings };
}
