// What another attention would do: to the selected head at once, and to the whole run on request.

import { range } from 'd3';
import { swapsTable } from '../../presentation/sections';
import { formatNumber } from '../../protocol/format';
import { MAX_ALPHA, mechanismLabel, SWAP_CAVEAT } from '../../protocol/mechanisms';
import { quoted } from '../../protocol/tokens';
import { headName, type Context, type View } from '../context';
import { button, dropdown, element, input, table } from '../dom';
import { attentionScale } from '../figures/attention-scale';
import { addCursor, addMarks } from '../figures/cursor';
import { drawLegend, figure, label, LEGEND_HEIGHT, paint, picture, rectangle, type Plot } from '../figures/figure';
import { readTile } from '../head-maps';
import { editor } from '../host';
import { tintByRow } from './attention';
import { sectionCard } from './sections';

const MOST_CELLS = 160;
const GAP = 12;
const LEAST_SIDE = 92;

/** These outlast a change of tab or run. */
const settings = { alpha: 1.5, layers: '' };

function swapsShown(): string[] {
  return ['softpick', 'sa-softmax', `entmax:${settings.alpha}`, 'sparsemax'];
}

async function drawSwaps(plot: Plot, context: Context): Promise<void> {
  const { report, store } = context;
  const { layer, head } = store.head;
  const step = Math.ceil(report.tokens.length / MOST_CELLS);
  const cells = Math.ceil(report.tokens.length / step);
  const isSoftmax = (report.attention.mechanisms?.[layer]?.name ?? 'softmax') === 'softmax';
  const names = [...(isSoftmax ? [] : ['softmax']), ...swapsShown()];
  const request = { layer, head, row: 0, column: 0, step, rows: cells, columns: cells, hideSink: false };
  const tiles = await Promise.all(
    [undefined, ...names].map((swap) => readTile(context, { ...request, swap }, plot.signal)),
  );
  const titles = [isSoftmax ? 'Softmax, as run' : 'As run', ...names.map(mechanismLabel)];
  const own = tiles[0]!;
  const fitting = Math.max(2, Math.floor((plot.width + GAP) / (LEAST_SIDE + GAP)));
  const across = Math.ceil(tiles.length / Math.ceil(tiles.length / fitting));
  const side = (plot.width - GAP * (across - 1)) / across;
  const bandHeight = 2 * (side + 22) + 6;
  const scales = [attentionScale(plot, report.attention.signed), attentionScale(plot, true)] as const;
  const root = plot.svg.append('g');
  tiles.forEach((tile, index) => {
    const band = root
      .append('g')
      .attr('transform', `translate(${(index % across) * (side + GAP)},${Math.floor(index / across) * bandHeight})`);
    const maps = [tile, ...(index > 0 ? [tile.map((weight, at) => weight - own[at]!)] : [])];
    maps.forEach((values, line) => {
      const group = band.append('g').attr('transform', `translate(0,${line * (side + 22) + 18})`);
      const { ramp, position } = scales[line]!;
      label(group, line === 0 ? titles[index]! : 'Difference', 0, -10, 'start').attr(
        'class',
        line === 0 ? 'strong' : null,
      );
      picture(
        group,
        paint(cells, cells, ramp, (x, y) => (x > y ? NaN : position(values[y * cells + x]!))),
        0,
        0,
        side,
        side,
      );
      rectangle(group, 0, 0, side, side).attr('class', 'rule');
      const unit = side / (cells * step);
      addMarks(plot, group, store, (marks, { token }, classes) => {
        if (token !== undefined)
          rectangle(marks, 0, token * unit, (token + 1) * unit, Math.max(1, unit)).attr('class', `${classes} thin`);
      });
      addCursor(plot, group, {
        store,
        columns: cells,
        rows: cells,
        size: [side, side],
        selectionOf: ([key, query]) => (key <= query ? { token: query * step } : undefined),
        describe: ([key, query]) => [
          `${query * step} ${quoted(report, query * step)} looks at ${key * step} ${quoted(report, key * step)}`,
          step > 1 && `The largest within ${step} tokens:`,
          ...tiles.map((other, at) => `${titles[at]}: ${formatNumber(other[query * cells + key]!)}`),
        ],
      });
    });
  });
  const bottom = Math.ceil(tiles.length / across) * bandHeight - 4;
  const isNarrow = plot.width < 560;
  drawLegend(root, scales[0].legend('Attention'), 0, bottom);
  drawLegend(
    root,
    scales[1].legend('Swapped less original'),
    isNarrow ? 0 : 240,
    bottom + (isNarrow ? LEGEND_HEIGHT : 0),
  );
  plot.svg.attr('height', bottom + (isNarrow ? 2 : 1) * LEGEND_HEIGHT);
  plot.retitle(`${headName({ layer, head })} under each mechanism`);
}

function headCard(context: Context): HTMLElement {
  const { report, store } = context;
  const picker = (part: 'layer' | 'head', name: string, count: number): HTMLElement =>
    dropdown(
      name,
      Object.fromEntries(range(count).map((at) => [String(at), String(at)])),
      String(store.head[part]),
      (value) => store.pin({ [part]: Number(value) }),
    );
  const shown = element('span.mono', settings.alpha.toFixed(2));
  const slider = input(
    { type: 'range', min: '1', max: String(MAX_ALPHA - 1), step: '0.05', value: String(settings.alpha) },
    ({ value }) => {
      settings.alpha = Number(value);
      shown.textContent = settings.alpha.toFixed(2);
      node.redraw();
    },
  );
  const node = figure(
    context,
    {
      title: 'This head under each mechanism',
      explanation: 'The same scores, turned into weights in other ways. Entmax is softmax at α = 1 and sparsemax at 2.',
      wide: true,
      controls: [
        picker('layer', 'Layer', report.model.layers),
        picker('head', 'Head', report.model.heads),
        element('label', 'Entmax α', slider, shown),
      ],
    },
    (plot) => drawSwaps(plot, context),
  );
  store.follow(
    context.signal,
    () => store.head,
    () => node.redraw(),
  );
  return node;
}

export const mechanismsView: View = (context, grid) => {
  const { report, store, backing } = context;
  store.follow(
    context.signal,
    () => store.pinned,
    (signal) => void tintByRow(context, false, signal),
  );
  const layers = input(
    { type: 'text', placeholder: 'all, or such as 0-3, 7', value: settings.layers },
    ({ value }) => (settings.layers = value),
  );
  const done = report.swaps && swapsTable(report.swaps, report.tokens.length);
  const seven =
    editor &&
    button(
      'link',
      () => editor?.postMessage({ kind: 'seven' }),
      'See seven models that were trained with their mechanism →',
    );
  const train = editor && button('link', () => editor?.postMessage({ kind: 'lab' }), 'Train your own →');
  grid.append(element('div.warning.wide', SWAP_CAVEAT, element('div.row', seven, train)));
  if (backing !== 'none') grid.append(headCard(context));
  grid.append(
    sectionCard(
      context,
      {
        title: done?.title ?? 'The whole run with each mechanism',
        explanation: 'The same text, run again. KL is from the original, in nats, and Changed counts top predictions.',
        wide: true,
      },
      {
        text: 'Run with each mechanism',
        request: () => ({ section: 'swaps', layers: settings.layers, alpha: settings.alpha }),
        controls: [element('label', 'Layers', layers)],
      },
      done && [table(done.table, undefined, done.table[0].indexOf('Answer'))],
    ),
  );
};
