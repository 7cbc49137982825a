// The page for one report: heading, tabs, token strip, and the open view.

import { describeRun } from '../presentation/describe';
import type { Report, Selection, ViewName } from '../protocol/report';
import type { Backing, ViewState } from '../protocol/view-messages';
import type { Canvas, View } from './context';
import { button, element, hideTooltip, muted, withAttributes } from './dom';
import { carriedMap } from './head-maps';
import { editor } from './host';
import { renewable, Store, type Pin } from './store';
import { Strip } from './strip';
import { activationsView } from './views/activations';
import { attentionView } from './views/attention';
import { compareView } from './views/compare';
import { groundingView } from './views/grounding';
import { mechanismsView } from './views/mechanisms';
import { overviewView } from './views/overview';
import { riskView } from './views/risk';
import { sinksView } from './views/sinks';
import { spectrumView } from './views/spectrum';
import { uncertaintyView } from './views/uncertainty';

const TABS: Record<ViewName, [title: string, view: View]> = {
  overview: ['Overview', overviewView],
  risk: ['Risk', riskView],
  uncertainty: ['Uncertainty', uncertaintyView],
  grounding: ['Grounding', groundingView],
  attention: ['Attention', attentionView],
  sinks: ['Sinks', sinksView],
  activations: ['Activations', activationsView],
  spectrum: ['Spectrum', spectrumView],
  mechanisms: ['Mechanisms', mechanismsView],
  compare: ['Compare', compareView],
};

/** A tab whose sections the report lacks is there only if they can be added. */
function tabsOf(
  { meanings, gauge, guard, evidence, fragility, swaps, comparison }: Report,
  backing: Backing,
): ViewName[] {
  const isEmpty: Partial<Record<ViewName, boolean>> = {
    uncertainty: !(meanings ?? gauge ?? guard),
    grounding: !(evidence ?? fragility),
    mechanisms: !swaps && backing === 'none',
    compare: !comparison,
  };
  return (Object.keys(TABS) as ViewName[]).filter((name) => backing === 'model' || !isEmpty[name]);
}

/** The riskiest token and the clearest head, unless something else was selected and still exists. */
function firstPin(report: Report, saved: Selection): Pin {
  const found = (view: ViewName): Selection =>
    report.findings.find((finding) => finding.view === view)?.selection ?? {};
  const { layer = 0, head = 0 } = found('attention');
  const shown = carriedMap(report, { layer, head }) ?? report.attention.maps[0] ?? { layer, head };
  const within = (count: number, ...choices: (number | undefined)[]): number =>
    choices.find((choice) => choice !== undefined && choice < count) ?? count - 1;
  return {
    token: within(report.tokens.length, saved.token, found('risk').token),
    layer: within(report.model.layers, saved.layer, shown.layer),
    head: within(report.model.heads, saved.head, shown.head),
  };
}

/** Keeps `state` up to date, and calls `onChange` after each change of view or selection. */
export function mountWorkbench(
  page: HTMLElement,
  canvas: Canvas,
  report: Report,
  backing: Backing,
  state: ViewState,
  onChange: (current: Pin) => void,
): Store {
  const store = new Store(
    firstPin(report, state.selection),
    report.sinks.score.map(({ length }) => length),
  );
  const strip = new Strip(report, store, canvas.signal);
  const grid = withAttributes(element('main.cards'), { role: 'tabpanel', id: 'view' });
  const names = tabsOf(report, backing);
  const tabs = names.map((name) =>
    withAttributes(
      button('tab', () => show(name, {}), TABS[name][0]),
      { role: 'tab', id: `tab-${name}`, 'aria-controls': 'view' },
    ),
  );
  const tablist = withAttributes(element('div.tabs', ...tabs), { role: 'tablist', 'aria-label': 'Views' });
  const renew = renewable(canvas.signal);

  function show(view: ViewName, selection: Selection): void {
    const signal = renew();
    state.view = view;
    hideTooltip();
    store.hover({});
    store.pin(firstPin(report, { ...store.pinned, ...selection }));
    tabs.forEach((tab, index) =>
      withAttributes(tab, {
        'aria-selected': String(names[index] === view),
        tabindex: names[index] === view ? '0' : '-1',
      }),
    );
    withAttributes(grid, { 'aria-labelledby': `tab-${view}` }).replaceChildren();
    TABS[view][1]({ ...canvas, signal, report, backing, store, show, tint: (tint) => strip.tint(tint) }, grid);
  }

  tablist.addEventListener('keydown', ({ key }) => {
    const move = { ArrowLeft: names.length - 1, ArrowRight: 1 }[key];
    if (move === undefined) return;
    const next = (names.indexOf(state.view) + move) % names.length;
    show(names[next]!, {});
    tabs[next]!.focus();
  });
  page.replaceChildren(
    element(
      'header.row.spread',
      element('div', element('h1', report.model.name), muted(describeRun(report))),
      editor && button('button', () => editor?.postMessage({ kind: 'export' }), 'Export…'),
    ),
    ...report.warnings.map((warning) => element('p.warning', warning)),
    element('div.dock', tablist, strip.node),
    grid,
  );
  store.watch(canvas.signal, () => {
    state.selection = store.pinned;
    onChange(store.current);
  });
  show(names.includes(state.view) ? state.view : 'overview', {});
  return store;
}
