import { format, line, range, scaleLinear, scaleLog, type ScaleContinuousNumeric } from 'd3';
import { formatNumber } from '../../protocol/format';
import { tokenName, type Context } from '../context';
import { NAMED_TOKEN_PIXELS, sideTitle, TOKEN_AXIS_SIZE, tokenAxis } from './axes';
import { addCursor, addMarks, type Lines } from './cursor';
import { label, rectangle, type Group, type Plot } from './figure';

type Scale = ScaleContinuousNumeric<number, number>;
type Point = [x: number, y: number];

export interface Series {
  name: string;
  colour: string;
  /** A null y leaves a gap. */
  points: [x: number, y: number | null][];
  dots?: boolean;
}

export interface Chart {
  series: Series[];
  /** Only their domains matter. */
  x: Scale;
  y: Scale;
  /** Absent when the caller draws the x axis. */
  xTitle?: string;
  xTicks?: number[];
  yTitle: string;
  height?: number;
  guides?: { from: Point; to: Point; text?: string }[];
}

export interface Frame {
  group: Group;
  x: Scale;
  y: Scale;
  width: number;
  height: number;
}

/** A logarithmic scale over whole decades that hold the positive values. */
export function decades(values: (number | null)[]): Scale {
  const positive = values.filter((value): value is number => value !== null && value > 0);
  const [least, most] =
    positive.length > 0
      ? [positive.reduce((a, b) => Math.min(a, b)), positive.reduce((a, b) => Math.max(a, b))]
      : [1, 1];
  return scaleLog([least, most * 1.001], [0, 1])
    .nice()
    .clamp(true);
}

export function lineChart(
  plot: Plot,
  { series, xTitle, xTicks, yTitle, height = 170, guides = [], ...domains }: Chart,
): Frame {
  const [left, top] = [52, 8];
  const width = plot.width - left - 10;
  const [x, y] = [domains.x.copy().range([0, width]), domains.y.copy().range([height, 0])];
  const group = plot.svg.append('g').attr('transform', `translate(${left},${top})`);
  const isLog = 'base' in y;
  for (const value of isLog
    ? y.ticks(20).filter((tick) => Number.isInteger(Math.round(1e6 * Math.log10(tick)) / 1e6))
    : y.ticks(4)) {
    group
      .append('path')
      .attr('class', 'rule')
      .attr('d', `M0,${Math.round(y(value)) + 0.5}h${width}`);
    label(group, format(Math.abs(value) >= 1000 ? '~s' : '~g')(value), -6, y(value), 'end');
  }
  sideTitle(group, yTitle, 6 - left, height);
  if (xTitle) {
    const isCount = x.domain()[1]! > 1;
    for (const value of xTicks ?? x.ticks(width / 60).filter((tick) => !isCount || Number.isInteger(tick)))
      label(group, formatNumber(value), x(value), height + 12);
    label(group, xTitle, width / 2, height + 27);
  }
  for (const { from, to, text } of guides) {
    group
      .append('path')
      .attr('class', 'guide')
      .attr('d', `M${x(from[0])},${y(from[1])}L${x(to[0])},${y(to[1])}`);
    if (text) label(group, text, x(to[0]), y(to[1]) - 8, 'end');
  }
  const path = line<Series['points'][number]>(
    ([at]) => x(at),
    ([, value]) => y(value!),
  ).defined(([, value]) => value !== null);
  let [keyX, keyY] = [0, height + 46];
  for (const { name, colour, points, dots } of series) {
    group
      .append('path')
      .attr('d', path(points))
      .attr('fill', 'none')
      .attr('stroke', colour)
      .attr('stroke-width', 1.8)
      .attr('stroke-linejoin', 'round');
    for (const [at, value] of dots ? points : []) {
      if (value !== null)
        group.append('circle').attr('cx', x(at)).attr('cy', y(value)).attr('r', 2.2).attr('fill', colour);
    }
    if (series.length === 1) continue;
    const room = 28 + 6.6 * name.length;
    if (keyX + room > width + 20) [keyX, keyY] = [0, keyY + 16];
    rectangle(group, keyX, keyY - 1.5, 12, 3).attr('fill', colour);
    label(group, name, keyX + 16, keyY, 'start');
    keyX += room;
  }
  plot.svg.attr('height', top + (series.length > 1 ? keyY + 8 : height + 34));
  return { group, x, y, width, height };
}

