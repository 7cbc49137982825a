// A page that shows a report.

import { existsSync } from 'node:fs';
import * as vscode from 'vscode';
import { messageOf } from '../protocol/errors';
import type { Head } from '../protocol/messages';
import { REPORT_METHODS, type Place, type ToView, type ViewMethod } from '../protocol/view-messages';
import type { Annotations } from './annotations';
import { PageHost, type PageMessage, type PageServices } from './page-host';
import type { Run } from './runs';

export interface ViewServices extends PageServices {
  annotations: Annotations;
}

const COMMANDS = { export: 'exportReport', train: 'trainDetector', seven: 'showAttentionModels' };

export class ReportView extends PageHost {
  run: Run | undefined;
  /** The head that the user has pinned, so that an export can carry its map. */
  head: Head | undefined;
  private failure: string | undefined;
  /** Where to open the next report. */
  private place: Place = {};

  constructor(
    panel: vscode.WebviewPanel,
    private readonly services: ViewServices,
  ) {
    super(panel, services);
    const listener = services.annotations.onDidPick(
      ({ run, token, pinned }) =>
        run.id === this.run?.id && this.post({ kind: 'select', selection: { token }, pinned }),
    );
    panel.onDidDispose(() => void listener.dispose());
  }

  /** Shows what `open` returns, or why it failed. */
  show(open: () => Run, place: Place = {}): void {
    try {
      [this.run, this.failure, this.place] = [open(), undefined, place];
    } catch (error) {
      [this.run, this.failure] = [undefined, messageOf(error)];
    }
    this.send();
  }

  protected content(): ToView | undefined {
    if (!this.run) return this.failure ? { kind: 'failure', message: this.failure } : undefined;
    const [{ id, report, source }, { place }] = [this.run, this];
    this.place = {};
    // A run in the history stays readable after its model has gone.
    const isThere = source && existsSync(source.kind === 'model' ? source.model : source.path);
    return { kind: 'report', runId: id, report, ...place, backing: isThere ? source.kind : 'none' };
  }

  protected subjectOf(method: ViewMethod): object {
    if (!this.run?.source || !(REPORT_METHODS as readonly string[]).includes(method))
      throw new Error('This needs the model, and the report was opened without it.');
    return { source: this.run.source };
  }

  protected receive(message: PageMessage): unknown {
    if (message.kind === 'open') return undefined;
    if (message.kind === 'add')
      return vscode.commands.executeCommand('headlight.addSection', { ...message, run: this.run });
    if (message.kind !== 'select') return vscode.commands.executeCommand(`headlight.${COMMANDS[message.kind]}`);
    const { token, layer = 0, head = 0 } = message.selection;
    this.head = { layer, head };
    return this.services.annotations.select(this.run?.id ?? '', token);
  }
}
