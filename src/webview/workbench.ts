// The page for one report: heading, tabs, token strip, and the open view.

import { describeRun } from '../presentation/describe';
import type { Report, Selection, ViewName } from '../protocol/report';
import type { ShownReport, ViewState } from '../protocol/view-messages';
import type { Canvas } from './context';
import { button, element, hideTooltip, muted, withAttributes } from './dom';
import { carriedMap } from './head-maps';
import { editor } from './host';
import { renewable, Store, type Pin } from './store';
import { Strip } from './strip';
import { Tabs, VIEWS } from './tabs';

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
  shown: ShownReport,
  state: ViewState,
  onChange: (current: Pin) => void,
): Store {
  const { report } = shown;
  const store = new Store(
    firstPin(report, state.selection),
    report.sinks.score.map(({ length }) => length),
  );
  const strip = new Strip(report, store, canvas.signal);
  const grid = withAttributes(element('main.cards'), { role: 'tabpanel', id: 'view' });
  const tabs = new Tabs(shown, (view) => show(view, {}));
  const renew = renewable(canvas.signal);

  function show(view: ViewName, selection: Selection): void {
    const signal = renew();
    state.view = view;
    hideTooltip();
    store.hover({});
    store.pin(firstPin(report, { ...store.pinned, ...selection }));
    withAttributes(grid, { 'aria-labelledby': tabs.select(view) }).replaceChildren();
    VIEWS[view].draw({ ...canvas, ...shown, signal, store, show, tint: (tint) => strip.tint(tint) }, grid);
  }

  page.replaceChildren(
    element(
      'header.row.spread',
      element('div', element('h1', report.model.name), muted(describeRun(report))),
      editor && button('button', () => editor?.postMessage({ kind: 'export' }), 'Export…'),
    ),
    ...report.warnings.map((warning) => element('p.warning', warning)),
    element('div.dock', tabs.node, strip.node),
    tabs.views,
    grid,
  );
  store.watch(canvas.signal, () => {
    state.selection = store.pinned;
    onChange(store.current);
  });
  show(tabs.has(state.view) ? state.view : 'overview', {});
  return store;
}
