// Where reports are shown: the one panel for runs, and an editor for each saved report.

import { basename } from 'node:path';
import * as vscode from 'vscode';
import { readReportFile } from '../client/report-file';
import type { Selection, ViewName } from '../protocol/report';
import type { ViewState } from '../protocol/view-messages';
import { panelColumn } from './columns';
import { ReportView, type ViewServices } from './report-view';
import type { Run } from './runs';

export const REPORT_EDITOR = 'headlight.report';
const PANEL = 'headlight.panel';

export class Panels implements vscode.Disposable {
  private main: ReportView | undefined;
  private readonly views = new Set<ReportView>();
  private readonly registrations = [
    vscode.window.registerWebviewPanelSerializer(PANEL, {
      deserializeWebviewPanel: (panel, state: ViewState | undefined) => {
        const [view, runId] = [this.adoptMain(panel), state?.runId];
        if (runId) view.show(() => this.services.runs.get(runId));
        return Promise.resolve();
      },
    }),
    vscode.window.registerCustomEditorProvider(REPORT_EDITOR, {
      openCustomDocument: (uri: vscode.Uri) => ({ uri, dispose: () => undefined }),
      resolveCustomEditor: ({ uri }, panel) =>
        this.adopt(panel).show(() => ({
          id: uri.toString(),
          title: basename(uri.fsPath).replace(/(\.headlight)?\.json$/i, ''),
          report: readReportFile(uri.fsPath),
        })),
    }),
  ];

  constructor(private readonly services: ViewServices) {}

  /** The view that has the focus, else the panel. */
  get current(): ReportView | undefined {
    return [...this.views].find(({ panel }) => panel.active) ?? this.main;
  }

  /** Brings the panel into sight, and waits until the editor's groups have made room for it. */
  async open(): Promise<void> {
    if (this.main) return this.main.panel.reveal(undefined, true);
    const laidOut = new Promise<void>((resolve) => {
      const listener = vscode.window.tabGroups.onDidChangeTabs(({ opened }) => {
        if (opened.some(({ input }) => input instanceof vscode.TabInputWebview)) resolve(void listener.dispose());
      });
    });
    this.adoptMain(
      vscode.window.createWebviewPanel(PANEL, 'Headlight', { viewColumn: panelColumn(), preserveFocus: true }),
    );
    await laidOut;
  }

  /** Without `reveal`, only a panel that is already open changes. */
  show(run: Run, reveal = true, view?: ViewName, selection?: Selection): void {
    if (reveal) void this.open();
    this.main?.show(() => run, { view, selection });
  }

  dispose(): void {
    for (const registration of this.registrations) registration.dispose();
  }

  private adopt(panel: vscode.WebviewPanel): ReportView {
    const view = new ReportView(panel, this.services);
    this.views.add(view);
    panel.onDidDispose(() => {
      this.views.delete(view);
      if (this.main === view) this.main = undefined;
    });
    return view;
  }

  private adoptMain(panel: vscode.WebviewPanel): ReportView {
    // A panel in a background tab is restored only when it is first shown, and a newer one may exist by then.
    const view = this.adopt(panel);
    this.main ??= view;
    return view;
  }
}
