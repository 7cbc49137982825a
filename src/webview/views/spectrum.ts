import { max, range, scaleLinear } from 'd3';
import { formatNumber } from '../../protocol/format';
import { quoted, tokenLabel } from '../../protocol/tokens';
import { headName, shortLabel, tokenName, type Context, type View } from '../context';
import { element, stats } from '../dom';
import { addCursor, addMarks } from '../figures/cursor';
import { card, figure, label, rectangle, type Plot } from '../figures/figure';
import { amountMeasure, headGrid } from '../figures/head-grid';
import { callEngine } from '../host';
import { requestButton } from './parts';

const LINE = 21;

function eigenvalueBars(plot: Plot, { report, store }: Context): void {
  const { layer, head } = store.head;
  const [values, tokens, received] = (['eigenvalues', 'tokens', 'received'] as const).map(
    (field) => report.spectrum[field][layer]![head]!,
  ) as [number[], number[], number[]];
  const [left, height] = [Math.min(130, plot.width / 2.6), LINE * values.length];
  const x = scaleLinear([Math.min(0, ...values), Math.max(1e-6, ...values)], [left, plot.width - 112]);
  const group = plot.svg
    .attr('height', height + 20)
    .append('g')
    .attr('transform', 'translate(0,18)');
  plot.retitle(`Eigenvalues of ${headName({ layer, head }).toLowerCase()}`);
  label(group, 'Token', 4, -10, 'start');
  label(group, 'λ', plot.width - 62, -10, 'end');
  label(group, 'Received', plot.width - 4, -10, 'end');
  for (const rank of range(values.length)) {
    const [y, value] = [(rank + 0.5) * LINE, values[rank]!];
    label(group, String(tokens[rank]), 4, y, 'start').style('font-size', '9.5px');
    label(group, shortLabel(tokenLabel(report, tokens[rank]!), 12), left - 8, y, 'end').attr('class', 'strong');
    rectangle(group, Math.min(x(0), x(value)), y - 5, Math.max(1, Math.abs(x(value) - x(0))), 10)
      .attr('rx', 2)
      .attr('fill', plot.palette.signed(value < 0 ? 0.15 : 0.85));
    label(group, value.toFixed(4), plot.width - 62, y, 'end').attr('class', 'strong');
    label(group, received[rank]!.toFixed(3), plot.width - 4, y, 'end');
  }
  group
    .append('path')
    .attr('class', 'rule')
    .attr('d', `M${x(0)},0v${height}`);
  addMarks(plot, group, store, (marks, { token }, classes) => {
    const rank = tokens.indexOf(token ?? -1);
    if (rank >= 0)
      rectangle(marks, 1, rank * LINE, plot.width - 2, LINE)
        .attr('rx', 3)
        .attr('class', `${classes} thin`);
  });
  addCursor(plot, group, {
    store,
    columns: 1,
    rows: values.length,
    size: [plot.width, height],
    selectionOf: ([, rank]) => ({ token: tokens[rank]! }),
    describe: ([, rank]) => [
      tokenName(report, tokens[rank]!),
      `Eigenvalue ${formatNumber(values[rank]!)}; receives ${formatNumber(received[rank]!)} on average`,
      'Click to jump to it',
    ],
  });
}

function fiedlerCard({ store, signal }: Context): HTMLElement {
  const body = element('div');
  store.follow(
    signal,
    () => store.head,
    (own) => {
      const { layer, head } = store.head;
      const run = async (): Promise<Node[]> => {
        const { value, error } = await callEngine('fiedler', { layer, head }, own);
        return [
          stats([
            formatNumber(value),
            error > 1e-3 * value ? `Fiedler value, within ${formatNumber(error)}` : 'Fiedler value',
          ]),
        ];
      };
      body.replaceChildren(requestButton(`Compute for ${headName({ layer, head }).toLowerCase()}`, run));
    },
  );
  const explanation =
    "A different measure: the second-smallest eigenvalue of the head's symmetrised graph. At 0 the tokens fall into separate groups; higher is better connected.";
  return card({ title: 'Fiedler value', fit: true, explanation }, body);
}

export const spectrumView: View = (context, grid) => {
  const { report, store, palette, signal } = context;
  const { eigenvalues, tokens } = report.spectrum;
  const largest = eigenvalues.map((layer) => layer.map(([first = 0]) => first));
  const bars = figure(
    context,
    {
      title: 'Eigenvalues',
      explanation:
        'Each belongs to one token: the mean attention that it receives, less its weight on itself. Click one to jump to its token.',
    },
    (plot) => eigenvalueBars(plot, context),
  );
  store.follow(
    signal,
    () => store.head,
    () => {
      const { layer, head } = store.head;
      const valueOf = (token: number): number | undefined =>
        eigenvalues[layer]![head]![tokens[layer]![head]!.indexOf(token)];
      const top = Math.max(1e-6, largest[layer]![head]!);
      bars.redraw();
      context.tint({
        caption: `Tokens with the largest eigenvalues in ${headName({ layer, head }).toLowerCase()}`,
        position: (token) => (valueOf(token) === undefined ? null : valueOf(token)! / top),
        ramp: palette.tint('amount'),
        ends: ['0', formatNumber(top)],
        describe: (token) => (valueOf(token) === undefined ? undefined : `Eigenvalue ${formatNumber(valueOf(token)!)}`),
      });
    },
  );
  const explanation =
    "The largest eigenvalue of each head's LapEigvals Laplacian. A high one marks a token after the first that the rows below it favour: a later sink, or one of the last few tokens.";
  grid.append(
    figure(context, { title: 'Largest Laplacian eigenvalue of every head', explanation, wide: true }, (plot) =>
      headGrid(plot, context, {
        ...amountMeasure(context, 'Largest eigenvalue', largest, max(largest.flat())!, 'Larger →'),
        details: ({ layer, head }) => [`It belongs to ${quoted(report, tokens[layer]![head]![0]!)}`],
      }),
    ),
    bars,
  );
  if (context.backing !== 'none') grid.append(fiedlerCard(context));
};
