// One head's map. Zooming only moves pictures that are already painted; a sharper tile follows when the view rests.

import { zoom, zoomIdentity, type D3ZoomEvent, type ZoomTransform } from 'd3';
import { formatNumber } from '../../protocol/format';
import type { TileRequest } from '../../protocol/maps';
import type { Head } from '../../protocol/messages';
import { quoted } from '../../protocol/tokens';
import { type Context } from '../context';
import { readTile } from '../head-maps';
import { renewable } from '../store';
import { attentionScale } from './attention-scale';
import { NAMED_TOKEN_PIXELS, sideTitle, TOKEN_AXIS_SIZE, tokenAxis } from './axes';
import { addCursor, addMarks, type Cell } from './cursor';
import { drawLegend, label, LEGEND_HEIGHT, paint, picture, rectangle, type Group, type Plot } from './figure';

const MAX_SIDE = 520;
const TILE_CELLS = 400;
const CLOSEST_TOKENS = 12;
const REST_MILLISECONDS = 120;

interface Tile extends TileRequest {
  values: Float32Array;
}

/** Kept by the view, so that another head opens at the same place. Offsets are shares of the side. */
export interface Viewport {
  transform: ZoomTransform;
  zoomBy?: (factor: number) => void;
}

export function initialViewport(): Viewport {
  return { transform: zoomIdentity };
}

