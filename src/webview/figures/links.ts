// Two columns of tokens with curves between them: who looks at whom.

import { linkHorizontal } from 'd3';
import { tokenLabel } from '../../protocol/tokens';
import { shortLabel, type Context } from '../context';
import { attentionScale } from './attention-scale';
import { addCursor, type Lines } from './cursor';
import { drawLegend, label, LEGEND_HEIGHT, type Legend, type Plot } from './figure';

const LINE = 16;
const TOP = 22;

export interface Link {
  from: number;
  to: number;
  /** From 0 to 1, or from -1 where attention is signed. */
  weight: number;
}

export interface Links {
  /** Tokens on the left, in order. Those on the right are the links' targets. */
  sources: number[];
  links: Link[];
  headings: [left: string, right: string];
  legend: Legend;
  /** The colour of a token's dot, and of the links that leave it, if it has one. */
  colourOf?(token: number): string | undefined;
  describe(token: number, side: 'left' | 'right'): Lines;
}

/** The heaviest `count` targets, by the sum of their links. */
export function keepHeaviestTargets(links: Link[], count: number): Link[] {
  const totals = new Map<number, number>();
  for (const { to, weight } of links) totals.set(to, (totals.get(to) ?? 0) + Math.abs(weight));
  const kept = new Set(
    [...totals]
      .sort(([, a], [, b]) => b - a)
      .slice(0, count)
      .map(([token]) => token),
  );
  return links.filter(({ to }) => kept.has(to));
}

/** Up to `size` tokens around `token`, between `first` and `end`. It moves in steps, so that a click does not shift the rows. */
export function windowAround(token: number, size: number, first: number, end: number): [first: number, end: number] {
  const start = Math.max(first, Math.min(end - size, first + Math.floor((token - first) / size) * size));
  return [start, Math.min(end, start + size)];
}

export function linkDiagram(plot: Plot, { report, store }: Context, diagram: Links): void {
  const { sources, links } = diagram;
  const scale = attentionScale(plot, report.attention.signed);
  const targets = [...new Set(links.map(({ to }) => to))].sort((a, b) => a - b);
  const height = LINE * Math.max(sources.length, targets.length);
  const margin = Math.min(130, plot.width * 0.34);
  const sides = [
    { tokens: sources, x: margin, anchor: 'end', away: -1 },
    { tokens: targets, x: plot.width - margin, anchor: 'start', away: 1 },
  ] as const;
  const placeOf = (side: 0 | 1, token: number): [number, number] => [
    sides[side].x,
    ((sides[side].tokens.indexOf(token) + 0.5) * height) / sides[side].tokens.length,
  ];
  const group = plot.svg.append('g').attr('transform', `translate(0,${TOP})`);
  const curves = group
    .append('g')
    .selectAll('path')
    .data([...links].sort((a, b) => Math.abs(a.weight) - Math.abs(b.weight)))
    .join('path')
    .attr('d', ({ from, to }) => linkHorizontal()({ source: placeOf(0, from), target: placeOf(1, to) }))
    .attr('fill', 'none')
    .attr('stroke', ({ from, weight }) => diagram.colourOf?.(from) ?? scale.ramp(scale.position(weight)))
    .attr('stroke-width', ({ weight }) => 0.6 + 2.6 * Math.min(1, Math.abs(weight)));
  const labels = sides.flatMap(({ tokens, x, anchor, away }, side) => {
    label(group, diagram.headings[side]!, x + 9 * away, -13, anchor);
    return tokens.map((token) => {
      const [, y] = placeOf(side as 0 | 1, token);
      const colour = diagram.colourOf?.(token);
      const dot = group
        .append('circle')
        .attr('cx', x)
        .attr('cy', y)
        .attr('r', colour ? 4.5 : 2);
      if (colour) dot.attr('fill', colour);
      else dot.attr('class', 'strong').attr('opacity', 0.5);
      label(group, String(token), side === 0 ? 0 : plot.width, y, side === 0 ? 'start' : 'end')
        .attr('opacity', 0.6)
        .style('font-size', '9.5px');
      return {
        token,
        text: label(
          group,
          shortLabel(tokenLabel(report, token), Math.floor((margin - 30) / 7)),
          x + 9 * away,
          y,
          anchor,
        ).attr('class', 'strong'),
      };
    });
  });
  drawLegend(group, diagram.legend, 0, height + 6);
  plot.svg.attr('height', TOP + height + 6 + LEGEND_HEIGHT);

  store.watch(plot.signal, () => {
    const { token } = store.current;
    const isLit = ({ from, to }: Link): boolean => from === token || (!sources.includes(token) && to === token);
    const dimmed = links.some(isLit) ? (store.hovered.token === undefined ? 0.3 : 0.1) : 0.7;
    curves.attr('stroke-opacity', (link) => (isLit(link) ? 1 : dimmed));
    for (const own of labels)
      own.text
        .style('font-weight', own.token === token ? 700 : 400)
        .style('fill', own.token === token ? 'var(--accent)' : '');
  });
  const tokenIn = ([side, row]: [number, number]): number | undefined => sides[side]!.tokens[row];
  addCursor(plot, group, {
    store,
    columns: 2,
    rows: height / LINE,
    size: [plot.width, height],
    cellAt: (x, y) => (x < plot.width / 2 ? [0, (y / height) * sources.length] : [1, (y / height) * targets.length]),
    selectionOf: (cell) => (tokenIn(cell) === undefined ? undefined : { token: tokenIn(cell)! }),
    describe: (cell) => diagram.describe(tokenIn(cell)!, cell[0] === 0 ? 'left' : 'right'),
    start: () => [0, Math.max(0, sources.indexOf(store.pinned.token))],
  });
}
