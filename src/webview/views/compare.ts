// Two models on the same text.

import { max, range, scaleLinear, type ScaleContinuousNumeric } from 'd3';
import { comparisonTable, tokenNotes } from '../../presentation/sections';
import type { Comparison } from '../../protocol/comparison';
import { formatNumber, formatPercent } from '../../protocol/format';
import { SERIES } from '../colours';
import { shortLabel, type Context, type View } from '../context';
import { dropdown, muted, stats, table } from '../dom';
import { sideTitle, wholeTicks } from '../figures/axes';
import { addCursor } from '../figures/cursor';
import { drawLegend, figure, label, LEGEND_HEIGHT, paint, picture, rectangle, type Plot } from '../figures/figure';
import { decades, lineChart, tokenChart } from '../figures/line-chart';
import { sectionCard } from './sections';
import { tintByRisk } from './token-card';

const MEASURES = { kl: 'KL', regret: 'Order regret', gap: 'Gap in bits per byte' };
type Measure = keyof typeof MEASURES;

/** It outlasts a change of tab or run. */
let chosen: Measure = 'kl';

function valuesOf({ report }: Context, { tokens, spans }: Comparison, measure: Measure): (number | null)[] {
  const byToken = new Map(tokens.map((own) => [own.token, own]));
  let at = 0;
  return report.tokens.map(({ start }, token) => {
    while (spans[at] && spans[at]!.end <= start) at++;
    if (measure !== 'gap') return byToken.get(token)?.[measure] ?? null;
    return spans[at] && spans[at]!.start <= start ? spans[at]!.gap : null;
  });
}

function byTokenCard(context: Context, comparison: Comparison): HTMLElement {
  const { report, palette } = context;
  const isShared = comparison.meanKl !== null;
  const details = (token: number): string | undefined => tokenNotes(report, token)[0]?.[1];
  const pick = dropdown('Show', MEASURES, chosen, (measure) => {
    chosen = measure;
    node.redraw();
  });
  const explanation = isShared
    ? 'Where the second model departs. KL counts any change; order regret, only a change of ranking; the gap, how much harder it finds the real text.'
    : 'How many more bits each byte costs the second model. Above 0, the first knows this text better.';
  const node = figure(
    context,
    { title: 'Token by token', explanation, wide: true, controls: isShared ? [pick] : undefined },
    (plot) => {
      const measure = isShared ? chosen : 'gap';
      const given = valuesOf(context, comparison, measure);
      const values = given.map((value) => value ?? 0);
      const top = max(values.map(Math.abs)) || 1;
      const [up, down] = [palette.tint('risk'), palette.tint('amount')];
      const isSigned = measure === 'gap';
      context.tint({
        caption: `${MEASURES[measure]}, against ${comparison.models[1].name}`,
        position: (token) =>
          given[token] === null ? null : isSigned ? (1 + values[token]! / top) / 2 : values[token]! / top,
        ramp: isSigned ? (position) => (position < 0.5 ? down(1 - 2 * position) : up(2 * position - 1)) : up,
        ends: [isSigned ? `−${formatNumber(top)}` : '0', formatNumber(top)],
        describe: details,
      });
      const domain: [number, number] = [values.reduce((a, b) => Math.min(a, b), 0), max(values) || 1];
      tokenChart(plot, context, {
        name: MEASURES[measure],
        values,
        domain,
        colourOf: (value) => SERIES[value < 0 ? 1 : 0]!,
        details,
      });
    },
  );
  return node;
}

function drawLayers(
  plot: Plot,
  { store }: Context,
  { models }: Comparison,
  values: number[][],
  name: string,
  alikeness: (value: number) => number,
  ends: string[],
): void {
  const [rows, columns, left] = [values.length, values[0]!.length, 40];
  const cell = Math.min(40, (plot.width - left - 2) / columns, 330 / rows);
  const [width, height] = [cell * columns, cell * rows];
  const group = plot.svg.append('g').attr('transform', `translate(${left},2)`);
  picture(
    group,
    paint(columns, rows, plot.palette.amount, (x, y) => alikeness(values[y]![x]!)),
    0,
    0,
    width,
    height,
  );
  rectangle(group, 0, 0, width, height).attr('class', 'rule');
  for (const layer of wholeTicks(0, rows - 1, height, 16)) label(group, String(layer), -5, (layer + 0.5) * cell, 'end');
  for (const layer of wholeTicks(0, columns - 1, width, 22))
    label(group, String(layer), (layer + 0.5) * cell, height + 11);
  sideTitle(group, 'Layer of the first', 8 - left, height);
  label(group, 'Layer of the second', width / 2, height + 26);
  drawLegend(
    group,
    { title: 'More alike →', ramp: plot.palette.amount, ticks: ends.map((text, at) => [at, text]) },
    0,
    height + 36,
  );
  plot.svg.attr('height', height + 38 + LEGEND_HEIGHT);
  addCursor(plot, group, {
    store,
    columns,
    rows,
    size: [width, height],
    selectionOf: ([, layer]) => ({ layer }),
    describe: ([other, layer]) => [
      `${name} ${formatNumber(values[layer]![other]!)}`,
      `Layer ${layer} of ${models[0].name}`,
      `Layer ${other} of ${models[1].name}`,
    ],
  });
}

