// A run as a read-only chat, which grows while the answer is written. It is a file system, since VS Code reopens
// only files after a reload.

import { setTimeout as sleep } from 'node:timers/promises';
import * as vscode from 'vscode';
import { messageOf } from '../protocol/errors';
import { shortened } from '../protocol/format';
import type { Progress } from '../protocol/messages';
import type { Annotation, Annotations } from './annotations';
import { ChatLayout, type Unfolded } from './chat-layout';
import { answerColumn, editorOf, SCHEME, type Opening } from './columns';
import type { Run, Runs } from './runs';

/** The manifest gives the files of this folder their language. */
const FOLDER = 'Headlight runs';
/** With it, VS Code reads UTF-8 whatever the user's encoding is. */
const BYTE_ORDER_MARK = '\ufeff';
const REFRESH_MILLISECONDS = 60;
const MOST_WAIT_MILLISECONDS = 1500;

interface Draft {
  model: string;
  transcript: Annotation['transcript'];
}

export class RunDocuments implements vscode.FileSystemProvider {
  readonly unfolded: Unfolded = { template: false, reasoning: false };
  private readonly changes = new vscode.EventEmitter<vscode.FileChangeEvent[]>();
  readonly onDidChangeFile = this.changes.event;
  /** Runs that have no report: those in progress, and those that were cancelled. */
  private readonly drafts = new Map<string, Draft>();
  /** An editor reads a file again only if this has grown. */
  private modified = Date.now();

  constructor(
    private readonly runs: Runs,
    private readonly annotations: Annotations,
  ) {}

  /** Follows an analysis in progress. `onStart` is called once the engine has accepted the prompt. */
  stream(id: string, title: string, model: string, onStart: (uri: vscode.Uri) => void): (progress: Progress) => void {
    const uri = uriOf(id, title);
    let timer: NodeJS.Timeout | undefined;
    return (progress) => {
      if (progress.kind === 'prompt') {
        const { text, tokens, turns } = progress;
        const transcript = { text, turns, tokens: tokens.map((token) => ({ ...token, risk: null })) };
        this.drafts.set(id, { model, transcript });
        return onStart(uri);
      }
      const transcript = this.drafts.get(id)?.transcript;
      if (!transcript || !follow(transcript, progress)) return;
      timer ??= setTimeout(() => {
        timer = undefined;
        this.refresh(uri);
      }, REFRESH_MILLISECONDS);
    };
  }

  async open(uri: vscode.Uri, opening: Opening = {}): Promise<void> {
    const viewColumn = await answerColumn(opening);
    await vscode.window.showTextDocument(uri, { viewColumn, preview: true, preserveFocus: Boolean(opening.prompt) });
  }

  async show(run: Run, opening?: Opening): Promise<void> {
    const uri = uriOf(run.id, run.title);
    this.drafts.delete(run.id);
    const text = this.refresh(uri);
    await this.open(uri, opening);
    await untilShown(uri, text);
  }

  toggle(part: keyof Unfolded): void {
    this.unfolded[part] = !this.unfolded[part];
    for (const { uri } of vscode.workspace.textDocuments) if (uri.scheme === SCHEME) this.refresh(uri);
  }

  stat({ query }: vscode.Uri): vscode.FileStat {
    return { type: query ? vscode.FileType.File : vscode.FileType.Directory, ctime: 0, mtime: this.modified, size: 0 };
  }

  readFile(uri: vscode.Uri): Uint8Array {
    return Buffer.from(BYTE_ORDER_MARK + this.render(uri));
  }

  readDirectory = (): [] => [];
  watch = (): vscode.Disposable => new vscode.Disposable(() => undefined);
  createDirectory = refuse;
  writeFile = refuse;
  delete = refuse;
  rename = refuse;

  private refresh(uri: vscode.Uri): string {
    this.modified = Math.max(this.modified + 1, Date.now());
    const text = this.render(uri);
    this.changes.fire([{ type: vscode.FileChangeType.Changed, uri }]);
    return text;
  }

  /** The document's text. Its annotation is kept in step with it. */
  private render(uri: vscode.Uri): string {
    try {
      const draft = this.drafts.get(uri.query);
      const run = draft ? undefined : this.runs.get(uri.query);
      const { model, transcript } = draft ?? { model: run!.report.model.name, transcript: run!.report };
      const map = new ChatLayout(transcript, shortened(model, 60), this.unfolded);
      this.annotations.set(uri, { run, transcript, map, blocks: map.blocks });
      return map.text;
    } catch (error) {
      return messageOf(error);
    }
  }
}

/** An editor reads a changed file a moment later, and that would move a cursor that was placed before. */
async function untilShown(uri: vscode.Uri, text: string): Promise<void> {
  const lines = (own: string): string => own.replace(/\r\n?/g, '\n');
  for (let waited = 0; waited < MOST_WAIT_MILLISECONDS; waited += REFRESH_MILLISECONDS) {
    if (lines(editorOf(uri)?.document.getText() ?? text) === lines(text)) return;
    await sleep(REFRESH_MILLISECONDS);
  }
}

/** Adds a new token or new risks to a draft. Returns whether the progress had either. */
function follow(transcript: Draft['transcript'], progress: Progress): boolean {
  if (progress.kind === 'token') {
    const [start, { role }] = [transcript.text.length, progress];
    const isReasoning = role === 'template' && transcript.tokens.every((token) => token.role !== 'response');
    transcript.text += progress.text;
    transcript.tokens.push({ start, end: transcript.text.length, role, risk: null });
    if (isReasoning)
      transcript.reasoning = { start: transcript.reasoning?.start ?? start, end: transcript.text.length };
  } else if (progress.kind === 'risk') {
    const risks = new Map(progress.tokens.map(({ end, risk }) => [end, risk]));
    for (const token of transcript.tokens) if (token.role === 'response') token.risk = risks.get(token.end) ?? null;
  }
  return progress.kind === 'token' || progress.kind === 'risk';
}

function refuse(uri: vscode.Uri): never {
  throw vscode.FileSystemError.NoPermissions(uri);
}

function uriOf(id: string, title: string): vscode.Uri {
  return vscode.Uri.from({ scheme: SCHEME, path: `/${FOLDER}/${title.replace(/[/\\]/g, ' ')}`, query: id });
}
