import type { View } from '../context';
import { button, element, muted } from '../dom';
import { sinkGrid } from './sinks';
import { lensCard, tintByRisk, tokenCard } from './token-card';

export const overviewView: View = (context, grid) => {
  const { report, store, backing } = context;
  tintByRisk(context);
  const findings = report.findings.map(({ title, text, view, selection }) => {
    const node = button(
      'card.stack.finding',
      () => context.show(view, selection),
      element('div', element('h2', title), muted(text)),
      element('span.link', `See the evidence in ${view} →`),
    );
    node.addEventListener('pointerenter', () => store.hover(selection));
    node.addEventListener('pointerleave', () => store.hover({}));
    return node;
  });
  grid.append(element('div.findings.wide', ...findings), tokenCard(context));
  if (backing === 'model' && report.tokens.length > 1) grid.append(lensCard(context));
  grid.append(sinkGrid(context));
};
