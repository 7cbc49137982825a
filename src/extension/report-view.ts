// A page that shows a report.

import { existsSync } from 'node:fs';
import * as vscode from 'vscode';
import { messageOf } from '../protocol/errors';
import type { Head } from '../protocol/messages';
import { REPORT_METHODS, type Place, type ToView, type ViewMethod } from '../protocol/view-messages';
import type { Annotations } from './annotations';
import { answerCausal, isCausal } from './causal-calls';
import { PageHost, type PageMessage, type PageServices } from './page-host';
import type { Paces } from './paces';
import type { Run, Runs } from './runs';

export interface ViewServices extends PageServices {
  annotations: Annotations;
  runs: Runs;
  paces: Paces;
}

const COMMANDS = {
  export: 'exportReport',
  train: 'trainDetector',
  seven: 'showAttentionModels',
  lab: 'trainAttentionModels',
  edit: 'editPrompt',
};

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
    const hideRelevance = (): void => services.annotations.showRelevance(this.run?.id, undefined);
    panel.onDidChangeViewState(() => panel.visible || hideRelevance());
    panel.onDidDispose(() => {
      listener.dispose();
      hideRelevance();
    });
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

  protected content(): ToView {
    if (!this.run) return this.failure ? { kind: 'failure', message: this.failure } : { kind: 'waiting' };
    const [{ id, report, source }, { place }] = [this.run, this];
    this.place = {};
    // A run in the history stays readable after its model has gone.
    const isThere = source && existsSync(source.kind === 'model' ? source.model : source.path);
    const { runs, paces } = this.services;
    const branches = runs.branchesOf(this.run).map(({ id: runId, answer }) => ({
      runId,
      answer: answer?.text ?? '',
      risk: answer?.risk ?? null,
      isShown: runId === id,
    }));
    return {
      ...{ kind: 'report', runId: id, report, ...place },
      backing: isThere ? source.kind : 'none',
      earlier: runs.earlierOf(this.run)?.report,
      branches: branches.length > 1 ? branches : undefined,
      pace: source?.kind === 'model' ? paces.of(source.model, report.model.parameters) : undefined,
    };
  }

  protected subjectOf(method: ViewMethod): object {
    if (!this.run?.source || !(REPORT_METHODS as readonly string[]).includes(method))
      throw new Error('This needs the model, and the report was opened without it.');
    // A page names no file.
    return { source: this.run.source, lens: undefined };
  }

  protected override answer(method: ViewMethod, params: object, signal: AbortSignal): Promise<unknown> {
    return this.run && isCausal(method)
      ? answerCausal(this.services, this.run, method, params, signal)
      : super.answer(method, params, signal);
  }

  protected receive(message: PageMessage): unknown {
    if (message.kind === 'relevance') return this.services.annotations.showRelevance(this.run?.id, message.values);
    if (message.kind === 'why') return vscode.commands.executeCommand('headlight.whyWithFile', this.run?.id, message);
    if (message.kind === 'open') return undefined;
    if (message.kind === 'continue')
      return vscode.commands.executeCommand('headlight.continueFrom', this.run?.id, message.token, message.id);
    if (message.kind === 'branch') return vscode.commands.executeCommand('headlight.openRun', { id: message.runId });
    if (message.kind === 'add')
      return vscode.commands.executeCommand('headlight.addSection', { ...message, run: this.run });
    if (message.kind !== 'select') return vscode.commands.executeCommand(`headlight.${COMMANDS[message.kind]}`);
    const { token, layer = 0, head = 0 } = message.selection;
    this.head = { layer, head };
    return this.services.annotations.select(this.run?.id ?? '', token);
  }
}
