import { range, ticks } from 'd3';
import type { Report } from '../../protocol/report';
import { tokenLabel } from '../../protocol/tokens';
import { shortLabel } from '../context';
import { label, type Group } from './figure';

/** Tokens are named once each has this many pixels; below that the axis counts them. */
export const NAMED_TOKEN_PIXELS = 9;
export const TOKEN_AXIS_SIZE = 76;

/** Round whole numbers from `first` to `last`, at least `gap` pixels apart when they span `pixels`. */
export function wholeTicks(first: number, last: number, pixels: number, gap: number): number[] {
  if (pixels / (last - first + 1) >= gap) return range(first, last + 1);
  return ticks(first, last, Math.max(1, pixels / gap / 1.6)).filter(Number.isInteger);
}

/** Labels for tokens `first` to `last`, whose centres lie at `place`: along the bottom at `offset`, or down the left side. */
export function tokenAxis(
  group: Group,
  report: Report,
  [first, last]: [number, number],
  place: (token: number) => number,
  offset: number | 'left',
): void {
  const step = place(first + 1) - place(first);
  const isNamed = step >= NAMED_TOKEN_PIXELS;
  for (const token of isNamed ? range(first, last + 1) : wholeTicks(first, last, step * (last - first + 1), 36)) {
    const text = isNamed ? shortLabel(tokenLabel(report, token)) : String(token);
    if (offset === 'left') label(group, text, -5, place(token), 'end');
    else if (isNamed)
      label(group, text, 0, 0, 'end').attr('transform', `translate(${place(token)},${offset + 5}) rotate(-90)`);
    else label(group, text, place(token), offset + 11);
  }
  if (isNamed) group.selectAll('text').style('font-size', `${Math.min(11, step + 0.5)}px`);
}

export function sideTitle(group: Group, text: string, x: number, height: number): void {
  label(group, text, 0, 0).attr('transform', `translate(${x},${height / 2}) rotate(-90)`);
}

/** Layer numbers along the bottom, with a dash under each sliding-window layer. Returns the height that it takes. */
export function layerAxis(group: Group, { model, sinks }: Report, place: (layer: number) => number, y: number): number {
  const step = place(1) - place(0);
  const windowed = range(model.layers).filter((layer) => model.windows[layer]);
  for (const layer of wholeTicks(0, model.layers - 1, step * model.layers, 20))
    label(group, String(layer), place(layer), y + 13);
  for (const layer of windowed) {
    group
      .append('path')
      .attr('d', `M${place(layer) - 0.35 * step},${y + 3.5}h${0.7 * step}`)
      .attr('stroke', '#e69f00')
      .attr('stroke-width', 2.5);
  }
  const keys = [
    windowed.length > 0 && 'orange dash: sliding window',
    sinks.score.some(({ length }) => length === 0) && 'empty: no attention',
  ].filter(Boolean);
  label(group, keys.length > 0 ? `Layer (${keys.join('; ')})` : 'Layer', place((model.layers - 1) / 2), y + 28);
  return 36;
}
