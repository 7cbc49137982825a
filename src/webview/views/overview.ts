// The first screen: a picture of this run, what is particular to it, and the way to everything else.

import { describeRun } from '../../presentation/describe';
import { looksOf } from '../../protocol/looks';
import type { Finding, Report, ViewName } from '../../protocol/report';
import type { Context, View } from '../context';
import { button, element, muted, withAttributes } from '../dom';
import { figure } from '../figures/figure';
import { runPicture } from '../figures/run-picture';
import { changesSummary } from './changes';
import { sinkGrid } from './sinks';
import { tintByRisk } from './token-card';

const SHORTCUTS: [ViewName, string][] = [
  ['sinks', 'Sinks'],
  ['activations', 'Massive activations'],
  ['spectrum', 'Laplacian eigenvalues'],
  ['risk', 'CHARM'],
  ['mechanisms', 'Other attention mechanisms'],
];

function findingButton(
  context: Context,
  classes: string,
  { view, selection }: Finding,
  ...content: (Node | string)[]
): HTMLElement {
  // The evidence of a finding about one token is that token's own view.
  const node = button(classes, () => context.show(view === 'overview' ? 'token' : view, selection), ...content);
  node.addEventListener('pointerenter', () => context.store.hover(selection));
  node.addEventListener('pointerleave', () => context.store.hover({}));
  return node;
}

/** A general finding in a few words, so that all of them share a line. */
function inBrief({ activations }: Report, { view, selection: { token, layer } }: Finding): string {
  if (view === 'sinks') return token === undefined ? 'no sink' : `a sink on token ${token}`;
  if (view !== 'activations') return 'a previous-token head';
  return activations.massive.length > 0 ? `a massive activation in layer ${layer}` : 'no massive activation';
}

function picture(context: Context): HTMLElement {
  if (looksOf(context.report).answer.length === 0) return sinkGrid(context);
  const explanation =
    'Bars are the risk of each word. Lines lead to the words of the prompt that most heads looked at.';
  return figure(context, { title: 'This answer, word by word', explanation, wide: true }, (plot) =>
    runPicture(plot, context),
  );
}

export const overviewView: View = (context, grid) => {
  const { report } = context;
  tintByRisk(context);
  const cards = report.findings
    .filter(({ general }) => !general)
    .map((finding) =>
      findingButton(context, 'card.finding', finding, element('h2', finding.title), muted(finding.text)),
    );
  const lines = report.findings
    .filter(({ general }) => general)
    .map((finding) =>
      withAttributes(findingButton(context, 'general', finding, inBrief(report, finding)), {
        title: `${finding.title}. ${finding.text}`,
      }),
    );
  const shortcuts = SHORTCUTS.filter(([view]) => context.has(view)).map(([view, title]) =>
    button('chip', () => context.show(view, {}), title),
  );
  const parts = [
    report.warnings.length > 0 &&
      element('div.wide', ...report.warnings.map((warning) => element('p.warning', warning))),
    picture(context),
    changesSummary(context),
    cards.length > 0 && element('div.findings.wide', ...cards),
    lines.length > 0 &&
      element('p.muted.wide', 'As on any prompt: ', ...lines.flatMap((line, at) => (at ? [' · ', line] : line))),
    element('p.muted.wide', describeRun(report)),
    withAttributes(element('nav.shortcuts.wide', ...shortcuts), { 'aria-label': 'Look inside' }),
  ];
  grid.append(...parts.filter((part) => part instanceof Node));
};
