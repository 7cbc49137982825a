// The page for a detector evaluation: each data set's table, ROC curves and reliability plots.

import { scaleLinear } from 'd3';
import type { Evaluation, Metrics, Results } from '../protocol/detectors';
import { resultsTable, transferTable } from '../protocol/evaluation-tables';
import { SERIES } from './colours';
import type { Canvas } from './context';
import { element, muted, table } from './dom';
import { card, figure } from './figures/figure';
import { lineChart } from './figures/line-chart';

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
  results: Results,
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
  const { model, defaults, datasets, warnings } = evaluation;
  const transfer = transferTable(evaluation);
  const cards = datasets.flatMap((dataset) => {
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
  page.replaceChildren(
    element(
      'div.stack',
      element('h1', `Detectors for ${model}`),
      muted(`The default is ${defaults.answer} for answers and ${defaults.token} for tokens.`),
      ...warnings.slice(0, 20).map((warning) => element('p.warning', warning)),
      element(
        'main.cards',
        ...cards,
        transfer &&
          card(
            {
              title: transfer.title,
              explanation: 'Off the diagonal, the probe meets a task that it never saw.',
              wide: true,
            },
            table(transfer.table),
          ),
      ),
    ),
  );
}
