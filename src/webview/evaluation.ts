// The page for a detector evaluation: each data set's table, ROC curves and reliability plots.

import { scaleLinear } from 'd3';
import { evaluationSummary, resultsTable, teachingTables, transferTable } from '../presentation/evaluation-tables';
import type { DetectorResults, Evaluation, Metrics } from '../protocol/detectors';
import { SERIES } from './colours';
import type { Canvas } from './context';
import { table } from './dom';
import { card, figure } from './figures/figure';
import { lineChart } from './figures/line-chart';
import { mountSummary, tableCard } from './summary';

const PLOTTED = ['default', 'charm', 'lapeigvals', 'lookback', 'logprob', 'length'];

const PLOTS = [
  {
    name: 'ROC',
    explanation:
      'Hallucinations caught against false alarms, as the threshold falls. Closer to the top left is better.',
    axes: ['False positive rate', 'True positive rate'],
    points: ({ roc }: Metrics) => roc,
  },
  {
    name: 'Reliability',
    explanation: 'How often a score came true, in ten bins. On the diagonal, scores are honest probabilities.',
    axes: ['Predicted risk', 'Observed share'],
    points: ({ reliability }: Metrics) =>
      reliability.map(({ predicted, observed }): [number, number] => [predicted, observed]),
  },
] as const;

function plot(
  canvas: Canvas,
  dataset: string,
  results: DetectorResults,
  level: 'answer' | 'token',
  { name, explanation, axes, points }: (typeof PLOTS)[number],
): HTMLElement[] {
  const series = PLOTTED.flatMap((detector, index) => {
    const metrics = results[detector]?.[level];
    const wanted = metrics && (name === 'ROC' || index < 2) ? points(metrics) : [];
    return wanted.length > 0 ? [{ name: detector, colour: SERIES[index]!, points: wanted, dots: name !== 'ROC' }] : [];
  });
  if (series.length === 0) return [];
  const unit = scaleLinear([0, 1], [0, 1]);
  return [
    figure(canvas, { title: `${name} by ${level}: ${dataset}`, explanation }, (plot) =>
      lineChart(plot, {
        series,
        x: unit,
        y: unit,
        xTitle: axes[0],
        yTitle: axes[1],
        height: 260,
        guides: [{ from: [0, 0], to: [1, 1] }],
      }),
    ),
  ];
}

export function mountEvaluation(page: HTMLElement, canvas: Canvas, evaluation: Evaluation): void {
  const transfer = transferTable(evaluation);
  const cards = evaluation.datasets.flatMap((dataset) => {
    const { title, table: rows } = resultsTable(dataset);
    return [
      card(
        {
          title,
          explanation:
            'AUROC and AUPR: higher is better. Calibration error (ECE): lower is better. Brackets hold 95% intervals.',
          wide: true,
        },
        table(rows),
      ),
      ...(['answer', 'token'] as const).flatMap((level) =>
        PLOTS.flatMap((kind) => plot(canvas, dataset.name, dataset.detectors, level, kind)),
      ),
    ];
  });
  const explanation = 'Off the diagonal, the probe meets a task that it never saw.';
  const others = [...(transfer ? [{ ...transfer, note: explanation }] : []), ...teachingTables(evaluation)];
  mountSummary(page, evaluationSummary(evaluation), [...cards, ...others.map(tableCard)]);
}
