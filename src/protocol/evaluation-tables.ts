import type { Evaluation, Measure, Results } from './detectors';
import { formatPercent, plural } from './format';
import type { Table } from './markdown';

export interface TitledTable {
  title: string;
  table: Table;
}

function cell(measure: Measure | null | undefined): string {
  return measure ? `${measure.value.toFixed(3)} (${measure.low.toFixed(2)}–${measure.high.toFixed(2)})` : '';
}

export function resultsTable({
  name,
  rows,
  detectors,
}: {
  name: string;
  rows: number;
  detectors: Results;
}): TitledTable {
  const shares = (['answer', 'token'] as const).flatMap((level) => {
    const metrics = detectors.default?.[level];
    return metrics ? `${formatPercent(metrics.positives / metrics.count)} of ${level}s` : [];
  });
  return {
    title: `${name}: ${plural(rows, 'row')}; ${shares.length > 0 ? `${shares.join(' and ')} hallucinated` : 'all with the same label'}`,
    table: [
      ['Detector', 'Answer AUROC', 'Answer AUPR', 'Answer ECE', 'Token AUROC', 'Token AUPR', 'Token ECE'],
      ...Object.entries(detectors).map(([detector, { answer, token }]) => [
        detector,
        ...[answer, token].flatMap((metrics) => [metrics?.auroc, metrics?.aupr, metrics?.calibrationError].map(cell)),
      ]),
    ],
  };
}

export function transferTable({ transfer }: Evaluation): TitledTable | undefined {
  const rows = Object.entries(transfer ?? {});
  if (!rows[0]) return undefined;
  return {
    title: 'Transfer: answer AUROC of the own-row probe trained on one data set',
    table: [
      ['Trained on \\ tested on', ...Object.keys(rows[0][1])],
      ...rows.map(([name, results]) => [name, ...Object.values(results).map((value) => value?.toFixed(2) ?? '')]),
    ],
  };
}

/** One table for each data set, with 95% intervals, and then transfer. */
export function evaluationTables(evaluation: Evaluation): TitledTable[] {
  return [...evaluation.datasets.map(resultsTable), transferTable(evaluation) ?? []].flat();
}
