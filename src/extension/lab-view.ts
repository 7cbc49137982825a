// A page that shows a lab: its loss curves while it trains, and then its results.

import { join } from 'node:path';
import * as vscode from 'vscode';
import { labModelFolder, type Lab, type LiveCurve } from '../protocol/lab';
import type { ToView, ViewMethod } from '../protocol/view-messages';
import { PageHost, type PageMessage, type PageServices } from './page-host';

export class LabView extends PageHost {
  private readonly runs = new Map<string, LiveCurve>();
  private lab: Lab | undefined;

  /** `analyse` opens one of its models on a text. */
  constructor(
    private readonly folder: string,
    services: PageServices,
    private readonly analyse: (model: string, prompt: string) => unknown,
  ) {
    super(vscode.window.createWebviewPanel('headlight.lab', 'Attention models', vscode.ViewColumn.Active), services);
  }

  showCurve(run: LiveCurve): void {
    this.runs.set(run.name, run);
    this.send();
  }

  showResults(lab: Lab): void {
    this.lab = lab;
    this.send();
  }

  protected content(): ToView {
    return this.lab ? { kind: 'lab', lab: this.lab } : { kind: 'training', runs: [...this.runs.values()] };
  }

  protected subjectOf(method: ViewMethod): object {
    if (method !== 'gallery' || !this.lab) throw new Error('This page has no run.');
    return { folder: this.folder, attention: this.lab.mechanisms.map(({ attention }) => attention) };
  }

  protected receive(message: PageMessage): unknown {
    if (message.kind !== 'open' || !this.lab) return undefined;
    return this.analyse(join(this.folder, labModelFolder(message.attention)), this.lab.gallery.text);
  }
}
