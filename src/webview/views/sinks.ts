import { max, mean, min, scaleLinear } from 'd3';
import { formatNumber, formatPercent } from '../../protocol/format';
import { quoted } from '../../protocol/tokens';
import { SERIES } from '../colours';
import type { Context, View } from '../context';
import { element, muted, stats } from '../dom';
import { figure } from '../figures/figure';
import { amountMeasure, headGrid } from '../figures/head-grid';
import { layerChart, tokenChart } from '../figures/line-chart';
import { ablateButton } from '../why/question';

export function sinkGrid(context: Context): HTMLElement {
  const { report } = context;
  const explanation = `The share of each head's attention that goes to token 0, ${quoted(report, 0)}. Above 0.3 it counts as a sink. Click a head to open its map.`;
  return figure(context, { title: 'Sink score of every head', explanation, wide: true }, (plot) =>
    headGrid(plot, context, {
      ...amountMeasure(context, 'Sink score', report.sinks.score, 1, 'More of a sink →'),
      onPin: () => context.show('attention', {}),
    }),
  );
}

export const sinksView: View = (context, grid) => {
  const { report, palette } = context;
  const { rate, looseRate, uniformScore, tokenScore, tokenRate, score } = report.sinks;
  const { rowMass } = report.attention;
  const top = max(tokenScore)! || 1;
  const inHeads = (token: number): string => `Above 0.3 in ${formatPercent(tokenRate[token]!)} of heads`;
  context.tint({
    caption: 'Mean attention that each token receives, over all heads',
    position: (token) => tokenScore[token]! / top,
    ramp: palette.tint('amount'),
    ends: ['0', formatNumber(top)],
    describe: (token) => `Receives ${formatNumber(tokenScore[token]!)}. ${inHeads(token)}`,
  });
  const series = [
    { name: 'Mean', colour: SERIES[1]!, values: score.map((layer) => mean(layer) ?? null) },
    { name: 'Strongest head', colour: SERIES[0]!, values: score.map((layer) => max(layer) ?? null) },
  ];
  const ablate = ablateButton(context, 'What does removing the sink cost?', () => [{ kind: 'sink' }]);
  grid.append(
    stats(
      [formatPercent(rate), 'of heads score above 0.3'],
      [formatPercent(looseRate), 'of heads score above 0.2'],
      [formatNumber(uniformScore), 'is what even attention would score'],
      [
        formatPercent(mean(report.attention.sparsity.flat())!),
        `of weights are at most ${report.attention.zeroThreshold}`,
      ],
      ...(rowMass ? [[mean(rowMass.flat())!.toFixed(2), 'is what a row sums to, on average'] as [string, string]] : []),
    ),
    ...(ablate
      ? [element('div.row.wide', ablate, muted('Replaces token 0’s key in the KV cache, and runs the text on.'))]
      : []),
    sinkGrid(context),
    figure(
      context,
      {
        title: 'Sink score by token',
        explanation:
          'The mean attention that a token gets from itself and later rows. The last tokens score high only because they are recent.',
      },
      (plot) =>
        tokenChart(plot, context, {
          name: 'Sink score',
          values: tokenScore,
          domain: [Math.min(0, min(tokenScore)!), Math.max(0.35, top)],
          threshold: 0.3,
          colourOf: () => SERIES[1]!,
          details: inHeads,
        }),
    ),
    figure(
      context,
      {
        title: 'Sink score through depth',
        explanation: 'Where in the model heads start to rest on token 0. Higher is more of a sink.',
      },
      (plot) =>
        layerChart(
          plot,
          context,
          series,
          scaleLinear([Math.min(0, min(score.flat())!), Math.max(1, max(score.flat())!)], [0, 1]),
          'Sink score',
        ),
    ),
  );
};