export async function matrix(
  plot: Plot,
  context: Context,
  head: Head,
  hideSink: boolean,
  viewport: Viewport,
): Promise<void> {
  const { report, store } = context;
  const count = report.tokens.length;
  const scale = attentionScale(plot, report.attention.signed);
  const left = TOKEN_AXIS_SIZE + 12;
  const side = Math.min(MAX_SIDE, plot.width - left - 4);
  const group = plot.svg.append('g').attr('transform', `translate(${left},2)`);
  const window = group.append('svg').attr('width', side).attr('height', side).append('g');
  const [pictures, axes] = [window.append('g'), group.append('g')];
  const [coarse, fine] = [pictures.append('g'), pictures.append('g')];
  rectangle(group, 0, 0, side, side).attr('class', 'rule');
  const footer = group.append('g');
  label(footer, 'Key: the token that is looked at', side / 2, 4);
  drawLegend(
    footer,
    scale.legend(hideSink ? 'Attention, without token 0' : 'Attention'),
    plot.width < 420 ? -left : 0,
    14,
  );

  const unit = (): number => (viewport.transform.k * side) / count;
  const [placeX, placeY] = (['x', 'y'] as const).map(
    (axis) => (token: number) => viewport.transform[axis] * side + token * unit(),
  ) as [(token: number) => number, (token: number) => number];
  const tokenAt = (place: (token: number) => number, pixel: number): number =>
    Math.max(0, Math.min(count - 1, Math.floor((pixel - place(0)) / unit())));

  const load = async (layer: Group, row: number, column: number, span: number, signal: AbortSignal): Promise<Tile> => {
    const step = Math.ceil(span / TILE_CELLS);
    const cells = Math.ceil(span / step);
    const request = { layer: head.layer, head: head.head, row, column, step, rows: cells, columns: cells, hideSink };
    const values = await readTile(context, request, signal);
    const isOutside = (x: number, y: number): boolean =>
      column + x * step >= row + (y + 1) * step || row + y * step >= count;
    const address = paint(cells, cells, scale.ramp, (x, y) =>
      isOutside(x, y) ? NaN : scale.position(values[y * cells + x]!),
    );
    layer.selectChildren().remove();
    rectangle(layer, column, row, cells * step, cells * step).attr('fill', plot.palette.background);
    picture(layer, address, column, row, cells * step, cells * step);
    return { ...request, values };
  };
  const whole = await load(coarse, 0, 0, count, plot.signal);
  let detail: Tile | undefined;
  const renew = renewable(plot.signal);
  const sharpen = (): void => {
    const signal = renew();
    if (whole.step === 1 || viewport.transform.k === 1) return;
    const timer = setTimeout(() => {
      const loading = load(fine, tokenAt(placeY, 0), tokenAt(placeX, 0), Math.ceil(side / unit()) + 1, signal);
      // The coarse picture stays if this fails.
      loading.then(
        (tile) => (detail = tile),
        () => undefined,
      );
    }, REST_MILLISECONDS);
    signal.addEventListener('abort', () => clearTimeout(timer));
  };

  const redrawMarks = addMarks(plot, window, store, (marks, { token }, classes) => {
    if (token !== undefined)
      rectangle(marks, placeX(0), placeY(token), (token + 1) * unit(), Math.max(1, unit())).attr(
        'class',
        `${classes} thin`,
      );
  });
  const update = (): void => {
    pictures.attr('transform', `translate(${placeX(0)},${placeY(0)}) scale(${unit()})`);
    axes.selectChildren().remove();
    for (const [place, offset] of [
      [placeX, side],
      [placeY, 'left'],
    ] as const) {
      tokenAxis(
        axes.append('g'),
        report,
        [tokenAt(place, unit() / 2), tokenAt(place, side - unit() / 2)],
        (token) => place(token + 0.5),
        offset,
      );
    }
    const axisSize = unit() >= NAMED_TOKEN_PIXELS ? TOKEN_AXIS_SIZE : 24;
    sideTitle(axes, 'Query: the token that looks', -Math.max(axisSize, 36) - 6, side);
    footer.attr('transform', `translate(0,${side + axisSize})`);
    plot.svg.attr('height', side + axisSize + 16 + LEGEND_HEIGHT);
    redrawMarks();
    sharpen();
  };

  const describeWeight = ([key, query]: Cell): string => {
    const covers = (tile: Tile): boolean =>
      [key - tile.column, query - tile.row].every((offset) => offset >= 0 && offset < tile.rows * tile.step);
    const tile = detail && covers(detail) ? detail : whole;
    const weight =
      tile.values[
        Math.floor((query - tile.row) / tile.step) * tile.columns + Math.floor((key - tile.column) / tile.step)
      ]!;
    if (tile.step > 1) return `Up to ${formatNumber(weight)} within ${tile.step} tokens; zoom in for single weights`;
    return context.backing === 'none' ? `About ${Number(weight.toPrecision(2))}` : `Weight ${formatNumber(weight)}`;
  };
  addCursor(plot, group, {
    store,
    columns: count,
    rows: count,
    size: [side, side],
    cellAt: (x, y) => [tokenAt(placeX, x), tokenAt(placeY, y)],
    pointOf: ([key, query]) => [placeX(key + 0.5), placeY(query + 0.5)],
    selectionOf: ([key, query]) => (key <= query ? { token: query } : undefined),
    describe: ([key, query]) => [
      `${query} ${quoted(report, query)} looks at ${key} ${quoted(report, key)}`,
      describeWeight([key, query]),
      query + 1 < count && `This row predicts ${quoted(report, query + 1)}`,
    ],
    start: () => [store.pinned.token, store.pinned.token],
  });

  const corners: [[number, number], [number, number]] = [
    [0, 0],
    [side, side],
  ];
  const behaviour = zoom<SVGGElement, undefined>()
    .extent(corners)
    .translateExtent(corners)
    .scaleExtent([1, Math.max(1, count / CLOSEST_TOKENS)])
    // A plain wheel scrolls the page.
    .filter((event: MouseEvent) => (event.type === 'wheel' ? event.ctrlKey || event.metaKey : !event.button))
    .wheelDelta(({ deltaY }: WheelEvent) => -Math.max(-50, Math.min(50, deltaY)) / 100)
    .on('zoom', ({ transform }: D3ZoomEvent<SVGGElement, undefined>) => {
      viewport.transform = zoomIdentity.translate(transform.x / side, transform.y / side).scale(transform.k);
      update();
    });
  const { x, y, k } = viewport.transform;
  behaviour(group);
  behaviour.transform(group, zoomIdentity.translate(x * side, y * side).scale(k));
  viewport.zoomBy = (factor) => {
    const centre = store.pinned.token + 0.5;
    const isInSight = [placeX(centre), placeY(centre)].every((pixel) => pixel >= 0 && pixel <= side);
    behaviour.scaleBy(group, factor, isInSight ? [placeX(centre), placeY(centre)] : undefined);
  };
}
