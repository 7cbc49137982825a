// The side bar's list of a checked file's answers, riskiest first. A row opens as a run.

import * as vscode from 'vscode';
import type { RowProgress } from '../protocol/check';
import { formatPercent, shortened } from '../protocol/format';
import type { AnalyzeRequest } from '../protocol/messages';
import { VERDICT_LABELS } from '../protocol/verdicts';
import { withoutIcons } from './notices';
import { settings } from './settings';

const VIEW = 'headlight.checked';
const REFRESH_MILLISECONDS = 1000;

export class CheckedList implements vscode.TreeDataProvider<RowProgress>, vscode.Disposable {
  private readonly changes = new vscode.EventEmitter<void>();
  readonly onDidChangeTreeData = this.changes.event;
  private readonly view = vscode.window.createTreeView(VIEW, { treeDataProvider: this });
  private rows = new Map<number, RowProgress>();
  private request: AnalyzeRequest | undefined;
  private timer: NodeJS.Timeout | undefined;

  /** Shows an empty list for a file, and returns what adds to it. `request` is how its rows are analysed. */
  async start(name: string, request: AnalyzeRequest): Promise<(row: RowProgress) => void> {
    const rows = (this.rows = new Map());
    this.request = request;
    this.view.description = withoutIcons(name);
    this.changes.fire();
    await vscode.commands.executeCommand('setContext', 'headlight.hasChecked', true);
    await vscode.commands.executeCommand(`${VIEW}.focus`);
    return (progress) => {
      rows.set(progress.row.row, progress);
      this.timer ??= setTimeout(() => {
        this.timer = undefined;
        this.changes.fire();
      }, REFRESH_MILLISECONDS);
    };
  }

  /** Undefined for a row that was not scored. */
  requestOf(row: number): AnalyzeRequest | undefined {
    const found = this.rows.get(row);
    return this.request && found && !found.row.error ? { ...this.request, messages: found.conversation } : undefined;
  }

  getChildren(): RowProgress[] {
    return [...this.rows.values()].sort((a, b) => (b.row.risk ?? -1) - (a.row.risk ?? -1));
  }

  getTreeItem({ row: { row, id, risk, verdict, reason, prompt, response, error } }: RowProgress): vscode.TreeItem {
    if (risk === null) {
      const label = withoutIcons(`Not scored: ${shortened(error ?? '', 120)}`);
      return { id: String(row), label, tooltip: error, iconPath: new vscode.ThemeIcon('circle-slash') };
    }
    const heading = `${formatPercent(risk)}${verdict ? ` · ${VERDICT_LABELS[verdict]}` : ''}`;
    return {
      id: String(row),
      label: withoutIcons(`${formatPercent(risk)}  ${shortened(response, 80)}`),
      description: withoutIcons(shortened(id, 24)),
      tooltip: [heading, reason, shortened(prompt, 300), shortened(response, 300)].filter(Boolean).join('\n\n'),
      iconPath:
        risk >= settings.riskThreshold()
          ? new vscode.ThemeIcon('warning', new vscode.ThemeColor('list.warningForeground'))
          : new vscode.ThemeIcon('circle-small'),
      command: { command: 'headlight.openCheckedRow', title: 'Open as a run', arguments: [row] },
    };
  }

  dispose(): void {
    clearTimeout(this.timer);
    this.view.dispose();
  }
}
