// One number for each head: layers across, heads down.

import { range } from 'd3';
import { formatNumber } from '../../protocol/format';
import type { Head } from '../../protocol/messages';
import { headName, windowNote, type Context } from '../context';
import { layerAxis, sideTitle, wholeTicks } from './axes';
import { addCursor, addMarks, type Lines } from './cursor';
import { drawLegend, label, LEGEND_HEIGHT, rectangle, type Legend, type Plot } from './figure';

export interface HeadMeasure {
  name: string;
  /** [layer][head] */
  values: number[][];
  legend: Legend;
  /** A value's place on the legend's ramp. */
  position(value: number): number;
  details?(head: Head): Lines;
  onPin?(): void;
}

/** A measure from 0 to `top`. */
export function amountMeasure(
  { palette }: Context,
  name: string,
  values: number[][],
  top: number,
  title: string,
): HeadMeasure {
  const ticks: Legend['ticks'] = [0, 0.5, 1].map((position) => [position, formatNumber(position * top)]);
  return {
    name,
    values,
    position: (value) => (top > 0 ? value / top : 0),
    legend: { title, ramp: palette.amount, ticks },
  };
}

export function headGrid(plot: Plot, { report, store }: Context, measure: HeadMeasure): void {
  const { layers, heads } = report.model;
  const left = 36;
  const across = Math.min(56, (plot.width - left - 2) / layers);
  const down = Math.max(7, Math.min(across, 22, 340 / heads));
  const [width, height] = [across * layers, down * heads];
  const group = plot.svg.append('g').attr('transform', `translate(${left},2)`);
  for (const layer of range(layers)) {
    if (measure.values[layer]!.length === 0) {
      rectangle(group, layer * across + 1, 1, across - 2, height - 2)
        .attr('rx', 1.5)
        .attr('class', 'rule')
        .attr('fill', 'none');
    }
    for (const [head, value] of measure.values[layer]!.entries()) {
      const colour = measure.legend.ramp(measure.position(value));
      rectangle(group, layer * across + 0.5, head * down + 0.5, across - 1, down - 1)
        .attr('rx', 1.5)
        .attr('fill', colour);
    }
  }
  for (const head of wholeTicks(0, heads - 1, height, 13)) label(group, String(head), -5, (head + 0.5) * down, 'end');
  sideTitle(group, 'Head', 6 - left, height);
  const bottom = height + layerAxis(group, report, (layer) => (layer + 0.5) * across, height);
  drawLegend(group, measure.legend, 0, bottom);
  plot.svg.attr('height', bottom + LEGEND_HEIGHT);
  addMarks(plot, group, store, (marks, { layer, head }, classes) => {
    if (layer !== undefined)
      rectangle(marks, layer * across, (head ?? 0) * down, across, head === undefined ? height : down)
        .attr('rx', 2)
        .attr('class', classes);
  });
  addCursor(plot, group, {
    store,
    columns: layers,
    rows: heads,
    size: [width, height],
    selectionOf: ([layer, head]) => (head < measure.values[layer]!.length ? { layer, head } : undefined),
    describe: ([layer, head]) => [
      headName({ layer, head }),
      `${measure.name} ${formatNumber(measure.values[layer]![head]!)}`,
      ...(measure.details?.({ layer, head }) ?? []),
      windowNote(report, layer),
    ],
    start: () => [store.head.layer, store.head.head],
    onPin: () => measure.onPin?.(),
  });
}
