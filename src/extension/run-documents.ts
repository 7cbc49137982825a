// A run's prompt and answer as a read-only document, which grows while the answer is written.

import * as vscode from 'vscode';
import { messageOf } from '../protocol/errors';
import type { Progress } from '../protocol/messages';
import type { Annotations } from './annotations';
import { LineMap } from './line-map';
import type { Run, Runs } from './runs';

export const SCHEME = 'headlight';

export class RunDocuments implements vscode.TextDocumentContentProvider {
  private readonly changes = new vscode.EventEmitter<vscode.Uri>();
  readonly onDidChange = this.changes.event;
  /** The text of runs that have no report: those in progress, and those that were cancelled. */
  private readonly drafts = new Map<string, string>();

  constructor(
    private readonly runs: Runs,
    private readonly annotations: Annotations,
  ) {}

  provideTextDocumentContent(uri: vscode.Uri): string {
    const draft = this.drafts.get(uri.query);
    if (draft !== undefined) return draft;
    try {
      const run = this.runs.get(uri.query);
      this.annotations.set(uri, { run, transcript: run.report, map: mapOf(run.report.text) });
      return run.report.text;
    } catch (error) {
      return messageOf(error);
    }
  }

  /** Follows an analysis in progress. The document opens with the prompt, once the engine has accepted it. */
  stream(id: string, title: string): (progress: Progress) => void {
    const uri = uriOf(id, title);
    return (progress) => {
      const text = this.drafts.get(id) ?? '';
      if (progress.kind === 'risk')
        this.annotations.set(uri, { transcript: { text, tokens: progress.tokens }, map: mapOf(text) });
      if (progress.kind !== 'prompt' && progress.kind !== 'token') return;
      this.drafts.set(id, progress.kind === 'prompt' ? progress.text : text + progress.text);
      if (progress.kind === 'prompt') void reveal(uri);
      else this.changes.fire(uri);
    };
  }

  async show(run: Run, title = run.title): Promise<void> {
    const uri = uriOf(run.id, title);
    this.drafts.delete(run.id);
    this.provideTextDocumentContent(uri);
    this.changes.fire(uri);
    await reveal(uri);
  }
}

function uriOf(id: string, title: string): vscode.Uri {
  return vscode.Uri.from({ scheme: SCHEME, path: `/${title.replace(/[/\\]/g, ' ')}.headlight`, query: id });
}

/** An editor drops a byte-order mark at the start of its text. */
function mapOf(text: string): LineMap {
  return new LineMap(text, Number(text.startsWith('\ufeff')));
}

async function reveal(uri: vscode.Uri): Promise<void> {
  await vscode.window.showTextDocument(uri, { viewColumn: vscode.ViewColumn.One, preview: true });
}
