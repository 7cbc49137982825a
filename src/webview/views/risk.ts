import { max, range } from 'd3';
import { describeRiskSource, formatRisk, isPortable } from '../../presentation/describe';
import { formatNumber, formatPercent, plural, showControls } from '../../protocol/format';
import type { Report } from '../../protocol/report';
import { answerRange, quoted } from '../../protocol/tokens';
import { answerVerdict, markedSpans, VERDICT_LABELS } from '../../protocol/verdicts';
import { headName, tokenName, type Context, type View } from '../context';
import { bars, button, checkbox, element, input, muted, stats, table, type Bar } from '../dom';
import { card, figure } from '../figures/figure';
import { headGrid } from '../figures/head-grid';
import { tokenChart } from '../figures/line-chart';
import { keepHeaviestTargets, linkDiagram, windowAround } from '../figures/links';
import { editor } from '../host';
import { tintByRisk, tokenCard } from './token-card';

const GRAPH_TOKENS = 32;
const LISTED_SPANS = 8;
const settings = { threshold: 0.5, hideSink: true };

function graphCard(context: Context, { first, count }: { first: number; count: number }): HTMLElement {
  const { report, store, palette } = context;
  const { graph, trained } = report.risk;
  const shown = (): [number, number] => windowAround(store.pinned.token, GRAPH_TOKENS, first, first + count);
  const reading = element('span', settings.threshold.toFixed(2));
  const slider = input(
    { type: 'range', min: String(graph.threshold), max: '1', step: '0.05', value: String(settings.threshold) },
    ({ valueAsNumber }) => {
      settings.threshold = valueAsNumber;
      reading.textContent = valueAsNumber.toFixed(2);
      node.redraw();
    },
  );
  const hide = checkbox('Hide the sink', settings.hideSink, (checked) => {
    settings.hideSink = checked;
    node.redraw();
  });
  const heading = {
    title: 'Attention graph',
    explanation:
      'What CHARM reads. An edge joins a token of the answer to one that some head weighed above the threshold while predicting it. Thicker edges have more heads.',
    controls: [element('label', 'Threshold', slider, reading), hide],
  };
  const node = figure(context, heading, (plot) => {
    const [from, end] = shown();
    const edges = graph.edges.filter(
      ({ token, source, weight }) =>
        token >= from && token < end && weight >= settings.threshold && (source > 0 || !settings.hideSink),
    );
    const most = max(edges, ({ heads }) => heads) ?? 1;
    const links = keepHeaviestTargets(
      edges.map(({ token, source, heads }) => ({ from: token, to: source, weight: heads / most })),
      GRAPH_TOKENS + 4,
    );
    plot.retitle(`Attention graph at threshold ${settings.threshold.toFixed(2)}: ${plural(links.length, 'edge')}`);
    const riskOf = (token: number): number | null => report.tokens[token]!.risk;
    linkDiagram(plot, context, {
      sources: range(from, end),
      links,
      headings: ['Answer', 'Looked at'],
      legend: {
        title: 'Risk',
        ramp: palette.risk,
        ticks: [0, 0.5, 1].map((position) => [position, formatRisk(position, trained)]),
      },
      colourOf: (token) => (riskOf(token) === null ? undefined : palette.risk(riskOf(token)!)),
      describe: (token, side) => [
        tokenName(report, token),
        riskOf(token) === null ? 'Unscored' : `Risk ${formatRisk(riskOf(token)!, trained)}`,
        ...edges
          .filter((edge) => side === 'left' && edge.token === token)
          .slice(0, 4)
          .map(
            ({ source, weight, heads }) =>
              `${quoted(report, source)}: ${plural(heads, 'head')}, up to ${formatNumber(weight)}`,
          ),
      ],
    });
  });
  store.follow(context.signal, shown, () => node.redraw());
  return node;
}

function scoreBars({ risk }: Report, scores: Record<string, number>, chosen: string): Bar[] {
  return Object.entries(scores).map(([name, score]) => ({
    label: risk.labels[name] ?? name,
    share: score,
    text: formatPercent(score),
    chosen: name === chosen,
  }));
}

export function detectorsCard(context: Context, wide = false): HTMLElement {
  const { report, store } = context;
  const body = element('div.stack');
  store.follow(
    context.signal,
    () => store.pinned.token,
    () => {
      const { scores, heads = [] } = report.tokens[store.pinned.token]!;
      const behind = heads.map(({ layer, head, looksAt }) =>
        button(
          'link',
          () => context.show('attention', { layer, head, token: store.pinned.token - 1 }),
          `${headName({ layer, head })}${looksAt === null ? '' : `, looking at ${quoted(report, looksAt)}`} →`,
        ),
      );
      body.replaceChildren(
        scores
          ? bars(tokenName(report, store.pinned.token), scoreBars(report, scores, report.risk.name))
          : muted('Select a token of the answer to see its scores.'),
        ...(behind.length > 0 ? [muted('The heads that raise its risk most, by the own-row probe'), ...behind] : []),
        bars('The whole answer', scoreBars(report, report.risk.scores, report.risk.answerName)),
      );
    },
  );
  return card(
    {
      title: 'Every detector',
      explanation: "Each one's calibrated probability of a hallucination. Higher is riskier; the default is solid.",
      wide,
    },
    body,
  );
}

