// Every head's map in small, in layer order or ranked by a measure.

import { range } from 'd3';
import { formatNumber } from '../../protocol/format';
import { headsOf, triangle } from '../../protocol/maps';
import type { Head } from '../../protocol/messages';
import { headName, windowNote, type Context } from '../context';
import { hasMap } from '../head-maps';
import { attentionScale, weightsOf } from './attention-scale';
import { addCursor, addMarks, type Cell } from './cursor';
import { drawLegend, label, LEGEND_HEIGHT, paint, picture, rectangle, type Plot } from './figure';

const TARGET_SIZE = 46;
const GAP = 4;
const CAPTION = 13;

/** [line][cell] The weight's place on its scale, or NaN above the diagonal. */
export function thumbnailOf(
  context: Context,
  { layer, head }: Head,
  hideSink: boolean,
): (cell: number, line: number) => number {
  const { report } = context;
  const { thumbnails, signed } = report.attention;
  const { position } = attentionScale(context, signed);
  const weights = weightsOf(thumbnails, signed).subarray(
    (layer * report.model.heads + head) * triangle(thumbnails.size),
  );
  const rest = range(thumbnails.size).map((line) =>
    weights.subarray(triangle(line) + 1, triangle(line + 1)).reduce((a, b) => a + Math.abs(b), 0),
  );
  return (cell, line) => {
    if (cell > line) return NaN;
    const weight = weights[triangle(line) + cell]!;
    return position(hideSink ? (cell === 0 ? 0 : weight / (rest[line]! || 1)) : weight);
  };
}

/** Without `values`, each row is a layer. */
export function thumbnails(
  plot: Plot,
  context: Context,
  ranking: { name: string; values: number[][] } | undefined,
  hideSink: boolean,
): void {
  const { report, store } = context;
  const { heads } = report.model;
  const all = headsOf(report.sinks.score);
  const valueOf = ({ layer, head }: Head): number => ranking?.values[layer]![head] ?? 0;
  if (ranking) all.sort((a, b) => valueOf(b) - valueOf(a));
  const scale = attentionScale(plot, report.attention.signed);
  const fitting = Math.max(1, Math.floor((plot.width - 2) / (TARGET_SIZE + GAP)));
  // In layer order, rows break where layers do.
  const columns = ranking
    ? fitting
    : heads <= 1.4 * fitting
      ? heads * Math.max(1, Math.floor(fitting / heads))
      : Math.ceil(heads / Math.ceil(heads / fitting));
  const across = (plot.width - 2) / columns;
  const [size, down, rows] = [across - GAP, across + CAPTION, Math.ceil(all.length / columns)];
  const group = plot.svg.append('g').attr('transform', `translate(2,${LEGEND_HEIGHT + 2})`);
  drawLegend(group, scale.legend(hideSink ? 'Attention, first column left out' : 'Attention'), 0, -LEGEND_HEIGHT - 2);
  const cellOf = (index: number): Cell => [index % columns, Math.floor(index / columns)];
  const indexOf = ({ layer, head }: Partial<Head>): number =>
    all.findIndex((other) => other.layer === layer && other.head === head);
  const pixels = report.attention.thumbnails.size;
  const ramp = range(256).map((level) => scale.ramp(level / 255));
  all.forEach((head, index) => {
    const [column, row] = cellOf(index);
    const address = paint(
      pixels,
      pixels,
      (position) => ramp[Math.round(255 * position)]!,
      thumbnailOf(context, head, hideSink),
    );
    picture(group, address, column * across, row * down, size, size);
    label(group, `${head.layer}.${head.head}`, column * across + size / 2, row * down + size + 7)
      .style('font-size', '9.5px')
      .attr('class', hasMap(context, head) && context.backing === 'none' ? 'strong' : null)
      .attr('opacity', hasMap(context, head) ? null : 0.55);
    if (report.model.windows[head.layer])
      rectangle(group, column * across + size - 9, row * down + 2, 8, 2.5).attr('fill', '#e69f00');
  });
  plot.svg.attr('height', LEGEND_HEIGHT + 2 + rows * down);
  addMarks(plot, group, store, (marks, selection, classes) => {
    const [column, row] = cellOf(indexOf(selection));
    if (column >= 0)
      rectangle(marks, column * across - 1, row * down - 1, size + 2, size + 2)
        .attr('rx', 2)
        .attr('class', classes);
  });
  addCursor(plot, group, {
    store,
    columns,
    rows,
    size: [columns * across, rows * down],
    selectionOf: ([column, row]) => all[row * columns + column],
    describe: ([column, row]) => {
      const head = all[row * columns + column]!;
      return [
        headName(head),
        ranking && `${ranking.name} ${formatNumber(valueOf(head))}`,
        windowNote(report, head.layer),
        !hasMap(context, head) && 'Thumbnail only',
      ];
    },
    start: () => cellOf(indexOf(store.head)),
  });
  requestAnimationFrame(() => {
    const scroller = plot.svg.node()!.parentElement;
    scroller?.scrollTo({ top: ranking ? 0 : cellOf(indexOf(store.head))[1] * down - scroller.clientHeight / 3 });
  });
}
