// Results that are not a report, such as a lab's: each is a title, notes and tables, in the terminal, Markdown and a page.

import type { Evaluation } from '../protocol/detectors';
import type { Lab } from '../protocol/lab';
import type { Summary } from '../protocol/markdown';
import { teachingSummary, type Teaching } from '../protocol/teaching';
import { evaluationSummary } from './evaluation-tables';
import { labSummary } from './lab-tables';

export type Results = Evaluation | Lab | Teaching;

export function summaryOf(results: Results): Summary {
  switch (results.format) {
    case 'headlight.evaluation':
      return evaluationSummary(results);
    case 'headlight.lab':
      return labSummary(results);
    case 'headlight.teaching':
      return teachingSummary(results);
  }
}
