// Results that are not a report, such as a lab's: each is a title, notes and tables, in the terminal, Markdown and a page.

import type { Evaluation } from './detectors';
import { evaluationSummary } from './evaluation-tables';
import type { Lab } from './lab';
import { labSummary } from './lab-tables';
import type { Summary } from './markdown';
import { teachingSummary, type Teaching } from './teaching';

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
