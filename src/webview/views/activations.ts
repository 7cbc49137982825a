import { format, greatest, max, mean, range } from 'd3';
import { formatNumber, plural } from '../../protocol/format';
import { quoted, tokenLabel } from '../../protocol/tokens';
import { SERIES } from '../colours';
import { shortLabel, tokenName, type Context, type View } from '../context';
import { element, muted, stats } from '../dom';
import { NAMED_TOKEN_PIXELS, sideTitle, TOKEN_AXIS_SIZE, tokenAxis, wholeTicks } from '../figures/axes';
import { addCursor, addMarks } from '../figures/cursor';
import {
  card,
  drawLegend,
  figure,
  label,
  LEGEND_HEIGHT,
  paint,
  picture,
  rectangle,
  type Plot,
} from '../figures/figure';
import { decades, layerChart, lineChart } from '../figures/line-chart';
import { ablateButton } from '../why/question';
import { selectionTable } from './parts';

const NAMED_POINTS = 2;

function magnitudeMap(plot: Plot, { report, store }: Context): void {
  const { magnitudes } = report.activations;
  const [layers, count, left] = [magnitudes.length, report.tokens.length, 36];
  const [width, height] = [plot.width - left - 4, layers * Math.max(5, Math.min(22, 240 / layers))];
  const [across, down] = [width / count, height / layers];
  const scale = decades(magnitudes.flat());
  // With more tokens than pixels, a pixel shows its largest, so that no massive token can hide.
  const stride = Math.ceil((2 * count) / width);
  const columns = Math.ceil(count / stride);
  const address = paint(columns, layers, plot.palette.amount, (x, y) =>
    scale(max(magnitudes[layers - 1 - y]!.slice(x * stride, (x + 1) * stride))! || 1e-9),
  );
  const group = plot.svg.append('g').attr('transform', `translate(${left},2)`);
  picture(group, address, 0, 0, width, height);
  for (const layer of wholeTicks(0, layers - 1, height, 16))
    label(group, String(layer), -5, height - (layer + 0.5) * down, 'end');
  sideTitle(group, 'Layer', 6 - left, height);
  tokenAxis(group.append('g'), report, [0, count - 1], (token) => (token + 0.5) * across, height);
  if (across < NAMED_TOKEN_PIXELS) label(group, 'Token', width / 2, height + 26);
  const bottom = height + (across < NAMED_TOKEN_PIXELS ? 32 : TOKEN_AXIS_SIZE);
  const ticks = [0, 0.5, 1].map((position): [number, string] => [
    position,
    (scale.invert(position) >= 1 ? format('.2~s') : formatNumber)(scale.invert(position)),
  ]);
  drawLegend(group, { title: 'Largest magnitude', ramp: plot.palette.amount, ticks }, 0, bottom);
  plot.svg.attr('height', bottom + LEGEND_HEIGHT);
  addMarks(plot, group, store, (marks, { token, layer }, classes) => {
    if (token !== undefined)
      rectangle(marks, token * across - 1, 0, across + 2, height).attr('class', `${classes} thin`);
    if (layer !== undefined)
      rectangle(marks, 0, height - (layer + 1) * down, width, down).attr('class', `${classes} thin`);
  });
  addCursor(plot, group, {
    store,
    columns: count,
    rows: layers,
    size: [width, height],
    selectionOf: ([token, row]) => ({ token, layer: layers - 1 - row }),
    describe: ([token, row]) => [
      tokenName(report, token),
      `Layer ${layers - 1 - row}: largest magnitude ${formatNumber(magnitudes[layers - 1 - row]![token]!)}`,
    ],
    start: () => [store.pinned.token, layers - 1 - store.pinned.layer],
  });
}

/** One dot for each token. The last layers rewrite every token, so magnitudes are averaged over the middle half. */
function sinkScatter(plot: Plot, { report, store }: Context): void {
  const { magnitudes } = report.activations;
  const middle = magnitudes.slice(Math.floor(magnitudes.length / 4), Math.ceil((3 * magnitudes.length) / 4));
  const sizes = report.tokens.map((_, token) => mean(middle, (layer) => layer[token])!);
  const { tokenScore } = report.sinks;
  const { group, x, y, width, height } = lineChart(plot, {
    series: [],
    x: decades(sizes),
    y: decades(tokenScore),
    yTitle: 'Sink score',
  });
  for (const tick of x.ticks(20).filter((value) => /^10*$/.test(format('d')(value * 1e6))))
    label(group, format('~s')(tick), x(tick), height + 12);
  label(group, 'Magnitude in the middle layers', width / 2, height + 27);
  const place = (token: number): [number, number] => [x(sizes[token]! || 1e-9), y(tokenScore[token]! || 1e-9)];
  const tokens = range(sizes.length);
  group
    .append('path')
    .attr(
      'd',
      tokens
        .map(
          (token) =>
            `M${place(token)
              .map((value) => value.toFixed(1))
              .join()}h0.01`,
        )
        .join(''),
    )
    .attr('stroke', SERIES[1]!)
    .attr('stroke-width', 6)
    .attr('stroke-linecap', 'round')
    .attr('stroke-opacity', 0.65);
  for (const token of [...tokens].sort((a, b) => sizes[b]! - sizes[a]!).slice(0, NAMED_POINTS)) {
    const [across, down] = place(token);
    if (sizes[token]! > 3 * mean(sizes.slice(1))!)
      label(group, shortLabel(tokenLabel(report, token), 16), across - 8, down, 'end').attr('class', 'strong');
  }
  addMarks(plot, group, store, (marks, { token }, classes) => {
    if (token !== undefined)
      marks
        .append('circle')
        .attr('cx', place(token)[0])
        .attr('cy', place(token)[1])
        .attr('r', 6)
        .attr('class', classes);
  });
  addCursor(plot, group, {
    store,
    columns: tokens.length,
    rows: 1,
    size: [width, height],
    cellAt: (across, down) => [
      greatest(tokens, (token) => -Math.hypot(place(token)[0] - across, place(token)[1] - down))!,
      0,
    ],
    pointOf: ([token]) => place(token),
    selectionOf: ([token]) => ({ token }),
    describe: ([token]) => [
      tokenName(report, token),
      `Magnitude ${formatNumber(sizes[token]!)}, sink score ${formatNumber(tokenScore[token]!)}`,
    ],
    start: () => [store.pinned.token, 0],
  });
}

