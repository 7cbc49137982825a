// Turns a figure on screen into a file that stands alone: titled, on its background, with its styles written in.

import type { Palette } from '../colours';
import { saveFile } from '../host';

const PROPERTIES = [
  'fill',
  'fill-opacity',
  'stroke',
  'stroke-width',
  'stroke-opacity',
  'stroke-dasharray',
  'opacity',
  'font-family',
  'font-size',
  'font-weight',
  'image-rendering',
];
const MARGIN = 16;
const TITLE_HEIGHT = 26;
const PNG_SCALE = 3;

/** Computed colours can be in spaces that drawing programs do not know, so they go through a pixel. */
function plainColour(colour: string): string {
  const context = document.createElement('canvas').getContext('2d')!;
  context.fillStyle = colour;
  context.fillRect(0, 0, 1, 1);
  return `rgb(${context.getImageData(0, 0, 1, 1).data.slice(0, 3).join()})`;
}

function standalone(
  svg: SVGSVGElement,
  title: string,
  palette: Palette,
): { text: string; width: number; height: number } {
  const copy = svg.cloneNode(true) as SVGSVGElement;
  const copies = copy.querySelectorAll('*');
  const colours = new Map<string, string>();
  svg.querySelectorAll('*').forEach((original, index) => {
    const style = getComputedStyle(original);
    for (const property of PROPERTIES) {
      if (property.startsWith('font') && original.tagName !== 'text') continue;
      const value = style.getPropertyValue(property);
      if (value.startsWith('color(') && !colours.has(value)) colours.set(value, plainColour(value));
      copies[index]!.setAttribute(property, colours.get(value) ?? value);
    }
    copies[index]!.removeAttribute('style');
  });
  copy.querySelectorAll('.target').forEach((target) => target.remove());
  const [width, height] = [
    Math.max(svg.width.baseVal.value, 8 * title.length) + 2 * MARGIN,
    svg.height.baseVal.value + 2 * MARGIN + TITLE_HEIGHT,
  ];
  const make = (tag: string, attributes: Record<string, string | number>, ...children: (Node | string)[]): Element => {
    const node = document.createElementNS(svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
    node.append(...children);
    return node;
  };
  const { color, fontFamily } = getComputedStyle(document.body);
  const whole = make(
    'svg',
    { width, height, viewBox: `0 0 ${width} ${height}` },
    make('rect', { width, height, fill: palette.background }),
    make(
      'text',
      { x: MARGIN, y: MARGIN + 10, fill: color, 'font-family': fontFamily, 'font-size': 13, 'font-weight': 600 },
      title,
    ),
    make('g', { transform: `translate(${MARGIN},${MARGIN + TITLE_HEIGHT})` }, ...copy.childNodes),
  );
  return { text: new XMLSerializer().serializeToString(whole), width, height };
}

export async function saveFigure(
  svg: SVGSVGElement | null,
  title: string,
  format: 'svg' | 'png',
  palette: Palette,
): Promise<void> {
  if (!svg) return;
  const { text, width, height } = standalone(svg, title, palette);
  const name = `${title
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, '-')
    .replace(/^-|-$/g, '')}.${format}`;
  if (format === 'svg') return saveFile(name, new Blob([text], { type: 'image/svg+xml' }));
  const image = new Image();
  image.src = `data:image/svg+xml;charset=utf-8,${encodeURIComponent(text)}`;
  await image.decode();
  const canvas = new OffscreenCanvas(PNG_SCALE * width, PNG_SCALE * height);
  canvas.getContext('2d')!.drawImage(image, 0, 0, canvas.width, canvas.height);
  return saveFile(name, await canvas.convertToBlob());
}
