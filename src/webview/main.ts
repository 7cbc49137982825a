// The panel, and the exported page. An exported page has its data inside it; the panel is sent its own.

import { summaryOf, type Results } from '../presentation/results';
import type { LiveCurve } from '../protocol/lab';
import type { Report } from '../protocol/report';
import type { ShownReport, ViewState } from '../protocol/view-messages';
import { currentPalette } from './colours';
import { element } from './dom';
import { mountEvaluation } from './evaluation';
import { editor, onMessage } from './host';
import { mountLab, mountTraining } from './lab';
import { followFrame } from './notebook/framed';
import { renewable, type Store } from './store';
import { mountSummary } from './summary';
import { viewOfNextRun } from './tabs';
import { mountWorkbench } from './workbench';

type Shown = Report | Results | { format: 'training'; runs: LiveCurve[] };

const page = document.body.appendChild(element('div.page'));
const renew = renewable(new AbortController().signal);
const state: ViewState = editor?.getState() ?? { view: 'overview', selection: {} };
const embedded = document.getElementById('data')?.textContent;
let shown = embedded ? (JSON.parse(embedded) as Shown) : undefined;
let around: Omit<ShownReport, 'report'> = { backing: 'none' };
let store: Store | undefined;
let showCurves: ((runs: LiveCurve[]) => void) | undefined;
let background = '';

function render(): void {
  if (!shown) return;
  const canvas = { palette: currentPalette(), signal: renew() };
  background = canvas.palette.background;
  showCurves = undefined;
  switch (shown.format) {
    case 'training':
      return (showCurves = mountTraining(page, canvas))(shown.runs);
    case 'headlight.evaluation':
      return mountEvaluation(page, canvas, shown);
    case 'headlight.lab':
      return mountLab(page, canvas, shown);
    case 'headlight.teaching':
      return mountSummary(page, summaryOf(shown));
    case 'headlight.report':
      store = mountWorkbench(page, canvas, { ...around, report: shown }, state, (selection) => {
        editor?.setState(state);
        editor?.postMessage({ kind: 'select', selection });
      });
  }
}

// Dense figures are painted as pixels, which a new theme does not reach by itself.
const followTheme = (): void => void (currentPalette().background !== background && render());
new MutationObserver(followTheme).observe(document.documentElement, { attributes: true });
matchMedia('(prefers-color-scheme: dark)').addEventListener('change', followTheme);

if (editor) {
  onMessage((message) => {
    switch (message.kind) {
      case 'failure':
        return page.replaceChildren(element('p.warning', message.message));
      case 'waiting':
        return page.replaceChildren(element('p.waiting.muted', 'The views of a run appear here when its answer ends.'));
      case 'select':
        return message.pinned ? store?.pin(message.selection) : store?.hover(message.selection);
      case 'training':
        shown = { format: 'training', runs: message.runs };
        return showCurves ? showCurves(message.runs) : render();
      case 'lab':
        shown = message.lab;
        return render();
      case 'report': {
        const {
          runId,
          report,
          backing,
          earlier,
          branches,
          pace,
          view = state.runId === runId ? state.view : viewOfNextRun(state.view),
        } = message;
        const selection = { ...(state.runId === runId && state.selection), ...message.selection };
        Object.assign(state, { runId, view, selection });
        [shown, around] = [report, { backing, earlier, branches, pace }];
        return render();
      }
    }
  });
  editor.postMessage({ kind: 'ready' });
} else if (parent !== window) {
  followFrame(page);
}
render();