function massiveCard(context: Context): HTMLElement {
  const { report } = context;
  const { massive, layers } = report.activations;
  const listed = massive.length > 0 ? massive : layers.map(({ largest }) => largest);
  const rows = listed.map(({ layer, token, channel, value, ratio }) => [
    `${token}  ${tokenLabel(report, token)}`,
    String(layer),
    String(channel),
    formatNumber(value),
    ratio === null ? '' : `${formatNumber(ratio)}×`,
  ]);
  const table = selectionTable(
    context,
    [['Token', 'Layer', 'Channel', 'Value', 'Over median'], ...rows],
    listed.map(({ layer, token }) => ({ layer, token })),
  );
  table.classList.add('short');
  const explanation = "Values above 100 and at least 1,000 times their layer's median magnitude.";
  return card(
    { title: 'Massive activations', explanation },
    massive.length === 0 && muted("There are none. These are each layer's largest values."),
    table,
  );
}

export const activationsView: View = (context, grid) => {
  const { report, store, palette } = context;
  const { layers, channels, magnitudes, massive, kurtosis } = report.activations;
  const scale = decades(magnitudes.flat());
  store.follow(
    context.signal,
    () => store.pinned.layer,
    () => {
      const row = magnitudes[store.pinned.layer]!;
      context.tint({
        caption: `Largest magnitude of each token in layer ${store.pinned.layer}, on a log scale`,
        position: (token) => scale(row[token]! || 1e-9) ** 2,
        ramp: palette.tint('amount'),
        ends: scale.domain().map(formatNumber) as [string, string],
        describe: (token) => `Largest magnitude ${formatNumber(row[token]!)}`,
      });
    },
  );
  const peak = greatest(layers, ({ largest }) => Math.abs(largest.value))!.largest;
  const depth = [
    ...channels
      .slice(0, 5)
      .map(({ channel, peaks }, rank) => ({ name: `Channel ${channel}`, colour: SERIES[rank]!, values: peaks })),
    { name: 'Median', colour: SERIES[5]!, values: layers.map(({ median }) => median || null) },
  ];
  const tails = layers.map((layer) => layer.kurtosis);
  // A massive activation stays in the residual stream once written, so it is removed where it first shows.
  const origin = massive.filter(({ token }) => token === peak.token).sort((a, b) => a.layer - b.layer);
  const removed = origin.length > 0 ? origin.filter(({ layer }) => layer === origin[0]!.layer) : [peak];
  const ablate = ablateButton(context, `What does removing ${removed.length > 1 ? 'them' : 'it'} cost?`, () =>
    removed.map(({ layer, token, channel }) => ({ kind: 'activation', layer, token, channel })),
  );
  const place = `${plural(removed.length, 'value')} of ${quoted(report, peak.token)} after layer ${removed[0]!.layer}`;
  grid.append(
    stats(
      [formatNumber(peak.value), `largest value: ${quoted(report, peak.token)}, layer ${peak.layer}`],
      [kurtosis === null ? '–' : formatNumber(kurtosis), 'kurtosis; a Gaussian has 3'],
      [plural(new Set(massive.map(({ token }) => token)).size, 'token'), 'with massive activations'],
    ),
    ...(ablate ? [element('div.row.wide', ablate, muted(`Runs the text again without ${place}.`))] : []),
    figure(
      context,
      {
        title: 'Magnitudes by token and layer',
        explanation:
          "The largest value in each token's hidden state after each layer. A massive token shows as a stripe.",
        wide: true,
      },
      (plot) => magnitudeMap(plot, context),
    ),
    figure(
      context,
      {
        title: 'The loudest channels through depth',
        explanation: "Each channel's largest magnitude over all tokens, beside the median of all values.",
      },
      (plot) => layerChart(plot, context, depth, decades(depth.flatMap(({ values }) => values)), 'Magnitude'),
    ),
    figure(
      context,
      {
        title: 'Kurtosis by layer',
        explanation: 'How much of a layer is in its outliers. A Gaussian has 3; the higher, the harder to quantise.',
      },
      (plot) =>
        layerChart(
          plot,
          context,
          [{ name: 'Kurtosis', colour: SERIES[1]!, values: tails }],
          decades(tails),
          'Kurtosis',
        ),
    ),
    figure(
      context,
      {
        title: 'Massive tokens and sinks',
        explanation:
          'One dot for each token. A dot at the top right is both massive and a sink; the two usually go together.',
      },
      (plot) => sinkScatter(plot, context),
    ),
    massiveCard(context),
  );
};
