import type { DetectorResults, Evaluation, Measure } from '../protocol/detectors';
import { formatPercent, plural } from '../protocol/format';
import type { Summary, TitledTable } from '../protocol/markdown';
import { teachingSummary } from '../protocol/teaching';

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
  detectors: DetectorResults;
}): TitledTable {
  const shares = (['answer', 'token'] as const).flatMap((level) => {
    const metrics = detectors.default?.[level];
    return metrics ? `${formatPercent(metrics.positives / metrics.count)} of ${level}s` : [];
  });
  const hasTwins = detectors.default?.twins !== undefined;
  const percent = (share: number | null | undefined): string => (typeof share === 'number' ? formatPercent(share) : '');
  return {
    title: `${name}: ${plural(rows, 'row')}; ${shares.length > 0 ? `${shares.join(' and ')} hallucinated` : 'all with the same label'}`,
    table: [
      [
        'Detector',
        'Answer AUROC',
        'Answer AUPR',
        'Answer ECE',
        'Token AUROC',
        'Token AUPR',
        'Token ECE',
        ...(hasTwins ? ['Twin AUROC', 'Caught'] : []),
        'False alarms',
      ],
      ...Object.entries(detectors).map(([detector, { answer, token, twins, falseAlarms }]) => [
        detector,
        ...[answer, token].flatMap((metrics) => [metrics?.auroc, metrics?.aupr, metrics?.calibrationError].map(cell)),
        ...(hasTwins ? [cell(twins?.auroc), percent(twins?.caught)] : []),
        percent(falseAlarms),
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

export function teachingTables({ teaching }: Evaluation): TitledTable[] {
  if (!teaching) return [];
  const { title, notes, tables } = teachingSummary(teaching);
  return tables.map((own, at) => (at > 0 ? own : { ...own, title, note: [...notes, own.note].join(' ') }));
}

/** One table for each data set, with 95% intervals, and then transfer. */
export function evaluationSummary(evaluation: Evaluation): Summary {
  const { model, defaults, datasets, warnings } = evaluation;
  return {
    title: `Detectors for ${model}`,
    notes: [
      `The default is ${defaults.answer} for answers and ${defaults.token} for tokens. Brackets hold 95% intervals.`,
      'Caught: wrong twins with a risk of 50% or more. False alarms: right answers with such a risk anywhere.',
    ],
    tables: [...datasets.map(resultsTable), transferTable(evaluation) ?? [], teachingTables(evaluation)].flat(),
    warnings,
  };
}
