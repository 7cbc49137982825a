import { writeAtomically } from '../../platform/files';
import { formatCount, plural } from '../../protocol/format';
import { escapeMarkdown, markdownTable, type Table } from '../../protocol/markdown';
import type { Corpus } from '../../protocol/messages';
import { csv } from './csv';
import { checkOutput } from './output';

export const CORPUS_FORMATS = ['json', 'md', 'csv'] as const;

export function corpusTable({ model, total }: Corpus): Table {
  const { looseSinkRate, sinkRate, kurtosis, min, max, sparsity } = total;
  const figures = [100 * looseSinkRate, 100 * sinkRate, kurtosis, min, max, 100 * sparsity].map(
    (value) => value?.toFixed(2) ?? '',
  );
  return [
    ['Model', 'Sink % (0.2)', 'Sink % (0.3)', 'Kurtosis', 'Min', 'Max', 'Sparsity %'],
    [model.name, ...figures],
  ];
}

export function corpusCaption({ texts, total, zeroThreshold }: Corpus): string {
  return `${plural(texts.length, 'text')}, ${formatCount(total.tokens)} tokens. Weights up to ${zeroThreshold} count as zero.`;
}

export function exportCorpus(corpus: Corpus, path: string): Promise<void> {
  const format = checkOutput(path, CORPUS_FORMATS);
  if (format === 'json') return writeAtomically(path, `${JSON.stringify(corpus, null, 2)}\n`);
  if (format === 'md')
    return writeAtomically(path, `${markdownTable(corpusTable(corpus))}\n\n${escapeMarkdown(corpusCaption(corpus))}\n`);
  const columns = ['id', 'tokens', 'looseSinkRate', 'sinkRate', 'kurtosis', 'min', 'max', 'sparsity'] as const;
  return writeAtomically(
    path,
    csv([[...columns], ...corpus.texts.map((text) => columns.map((column) => text[column]))]),
  );
}
