// Cards, and figures: cards whose one SVG is redrawn to fit and can be saved.

import { create, rgb, type Selection as D3Selection } from 'd3';
import { messageOf } from '../../protocol/errors';
import type { Ramp } from '../colours';
import type { Canvas } from '../context';
import { button, element, muted } from '../dom';
import { renewable } from '../store';
import { saveFigure } from './save';

export type Group = D3Selection<SVGGElement, undefined, null, undefined>;

export interface Heading {
  title: string;
  /** One sentence on what is shown, and which way is more. */
  explanation: string;
  wide?: boolean;
  /** Only as tall as its content, not as the card beside it. */
  fit?: boolean;
  controls?: (Node | false)[];
}

/** What a drawing gets. It lasts until `signal` aborts. */
export interface Plot extends Canvas {
  svg: D3Selection<SVGSVGElement, undefined, null, undefined>;
  width: number;
  /** Replaces the title, for figures that follow the selection. */
  retitle(title: string): void;
}

export function card(
  { title, explanation, wide, fit, controls }: Heading,
  ...children: (Node | false | undefined)[]
): HTMLElement {
  return element(
    `section.card.stack${wide ? '.wide' : ''}${fit ? '.fit' : ''}`,
    element('div', element('div.row.spread', element('h2', title)), muted(explanation)),
    controls && element('div.row', ...controls),
    ...children,
  );
}

export type Figure = HTMLElement & { redraw(): void };

/** `draw` sets the SVG's height. The drawing before stays in sight until an asynchronous one is ready. */
export function figure(
  canvas: Canvas,
  heading: Heading,
  draw: (plot: Plot) => unknown,
  ...after: (Node | false)[]
): Figure {
  const holder = element('div.plot');
  const node = card(heading, holder, ...after);
  const title = node.querySelector('h2')!;
  const save = (format: 'svg' | 'png'): HTMLElement => {
    const link = button(
      'link',
      () => void saveFigure(holder.querySelector('svg'), title.textContent, format, canvas.palette),
      format.toUpperCase(),
    );
    link.setAttribute('aria-label', `Save this figure as ${format.toUpperCase()}`);
    return link;
  };
  title.after(element('div.row.saves', save('svg'), save('png')));

  const renew = renewable(canvas.signal);
  let width = 0;
  const redraw = async (): Promise<void> => {
    if (width === 0) return;
    const signal = renew();
    const svg = create('svg')
      .attr('width', width)
      .attr('role', 'group')
      .attr('aria-label', `${heading.title}. ${heading.explanation}`);
    let drawn: Element = svg.node()!;
    try {
      const drawing = draw({ ...canvas, signal, svg, width, retitle: (text) => (title.textContent = text) });
      if (drawing instanceof Promise) await drawing;
    } catch (error) {
      drawn = element('p.warning', messageOf(error));
    }
    if (signal.aborted) return;
    const hadFocus = holder.contains(document.activeElement);
    holder.replaceChildren(drawn);
    if (hadFocus) (drawn as SVGElement).focus({ preventScroll: true });
  };
  const observer = new ResizeObserver(() => {
    if (Math.floor(holder.clientWidth) === width) return;
    width = Math.floor(holder.clientWidth);
    requestAnimationFrame(() => void redraw());
  });
  observer.observe(holder);
  canvas.signal.addEventListener('abort', () => observer.disconnect());
  return Object.assign(node, { redraw: () => void redraw() });
}

export function label(
  parent: Group,
  text: string,
  x: number,
  y: number,
  anchor: 'start' | 'middle' | 'end' = 'middle',
): D3Selection<SVGTextElement, undefined, null, undefined> {
  return parent.append('text').attr('x', x).attr('y', y).attr('dy', '0.35em').attr('text-anchor', anchor).text(text);
}

export function rectangle(
  parent: Group,
  x: number,
  y: number,
  width: number,
  height: number,
): D3Selection<SVGRectElement, undefined, null, undefined> {
  return parent
    .append('rect')
    .attr('x', x)
    .attr('y', y)
    .attr('width', Math.max(0, width))
    .attr('height', Math.max(0, height));
}

/** Paints a dense grid as a PNG address. `position` gives each pixel's place on the ramp, or NaN to leave it clear. */
export function paint(width: number, height: number, ramp: Ramp, position: (x: number, y: number) => number): string {
  const colours = Uint8Array.from(
    Array.from({ length: 256 }, (_, level) => rgb(ramp(level / 255))).flatMap(({ r, g, b }) => [r, g, b, 255]),
  );
  const table = new Uint32Array(colours.buffer);
  const image = new ImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer);
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) {
      const place = position(x, y);
      if (!Number.isNaN(place)) pixels[y * width + x] = table[Math.max(0, Math.min(255, Math.round(255 * place)))]!;
    }
  }
  const canvas = Object.assign(document.createElement('canvas'), { width, height });
  canvas.getContext('2d')!.putImageData(image, 0, 0);
  return canvas.toDataURL();
}

export function picture(
  parent: Group,
  address: string,
  x: number,
  y: number,
  width: number,
  height: number,
): D3Selection<SVGImageElement, undefined, null, undefined> {
  return parent
    .append('image')
    .attr('href', address)
    .attr('x', x)
    .attr('y', y)
    .attr('width', width)
    .attr('height', height)
    .attr('preserveAspectRatio', 'none');
}

export interface Legend {
  title: string;
  ramp: Ramp;
  /** Places in 0..1, and what they stand for. */
  ticks: [position: number, text: string][];
}

export const LEGEND_HEIGHT = 34;

export function drawLegend(parent: Group, { title, ramp, ticks }: Legend, x: number, y: number): void {
  const width = 130;
  picture(
    parent,
    paint(128, 1, ramp, (step) => step / 127),
    x,
    y + 6,
    width,
    8,
  );
  rectangle(parent, x, y + 6, width, 8).attr('class', 'rule');
  for (const [position, text] of ticks)
    label(parent, text, x + position * width, y + 24, position === 0 ? 'start' : position === 1 ? 'end' : 'middle');
  label(parent, title, x + width + 10, y + 10, 'start');
}