function attributionCards(
  context: Context,
  { heads, tokens }: NonNullable<Report['risk']['attribution']>,
): HTMLElement[] {
  const { signed } = context.palette;
  const [headReach, tokenReach] = [heads.flat(), tokens].map((values) => max(values, Math.abs) || 1) as [
    number,
    number,
  ];
  const ticks: [number, string][] = [
    [0, formatNumber(-headReach)],
    [0.5, '0'],
    [1, formatNumber(headReach)],
  ];
  return [
    figure(
      context,
      {
        title: 'LapEigvals score by head',
        explanation: "Each head's share of the answer's LapEigvals logit. Orange raises the risk and blue lowers it.",
      },
      (plot) =>
        headGrid(plot, context, {
          name: 'Adds',
          values: heads,
          position: (value) => 0.5 + value / headReach / 2,
          legend: { title: 'Riskier →', ramp: signed, ticks },
        }),
    ),
    figure(
      context,
      {
        title: 'LapEigvals score by token',
        explanation:
          "The same logit, split by the tokens that own the eigenvalues. This is an attribution, not a token's risk.",
      },
      (plot) =>
        tokenChart(plot, context, {
          name: 'Adds',
          values: tokens,
          domain: [-tokenReach, tokenReach],
          colourOf: (value) => signed(value > 0 ? 0.85 : 0.15),
        }),
    ),
  ];
}

/** The answer's verdict, and each marked span with its own. */
function verdictCards({ report, store, show }: Context): HTMLElement[] {
  const whole = answerVerdict(report);
  if (!whole) return [];
  const spans = (report.risk.english === false ? [] : markedSpans(report)).sort((a, b) => b.risk - a.risk);
  const lines = spans.slice(0, LISTED_SPANS).map(({ text, token, verdict = 'guess', reason = '', risk }) => {
    const line = button(
      `marked.${verdict}`,
      () => show('token', { token }),
      element('span.mono', showControls(text)),
      element('span', element('strong', `${VERDICT_LABELS[verdict]}.`), element('span.muted', ` ${reason}`)),
      element('span.muted', verdict === 'unknown' ? '' : formatPercent(risk)),
    );
    line.addEventListener('pointerenter', () => store.hover({ token }));
    line.addEventListener('pointerleave', () => store.hover({}));
    return line;
  });
  const more =
    spans.length > LISTED_SPANS && muted(`And ${plural(spans.length - LISTED_SPANS, 'span')} of lower risk.`);
  const explanation =
    spans.length > 0 ? `${plural(spans.length, 'marked span')}. Select one to see what is behind it.` : whole.reason;
  return [card({ title: whole.label, explanation, wide: true }, lines.length > 0 && element('div', ...lines), more)];
}

export const riskView: View = (context, grid) => {
  const { report } = context;
  const { risk } = report;
  const answer = answerRange(report);
  tintByRisk(context);
  if (!answer || risk.answer === null) {
    grid.append(
      card({
        title: 'Nothing is scored',
        explanation: 'Risk belongs to an answer, and this run has only a prompt.',
        wide: true,
      }),
      tokenCard(context),
    );
    return;
  }
  const offer =
    editor &&
    (!risk.trained || isPortable(risk)) &&
    element(
      'div',
      button('button', () => editor?.postMessage({ kind: 'train' }), 'Train a detector for this model…'),
    );
  const figures: [string, string][] = [
    [
      formatRisk(risk.answer, risk.trained),
      risk.verdict === 'unknown'
        ? 'risk, from a model that cannot tell'
        : risk.trained
          ? 'chance that the answer is wrong or unsupported'
          : 'doubt over the whole answer, from 0 to 1',
    ],
    [
      formatRisk(
        max(report.tokens, (token) => token.risk ?? 0)!,
        risk.trained,
      ),
      'at its riskiest token',
    ],
  ];
  if (risk.scores.charm !== undefined)
    figures.push([formatPercent(risk.scores.charm), 'for the answer by plain CHARM']);
  grid.append(
    ...verdictCards(context),
    stats(...figures),
    element('div.stack.wide', muted(`${risk.description} ${describeRiskSource(report)}`), offer),
    graphCard(context, answer),
  );
  grid.append(
    risk.trained && !isPortable(risk) ? detectorsCard(context) : tokenCard(context),
    ...(risk.attribution ? attributionCards(context, risk.attribution) : []),
  );
  if (risk.quality.length === 0) return;
  const rows = risk.quality.map(({ dataset, rows, answerAuroc, tokenAuroc }) => [
    dataset,
    String(rows),
    answerAuroc?.toFixed(2) ?? '',
    tokenAuroc?.toFixed(2) ?? '',
  ]);
  const explanation =
    'AUROC of the default score on rows that it never saw: 0.5 is guessing and 1 is perfect. Only data with marked spans has a figure by token.';
  grid.append(
    card(
      { title: 'How far to trust it', explanation, wide: true },
      table([['Data', 'Rows', 'By answer', 'By token'], ...rows]),
    ),
  );
};
