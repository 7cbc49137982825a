import { range } from 'd3';
import { describeHybrid } from '../../presentation/describe';
import { formatNumber, plural } from '../../protocol/format';
import type { Head } from '../../protocol/messages';
import type { Report } from '../../protocol/report';
import { quoted } from '../../protocol/tokens';
import { headName, tokenName, windowNote, type Context, type View } from '../context';
import { button, checkbox, dropdown, element, muted, withAttributes } from '../dom';
import { attentionScale } from '../figures/attention-scale';
import { drawLegend, figure, label, LEGEND_HEIGHT, paint, picture, type Figure, type Plot } from '../figures/figure';
import { keepHeaviestTargets, linkDiagram, windowAround } from '../figures/links';
import { initialViewport, matrix } from '../figures/matrix';
import { thumbnailOf, thumbnails } from '../figures/thumbnails';
import { hasMap, readRows } from '../head-maps';
import { renewable } from '../store';

const LINKED_TOKENS = 24;
const LEAST_LINK = 0.02;

const MEASURES = {
  sink: ['Sink score', 'Mean attention on token 0, highest first.', ({ sinks }) => sinks.score],
  entropy: [
    'Entropy',
    'How widely a head spreads its attention, in nats, widest first.',
    ({ attention }) => attention.entropy,
  ],
  sparsity: [
    'Sparsity',
    'The share of weights that are practically zero, highest first.',
    ({ attention }) => attention.sparsity,
  ],
  previous: [
    'Previous-token',
    'The share of attention on the token just before, highest first.',
    ({ attention }) => attention.previousToken,
  ],
  duplicate: [
    'Duplicate-token',
    'The share of attention on earlier copies of the same token, highest first.',
    ({ attention }) => attention.duplicateToken,
  ],
  induction: [
    'Induction',
    'The share of attention on what followed earlier copies of the token, highest first.',
    ({ attention }) => attention.induction,
  ],
} satisfies Record<string, [name: string, explanation: string, values: (report: Report) => number[][]]>;

type Order = keyof typeof MEASURES | 'layer';

/** These outlast a change of tab or run. */
const settings = { order: 'layer' as Order, hideSink: false };

function pinnedHead({ store }: Context): Head {
  return store.head;
}

function headsCard(context: Context, onHide: () => void): Figure {
  const { report, backing } = context;
  const note = muted('');
  const orders = {
    layer: 'Layer',
    ...Object.fromEntries(Object.entries(MEASURES).map(([key, [name]]) => [key, name])),
  } as Record<Order, string>;
  const controls = [
    dropdown('Sort by', orders, settings.order, (order) => {
      settings.order = order;
      node.redraw();
    }),
    checkbox('Hide the sink', settings.hideSink, (checked) => {
      settings.hideSink = checked;
      onHide();
    }),
  ];
  const total = report.sinks.score.flat().length;
  const carried = report.attention.maps.length;
  const carries =
    backing === 'none' &&
    `This report carries the whole maps of ${carried === total ? 'all' : `${carried} of`} ${plural(total, 'head')}${carried < total && carried > 0 ? ': those with the stronger labels' : ''}.`;
  const node = figure(
    context,
    {
      title: 'All heads',
      explanation: "Each head's map in small, labelled layer.head. Click one to open it.",
      controls,
    },
    (plot) => {
      const measure = settings.order === 'layer' ? undefined : MEASURES[settings.order];
      note.textContent = [
        measure?.[1],
        describeHybrid(report),
        report.model.windows.some(Boolean) && 'An orange dash marks a sliding window.',
        carries,
      ]
        .filter(Boolean)
        .join(' ');
      thumbnails(plot, context, measure && { name: measure[0], values: measure[2](report) }, settings.hideSink);
    },
    note,
  );
  node.querySelector('.plot')!.classList.add('scroll', 'heads');
  return node;
}

function enlargedThumbnail(plot: Plot, context: Context, head: Head): void {
  const [side, pixels] = [Math.min(360, plot.width), context.report.attention.thumbnails.size];
  const scale = attentionScale(plot, context.report.attention.signed);
  const group = plot.svg.attr('height', side + 22 + LEGEND_HEIGHT).append('g');
  picture(group, paint(pixels, pixels, scale.ramp, thumbnailOf(context, head, settings.hideSink)), 0, 0, side, side);
  label(group, 'This report carries only a thumbnail of this head.', 0, side + 12, 'start');
  drawLegend(group, scale.legend('Attention'), 0, side + 22);
}

