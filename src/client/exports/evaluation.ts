import { writeAtomically } from '../../platform/files';
import type { Evaluation } from '../../protocol/detectors';
import { evaluationTables } from '../../protocol/evaluation-tables';
import { escapeMarkdown, markdownTable } from '../../protocol/markdown';
import { standalonePage } from './html';
import { checkOutput } from './output';

export const EVALUATION_FORMATS = ['json', 'html', 'md'] as const;

export function exportEvaluation(evaluation: Evaluation, path: string): Promise<void> {
  const format = checkOutput(path, EVALUATION_FORMATS);
  if (format === 'json') return writeAtomically(path, `${JSON.stringify(evaluation)}\n`);
  if (format === 'html')
    return writeAtomically(path, standalonePage(`Detectors for ${evaluation.model}`, { ...evaluation, rows: [] }));
  const sections = evaluationTables(evaluation).map(
    ({ title, table }) => `## ${escapeMarkdown(title)}\n\n${markdownTable(table)}`,
  );
  const warnings = evaluation.warnings.map((warning) => `> ${escapeMarkdown(warning)}`);
  return writeAtomically(
    path,
    `${[`# Detectors for ${escapeMarkdown(evaluation.model)}`, ...sections, ...warnings].join('\n\n')}\n`,
  );
}