/** Makes a chart whose x counts layers or tokens take part in the selection. */
function follow(
  plot: Plot,
  { store }: Context,
  frame: Frame,
  part: 'layer' | 'token',
  count: number,
  describe: (index: number) => Lines,
): void {
  const { group, x, width, height } = frame;
  addMarks(plot, group, store, (marks, selection, classes) => {
    const index = selection[part];
    if (index !== undefined)
      marks
        .append('path')
        .attr('class', `${classes} thin`)
        .attr('d', `M${x(index)},0v${height}`);
  });
  addCursor(plot, group, {
    store,
    columns: count,
    rows: 1,
    size: [width, height],
    selectionOf: ([index]) => ({ [part]: index }),
    describe: ([index]) => describe(index),
    start: () => [store.pinned[part], 0],
  });
}

function countScale(count: number): Scale {
  return scaleLinear([-0.5, count - 0.5], [0, 1]);
}

export interface LayerSeries {
  name: string;
  colour: string;
  values: (number | null)[];
}

export function layerChart(plot: Plot, context: Context, series: LayerSeries[], y: Scale, yTitle: string): void {
  const { layers } = context.report.model;
  const lines = series.map(({ values, ...rest }): Series => ({
    ...rest,
    dots: true,
    points: values.map((value, layer) => [layer, value]),
  }));
  const frame = lineChart(plot, { series: lines, x: countScale(layers), y, xTitle: 'Layer', yTitle });
  follow(plot, context, frame, 'layer', layers, (layer) => [
    `Layer ${layer}`,
    ...series.map(({ name, values }) => values[layer] !== null && `${name}: ${formatNumber(values[layer]!)}`),
  ]);
}

export interface TokenBars {
  /** [token] */
  values: number[];
  name: string;
  colourOf(value: number): string;
  domain: [number, number];
  threshold?: number;
  details?(token: number): string | undefined;
}

export function tokenChart(plot: Plot, context: Context, bars: TokenBars): void {
  const { report } = context;
  const { values, name, threshold } = bars;
  const count = values.length;
  const guides: Chart['guides'] =
    threshold === undefined
      ? []
      : [{ from: [-0.5, threshold], to: [count - 0.5, threshold], text: `threshold ${threshold}` }];
  const frame = lineChart(plot, {
    series: [],
    x: countScale(count),
    y: scaleLinear(bars.domain, [0, 1]).nice(),
    yTitle: name,
    height: 140,
    guides,
  });
  const { group, x, y, width, height } = frame;
  const step = width / count;
  // With more tokens than pixels, each pixel shows its most extreme one.
  const stride = Math.ceil(1 / step);
  for (const first of range(0, count, stride)) {
    const value = values.slice(first, first + stride).reduce((a, b) => (Math.abs(b) > Math.abs(a) ? b : a));
    const gap = step > 4 ? 1 : 0;
    rectangle(
      group,
      x(first - 0.5) + gap / 2,
      Math.min(y(0), y(value)),
      Math.max(1.5, step - gap),
      Math.abs(y(value) - y(0)),
    ).attr('fill', bars.colourOf(value));
  }
  tokenAxis(group.append('g'), report, [0, count - 1], x, height);
  if (step >= NAMED_TOKEN_PIXELS) plot.svg.attr('height', height + 8 + TOKEN_AXIS_SIZE);
  else label(group, 'Token', width / 2, height + 27);
  follow(plot, context, frame, 'token', count, (token) => [
    tokenName(report, token),
    `${name} ${formatNumber(values[token]!)}`,
    bars.details?.(token),
  ]);
}
