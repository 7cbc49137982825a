// The page for one report: heading, tabs, token strip, and the open view.

import { describeRun } from '../presentation/describe';
import { plural } from '../protocol/format';
import type { Report, Selection, ViewName } from '../protocol/report';
import type { ShownReport, ViewState } from '../protocol/view-messages';
import type { Canvas } from './context';
import { button, element, hideTooltip, withAttributes } from './dom';
import { carriedMap } from './head-maps';
import { editor } from './host';
import { renewable, Store, type Pin } from './store';
import { Strip } from './strip';
import { Tabs, VIEWS } from './tabs';

/** The riskiest token and the clearest head, unless something else was selected and still exists. */
function firstPin(report: Report, saved: Selection): Pin {
  const found = (view: ViewName): Selection =>
    report.findings.find((finding) => finding.view === view)?.selection ?? {};
  const { layer = report.sinks.score.findIndex(({ length }) => length > 0), head = 0 } = found('attention');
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
  const strip = new Strip(report, store, canvas.signal, () => show('token', {}));
  const grid = withAttributes(element('main.cards'), { role: 'tabpanel', id: 'view', tabindex: '-1' });
  const tabs = new Tabs(shown, (view) => show(view, {}));
  const renew = renewable(canvas.signal);

  function show(view: ViewName, selection: Selection): void {
    const signal = renew();
    // What had the keyboard is about to go.
    if (grid.contains(document.activeElement)) grid.focus({ preventScroll: true });
    if (view !== state.view) scrollTo({ top: 0 });
    state.view = view;
    hideTooltip();
    store.hover({});
    store.pin(firstPin(report, { ...store.pinned, ...selection }));
    withAttributes(grid, { 'aria-labelledby': tabs.select(view) }).replaceChildren();
    strip.fold(!VIEWS[view].showsTemplate);
    const has = (other: ViewName): boolean => tabs.has(other);
    VIEWS[view].draw({ ...canvas, ...shown, signal, store, has, show, tint: (tint) => strip.tint(tint) }, grid);
  }

  page.replaceChildren(
    element(
      'header.row.spread',
      element('h1', report.model.name),
      withAttributes(element('span.muted.grow', describeRun(report)), { title: describeRun(report) }),
      report.warnings.length > 0 &&
        button('link.nowrap', () => show('overview', {}), plural(report.warnings.length, 'warning')),
      editor && button('link.nowrap', () => editor?.postMessage({ kind: 'export' }), 'Export…'),
    ),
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
