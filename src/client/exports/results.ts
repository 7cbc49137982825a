import { writeAtomically } from '../../platform/files';
import { summaryOf, type Results } from '../../presentation/results';
import { escapeMarkdown, tableSection } from '../../protocol/markdown';
import { standalonePage } from './html';
import { checkOutput } from './output';

export const RESULT_FORMATS = ['json', 'html', 'md'] as const;

export function exportResults(results: Results, path: string): Promise<void> {
  const format = checkOutput(path, RESULT_FORMATS);
  const { title, notes, tables, warnings } = summaryOf(results);
  if (format === 'json') return writeAtomically(path, `${JSON.stringify(results)}\n`);
  if (format === 'html')
    return writeAtomically(
      path,
      standalonePage(title, results.format === 'headlight.evaluation' ? { ...results, rows: [] } : results),
    );
  const paragraphs = [
    `# ${escapeMarkdown(title)}`,
    ...notes.map(escapeMarkdown),
    ...tables.map(tableSection),
    ...warnings.map((warning) => `> ${escapeMarkdown(warning)}`),
  ];
  return writeAtomically(path, `${paragraphs.join('\n\n')}\n`);
}
