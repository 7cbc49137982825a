// Figures of signed amounts: orange is for the target, and blue for its rival.

import { max, range, rgb, scaleLinear } from 'd3';
import { signed } from '../../presentation/why';
import { formatNumber } from '../../protocol/format';
import type { Head } from '../../protocol/messages';
import type { Selection } from '../../protocol/report';
import type { Palette, Ramp } from '../colours';
import { shortLabel, type Context } from '../context';
import { layerAxis } from '../figures/axes';
import { addCursor, addMarks, type Lines } from '../figures/cursor';
import { drawLegend, label, LEGEND_HEIGHT, rectangle, type Legend, type Plot } from '../figures/figure';
import { headGrid } from '../figures/head-grid';
import { layerChart } from '../figures/line-chart';

const [FOR, AGAINST] = ['#e69f00', '#3a9fe0'];
const ROW_HEIGHT = 20;
const CHARACTER_WIDTH = 6.3;

/** For tokens, whose text has to stay legible. */
export const signedTint: Ramp = (position) =>
  rgb(position < 0.5 ? AGAINST : FOR)
    .copy({ opacity: 0.6 * Math.min(1, Math.abs(2 * position - 1)) })
    .formatRgb();

export function largestMagnitude(values: readonly number[]): number {
  return max(values, Math.abs) || 1;
}

function signedLegend(palette: Palette, top: number, title: string): Legend {
  return {
    title,
    ramp: palette.signed,
    ticks: [
      [0, signed(-top)],
      [0.5, '0'],
      [1, signed(top)],
    ],
  };
}

export interface SignedBar {
  name: string;
  value: number;
  details?: Lines;
  /** What a click pins. */
  selection?: Selection;
}

/** Bars to either side of zero, with what each side means under them. */
export function signedBars(
  plot: Plot,
  { store }: Context,
  bars: readonly SignedBar[],
  ends: [left: string, right: string],
): void {
  const characters = Math.min(
    max(bars, ({ name }) => [...name].length) ?? 0,
    Math.floor((0.55 * plot.width) / CHARACTER_WIDTH),
  );
  const [left, height] = [CHARACTER_WIDTH * characters + 10, ROW_HEIGHT * bars.length];
  const values = bars.map(({ value }) => value);
  const x = scaleLinear([Math.min(0, ...values), Math.max(0, ...values, 1e-9)], [left, plot.width - 46]);
  const group = plot.svg.append('g');
  bars.forEach(({ name, value }, row) => {
    const y = (row + 0.5) * ROW_HEIGHT;
    label(group, shortLabel(name, characters), 0, y, 'start').attr('class', 'strong');
    rectangle(group, Math.min(x(0), x(value)), y - 5, Math.max(1, Math.abs(x(value) - x(0))), 10)
      .attr('rx', 2)
      .attr('fill', value < 0 ? AGAINST : FOR);
    label(group, signed(value), plot.width, y, 'end');
  });
  group
    .append('path')
    .attr('class', 'guide')
    .attr('d', `M${x(0)},0v${height}`);
  let keyX = 0;
  for (const [text, colour] of [
    [ends[1], FOR],
    [ends[0], AGAINST],
  ] as const) {
    rectangle(group, keyX, height + 11, 10, 10)
      .attr('rx', 2)
      .attr('fill', colour);
    label(group, text, keyX + 15, height + 16, 'start');
    keyX += 32 + CHARACTER_WIDTH * text.length;
  }
  plot.svg.attr('height', height + 26);
  addCursor(plot, group, {
    store,
    columns: 1,
    rows: bars.length,
    size: [plot.width, height],
    selectionOf: ([, row]) => bars[row]!.selection ?? {},
    describe: ([, row]) => [bars[row]!.name, signed(bars[row]!.value, 3), ...(bars[row]!.details ?? [])],
  });
}

export function signedHeads(
  plot: Plot,
  context: Context,
  name: string,
  values: number[][],
  details?: (head: Head) => Lines,
): void {
  const top = largestMagnitude(values.flat());
  const position = (value: number): number => 0.5 + value / (2 * top);
  headGrid(plot, context, { name, values, position, details, legend: signedLegend(plot.palette, top, name) });
}

export function signedLayers(plot: Plot, context: Context, name: string, values: number[]): void {
  const y = scaleLinear([Math.min(0, ...values), Math.max(0, ...values)], [0, 1]).nice();
  layerChart(plot, context, [{ name, colour: FOR, values }], y, name);
}

export interface StreamMap {
  /** [layer][position] */
  values: number[][];
  /** The first position that is drawn. */
  first: number;
  nameOf(position: number): string;
  isChanged(position: number): boolean;
  details?(layer: number, position: number): Lines;
}

/** Layers across, positions down. A long text keeps its rows of largest magnitude. */
export function streamMap(plot: Plot, { report, store }: Context, map: StreamMap): void {
  const { values, first } = map;
  const peak = (position: number): number => max(values, (row) => Math.abs(row[position]!))!;
  const positions = range(first, values[0]!.length)
    .sort((a, b) => peak(b) - peak(a))
    .slice(0, 24)
    .sort((a, b) => a - b);
  const names = positions.map((position) => shortLabel(map.nameOf(position), 22));
  const left = CHARACTER_WIDTH * max(names, ({ length }) => length)! + 12;
  const [across, down] = [Math.min(56, (plot.width - left - 2) / values.length), 18];
  const [width, height, top] = [across * values.length, down * positions.length, largestMagnitude(values.flat())];
  const group = plot.svg.append('g').attr('transform', `translate(${left},2)`);
  positions.forEach((position, row) => {
    label(group, names[row]!, -6, (row + 0.5) * down, 'end').classed('strong', map.isChanged(position));
    values.forEach((scores, layer) =>
      rectangle(group, layer * across + 0.5, row * down + 0.5, across - 1, down - 1)
        .attr('rx', 1.5)
        .attr('fill', plot.palette.signed(0.5 + scores[position]! / (2 * top))),
    );
  });
  const bottom = height + layerAxis(group, report, (layer) => (layer + 0.5) * across, height);
  drawLegend(group, signedLegend(plot.palette, top, 'Score'), 0, bottom);
  plot.svg.attr('height', bottom + LEGEND_HEIGHT);
  addMarks(plot, group, store, (marks, { layer }, classes) => {
    if (layer !== undefined) rectangle(marks, layer * across, 0, across, height).attr('class', `${classes} thin`);
  });
  addCursor(plot, group, {
    store,
    columns: values.length,
    rows: positions.length,
    size: [width, height],
    selectionOf: ([layer]) => ({ layer }),
    describe: ([layer, row]) => [
      `${map.nameOf(positions[row]!)}, entering layer ${layer}`,
      `Score ${formatNumber(values[layer]![positions[row]!]!)}`,
      ...(map.details?.(layer, positions[row]!) ?? []),
    ],
  });
}