function layerCards(context: Context, comparison: Comparison): HTMLElement[] {
  if (!comparison.layers) return [];
  const { divergence, cka } = comparison.layers;
  const top = max(divergence.flat()) || 1;
  return [
    figure(
      context,
      {
        title: 'Layers by their neighbours',
        explanation: 'Whether two layers put the same tokens close together, as in mutual contrastive learning.',
      },
      (plot) =>
        drawLayers(plot, context, comparison, divergence, 'Symmetric KL', (value) => 1 - Math.sqrt(value / top), [
          formatNumber(top),
          '0',
        ]),
    ),
    figure(
      context,
      {
        title: 'Layers by CKA',
        explanation: 'Linear centred kernel alignment of the same states. It follows their largest directions.',
      },
      (plot) => drawLayers(plot, context, comparison, cka, 'CKA', (value) => value, ['0', '1']),
    ),
  ];
}

function depthCard(
  context: Context,
  { models }: Comparison,
  part: 'sinks' | 'peaks',
  title: string,
  explanation: string,
  y: ScaleContinuousNumeric<number, number>,
): HTMLElement {
  const series = models.map((model, side) => ({
    name: `${side + 1}: ${shortLabel(model.name, 40)}`,
    colour: SERIES[1 - side]!,
    dots: true,
    points: range(model[part].length).map((layer): [number, number | null] => [layer, model[part][layer] ?? null]),
  }));
  const x = scaleLinear([-0.5, Math.max(...models.map((model) => model[part].length)) - 0.5], [0, 1]);
  return figure(context, { title, explanation }, (plot) =>
    lineChart(plot, { series, x, y, xTitle: 'Layer', yTitle: title }),
  );
}

export const compareView: View = (context, grid) => {
  const { comparison } = context.report;
  const heading = {
    title: 'Two models',
    explanation: 'This text under another model, or under a copy with its weights rounded to a few bits.',
    wide: true,
  };
  const offer = {
    text: comparison ? 'Compare with another…' : 'Compare with…',
    request: () => ({ section: 'comparison' as const }),
  };
  if (!comparison) {
    tintByRisk(context);
    return grid.append(sectionCard(context, heading, offer, undefined));
  }
  const { bitsPerByte, meanKl, agreement, meanRegret, models } = comparison;
  const summary = comparisonTable(comparison);
  const shared: [string, string][] =
    meanKl === null
      ? []
      : [
          [formatNumber(meanKl), 'mean KL, in nats'],
          [formatPercent(agreement!), 'same top choice'],
          [formatNumber(meanRegret!), 'mean order regret'],
        ];
  const gap = bitsPerByte[1] - bitsPerByte[0];
  const sinks = models.flatMap((model) => model.sinks.filter((score) => score !== null));
  grid.append(
    stats([`${gap < 0 ? '−' : '+'}${Math.abs(gap).toFixed(3)}`, 'bits per byte for the second'], ...shared),
    sectionCard(context, heading, offer, [table(summary.table), meanKl === null && muted(summary.note!)]),
    byTokenCard(context, comparison),
    ...layerCards(context, comparison),
    depthCard(
      context,
      comparison,
      'sinks',
      'Mean sink score',
      'Where each model starts to rest on token 0.',
      scaleLinear([Math.min(0, ...sinks), 1], [0, 1]),
    ),
    depthCard(
      context,
      comparison,
      'peaks',
      'Largest activation',
      "Each model's outliers through depth, on a log scale.",
      decades(models.flatMap(({ peaks }) => peaks)),
    ),
  );
};
