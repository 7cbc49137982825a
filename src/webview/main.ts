// The panel, and the exported page. An exported page has its data inside it; the panel is sent a report.

import type { Evaluation } from '../protocol/detectors';
import type { Report } from '../protocol/report';
import type { Backing, ViewState } from '../protocol/view-messages';
import { currentPalette } from './colours';
import { element } from './dom';
import { mountEvaluation } from './evaluation';
import { editor, onMessage } from './host';
import { renewable, type Store } from './store';
import { mountWorkbench } from './workbench';

const page = document.body.appendChild(element('div.page'));
const renew = renewable(new AbortController().signal);
const state: ViewState = editor?.getState() ?? { view: 'overview', selection: {} };
const embedded = document.getElementById('data')?.textContent;
let shown: { data: Report | Evaluation; backing: Backing } | undefined = embedded
  ? { data: JSON.parse(embedded) as Report | Evaluation, backing: 'none' }
  : undefined;
let store: Store | undefined;
let background = '';

function render(): void {
  if (!shown) return;
  const canvas = { palette: currentPalette(), signal: renew() };
  background = canvas.palette.background;
  if (shown.data.format === 'headlight.evaluation') return mountEvaluation(page, canvas, shown.data);
  store = mountWorkbench(page, canvas, shown.data, shown.backing, state, (selection) => {
    editor?.setState(state);
    editor?.postMessage({ kind: 'select', selection });
  });
}

// Dense figures are painted as pixels, which a new theme does not reach by itself.
const followTheme = (): void => void (currentPalette().background !== background && render());
new MutationObserver(followTheme).observe(document.documentElement, { attributes: true });
matchMedia('(prefers-color-scheme: dark)').addEventListener('change', followTheme);

if (editor) {
  onMessage((message) => {
    if (message.kind === 'failure') return page.replaceChildren(element('p.warning', message.message));
    if (message.kind === 'select')
      return message.pinned ? store?.pin(message.selection) : store?.hover(message.selection);
    if (state.runId !== message.runId) Object.assign(state, { runId: message.runId, selection: {} });
    shown = { data: message.report, backing: message.backing };
    render();
  });
  editor.postMessage({ kind: 'ready' });
}
render();