function matrixCard(context: Context): Figure {
  const { report } = context;
  const viewport = initialViewport();
  const facts = muted('');
  const zoomButton = (text: string, name: string, factor: number): HTMLElement =>
    withAttributes(
      button('button', () => viewport.zoomBy?.(factor), text),
      { 'aria-label': name },
    );
  const heading = {
    title: 'Attention map',
    explanation: 'Row i shows where token i looks while it predicts token i + 1.',
    controls: [
      zoomButton('+', 'Zoom in', 2),
      zoomButton('−', 'Zoom out', 0.5),
      element('span.muted', 'Ctrl + scroll zooms; dragging pans.'),
    ],
  };
  return figure(
    context,
    heading,
    async (plot) => {
      const head = pinnedHead(context);
      if (hasMap(context, head)) await matrix(plot, context, head, settings.hideSink, viewport);
      else enlargedThumbnail(plot, context, head);
      plot.retitle(headName(head));
      const scores = Object.values(MEASURES).map(
        ([name, , values]) => `${name} ${values(report)[head.layer]![head.head]!.toFixed(2)}`,
      );
      const [mass, empty] = [report.attention.rowMass, report.attention.emptyRows].map(
        (table) => table?.[head.layer]![head.head],
      );
      const rows =
        mass !== undefined &&
        `Rows sum to ${mass.toFixed(2)} on average${empty ? `, and ${plural(empty, 'row')} to nothing` : ''}`;
      facts.textContent = [...scores, rows, windowNote(report, head.layer)].filter(Boolean).join(' · ');
    },
    facts,
  );
}

function linksCard(context: Context, shown: () => [number, number]): Figure {
  const { report } = context;
  return figure(
    context,
    {
      title: 'Token to token',
      explanation: 'The same head as lines, around the selected token. Stronger lines carry more weight.',
    },
    async (plot) => {
      const [[first, end], head] = [shown(), pinnedHead(context)];
      const weights = await readRows(context, head, first, end, settings.hideSink, plot.signal);
      const all = range(first, end).flatMap((from) =>
        range(from + 1).map((to) => ({ from, to, weight: weights[(from - first) * end + to]! })),
      );
      const links = keepHeaviestTargets(
        all.filter(({ weight }) => Math.abs(weight) >= LEAST_LINK),
        LINKED_TOKENS + 4,
      );
      plot.retitle(`Token to token: ${headName(head).toLowerCase()}`);
      linkDiagram(plot, context, {
        sources: range(first, end),
        links,
        headings: ['Query', 'Key'],
        legend: attentionScale(plot, report.attention.signed).legend('Attention'),
        describe: (token, side) => [
          tokenName(report, token),
          ...links
            .filter(({ from, to }) => (side === 'left' ? from : to) === token)
            .sort((a, b) => b.weight - a.weight)
            .slice(0, 4)
            .map(
              ({ from, to, weight }) =>
                `${formatNumber(weight)} ${side === 'left' ? `on ${quoted(report, to)}` : `from ${quoted(report, from)}`}`,
            ),
        ],
      });
    },
  );
}

/** Colours the strip by the pinned token's row of the pinned head. */
export async function tintByRow(context: Context, hideSink: boolean, signal: AbortSignal): Promise<void> {
  const { report, store, palette } = context;
  const [{ token }, head] = [store.pinned, pinnedHead(context)];
  // The map's own card tells the user if weights cannot be had.
  const weights = await readRows(context, head, token, token + 1, hideSink, signal).catch(() => new Float32Array(0));
  if (signal.aborted) return;
  const predicted = token + 1 < report.tokens.length ? `, predicting ${quoted(report, token + 1)} (underlined)` : '';
  context.tint({
    caption: `Where ${quoted(report, token)} looks in ${headName(head).toLowerCase()}${predicted}`,
    position: (key) => (key < weights.length ? Math.sqrt(Math.abs(weights[key]!)) : null),
    ramp: palette.tint('amount'),
    ends: ['0', report.attention.signed ? '±1' : '1'],
    describe: (key) => (key < weights.length ? `Gets ${formatNumber(weights[key]!)} from row ${token}` : undefined),
    related: token + 1,
  });
}

export const attentionView: View = (context, grid) => {
  const { report, store, signal } = context;
  const shown = (): [number, number] => windowAround(store.pinned.token, LINKED_TOKENS, 0, report.tokens.length);
  const renewTint = renewable(signal);
  const retint = (): void => void tintByRow(context, settings.hideSink, renewTint());
  const [map, links] = [matrixCard(context), linksCard(context, shown)];
  const heads: Figure = headsCard(context, () => {
    for (const node of [heads, map, links]) node.redraw();
    retint();
  });
  store.follow(
    signal,
    () => pinnedHead(context),
    () => map.redraw(),
  );
  store.follow(
    signal,
    () => [pinnedHead(context), shown()],
    () => links.redraw(),
  );
  store.follow(signal, () => store.pinned, retint);
  grid.append(heads, map, links);
  if (context.backing !== 'model') return;
  map.append(button('link', () => context.show('why', store.head), 'What does the model lose without this head? →'));
};
