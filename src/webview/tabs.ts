// The panel's five tabs, each a question, and the views that answer it.

import type { ViewName } from '../protocol/report';
import type { ShownReport } from '../protocol/view-messages';
import type { View } from './context';
import { button, element, withAttributes } from './dom';
import { activationsView } from './views/activations';
import { attentionView } from './views/attention';
import { changesView } from './views/changes';
import { compareView } from './views/compare';
import { groundingView } from './views/grounding';
import { mechanismsView } from './views/mechanisms';
import { overviewView } from './views/overview';
import { riskView } from './views/risk';
import { sinksView } from './views/sinks';
import { spectrumView } from './views/spectrum';
import { tokenView } from './views/token';
import { uncertaintyView } from './views/uncertainty';
import { ablationView } from './why/ablation';
import { patchingView } from './why/patching';
import { steeringView } from './why/steering';
import { whyView } from './why/view';

interface ViewEntry {
  title: string;
  draw: View;
  /** The text above it has the template's tokens too. */
  showsTemplate?: boolean;
  /** Absent for a view that every report has. */
  isOffered?(shown: ShownReport): unknown;
}

/** A view whose sections the report lacks is there only if they can be added. */
const withModelOr =
  (has: (shown: ShownReport) => unknown) =>
  (shown: ShownReport): unknown =>
    shown.backing === 'model' || has(shown);

export const VIEWS: Record<ViewName, ViewEntry> = {
  overview: { title: 'Overview', draw: overviewView },
  risk: { title: 'Risk and CHARM', draw: riskView },
  token: { title: 'One token', draw: tokenView },
  uncertainty: {
    title: 'Other answers',
    draw: uncertaintyView,
    isOffered: withModelOr(({ report }) => report.meanings ?? report.different ?? report.gauge ?? report.guard),
  },
  grounding: {
    title: 'Evidence',
    draw: groundingView,
    isOffered: withModelOr(({ report }) => report.evidence ?? report.fragility),
  },
  why: { title: 'Attribution', draw: whyView, isOffered: withModelOr(({ report }) => report.explanation) },
  patching: {
    title: 'Patching',
    draw: patchingView,
    isOffered: withModelOr(({ report }) => report.patching ?? report.pairs),
  },
  ablation: { title: 'Ablation', draw: ablationView, isOffered: withModelOr(({ report }) => report.ablation) },
  steering: { title: 'Steering', draw: steeringView, isOffered: withModelOr(({ report }) => report.steering) },
  attention: { title: 'Attention', draw: attentionView, showsTemplate: true },
  sinks: { title: 'Sinks', draw: sinksView, showsTemplate: true },
  activations: { title: 'Massive activations', draw: activationsView, showsTemplate: true },
  spectrum: { title: 'Laplacian eigenvalues', draw: spectrumView, showsTemplate: true },
  changes: { title: 'Another prompt or word', draw: changesView, isOffered: withModelOr(({ earlier }) => earlier) },
  compare: { title: 'Another model', draw: compareView, isOffered: withModelOr(({ report }) => report.comparison) },
  mechanisms: {
    title: 'Another attention mechanism',
    draw: mechanismsView,
    showsTemplate: true,
    isOffered: ({ report, backing }) => backing !== 'none' || report.swaps,
  },
};

const TABS: [question: string, views: ViewName[]][] = [
  ['What stands out?', ['overview']],
  ['Can I trust it?', ['risk', 'token', 'uncertainty', 'grounding']],
  ['Why?', ['why', 'patching', 'ablation', 'steering']],
  ['What is inside?', ['attention', 'sinks', 'activations', 'spectrum']],
  ['What if?', ['changes', 'compare', 'mechanisms']],
];

/** The view that each tab showed last, which outlasts a change of run. */
const lastShown = new Map<string, ViewName>();

/** A view stays open from run to run, but "Why?" was about one token, starts work, and hides the risks in the editor. */
export function viewOfNextRun(view: ViewName): ViewName {
  return TABS.some(([, views]) => views.includes('why') && views.includes(view)) ? 'overview' : view;
}

function isOffered(view: ViewName, shown: ShownReport): boolean {
  const entry = VIEWS[view];
  return !entry.isOffered || Boolean(entry.isOffered(shown));
}

export class Tabs {
  readonly node: HTMLElement;
  /** The open tab's views, if it has several. */
  readonly views = withAttributes(element('nav.views'), { 'aria-label': 'Views of this tab' });
  private readonly tabs: { question: string; views: ViewName[]; node: HTMLElement }[];

  constructor(
    shown: ShownReport,
    private readonly open: (view: ViewName) => void,
  ) {
    this.tabs = TABS.flatMap(([question, all]) => {
      const views = all.filter((view) => isOffered(view, shown));
      const first = (): ViewName => views.find((view) => view === lastShown.get(question)) ?? views[0]!;
      const node = withAttributes(
        button('tab', () => open(first()), question),
        { role: 'tab', id: `tab-${all[0]}`, 'aria-controls': 'view' },
      );
      return views.length > 0 ? { question, views, node } : [];
    });
    const nodes = this.tabs.map(({ node }) => node);
    this.node = withAttributes(element('div.tabs', ...nodes), { role: 'tablist', 'aria-label': 'Questions' });
    this.node.addEventListener('keydown', ({ key, target }) => {
      const [at, count] = [nodes.indexOf(target as HTMLElement), nodes.length];
      const next =
        nodes[({ ArrowLeft: at + count - 1, ArrowRight: at + 1, Home: 0, End: count - 1 }[key] ?? NaN) % count];
      next?.click();
      next?.focus();
    });
  }

  has(view: ViewName): boolean {
    return this.tabs.some(({ views }) => views.includes(view));
  }

  /** Marks the view as open, and returns its tab's id. */
  select(view: ViewName): string {
    const own = this.tabs.find(({ views }) => views.includes(view))!;
    lastShown.set(own.question, view);
    for (const tab of this.tabs)
      withAttributes(tab.node, { 'aria-selected': String(tab === own), tabindex: tab === own ? '0' : '-1' });
    const hadFocus = this.views.contains(document.activeElement);
    const chips = own.views.map((name) =>
      withAttributes(
        button('chip', () => this.open(name), VIEWS[name].title),
        { 'aria-current': String(name === view), 'data-view': name },
      ),
    );
    this.views.replaceChildren(...chips);
    this.views.hidden = chips.length < 2;
    if (hadFocus) chips[own.views.indexOf(view)]!.focus();
    return own.node.id;
  }
}
