// Past analyses: kept on disk, so that they outlast a reload, and listed in the side bar.

import { randomUUID } from 'node:crypto';
import { existsSync, readdirSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import * as vscode from 'vscode';
import { z } from 'zod';
import { readReportFile } from '../client/report-file';
import { writeAtomically } from '../platform/files';
import { readJsonFile } from '../platform/text-file';
import { InputError } from '../protocol/errors';
import { plural, shortened } from '../protocol/format';
import type { Analysis, RunSource } from '../protocol/messages';
import type { Report } from '../protocol/report';
import { questionText, textOfRole } from '../protocol/tokens';
import { withoutIcons } from './notices';
import { runEntrySchema, type Lineage, type RunEntry } from './run-entry';
import { settings } from './settings';

export interface Run {
  id: string;
  title: string;
  report: Report;
  /** Absent for a report that was opened from a file: someone else's report never names a path for us to open. */
  source?: RunSource;
  lineage?: Lineage;
}

const TITLE_LENGTH = 48;
const ANSWER_LENGTH = 400;
const REPORTS_IN_MEMORY = 4;

export function titleOf(prompt: string): string {
  return shortened(prompt, TITLE_LENGTH) || 'Empty prompt';
}

/** Each run is a report and a small entry beside it. No index is shared, so two windows cannot overwrite each other. */
export class Runs implements vscode.TreeDataProvider<RunEntry> {
  private readonly changes = new vscode.EventEmitter<void>();
  readonly onDidChangeTreeData = this.changes.event;
  private recent: Run[] = [];

  constructor(private readonly folder: string) {}

  /** The run is usable at once; `saved` settles when it is on disk. */
  add(
    { report, source }: Analysis,
    { id = randomUUID(), title = titleOf(questionText(report)), lineage }: Partial<Run> = {},
  ): { run: Run; saved: Promise<void> } {
    const run = this.remember({ id, title, report, source, lineage });
    const answer = { text: shortened(textOfRole(report, 'response'), ANSWER_LENGTH), risk: report.risk.answer };
    const summary = `${report.model.name}, ${plural(report.tokens.length, 'token')}`;
    const entry: RunEntry = { version: 1, id, title, summary, createdAt: report.createdAt, source, lineage, answer };
    const save = async (): Promise<void> => {
      await writeAtomically(this.reportPath(id), JSON.stringify(report));
      await writeAtomically(this.entryPath(id), JSON.stringify(entry));
      for (const old of this.getChildren().slice(settings.historySize())) await this.remove(old.id);
      this.changes.fire();
    };
    return { run, saved: save() };
  }

  /** Saves a report that has gained a section, unless its run has left the history. */
  async update(run: Run): Promise<void> {
    this.remember(run);
    if (existsSync(this.entryPath(run.id))) await writeAtomically(this.reportPath(run.id), JSON.stringify(run.report));
  }

  get(id: string): Run {
    const known = this.recent.find((run) => run.id === id);
    if (known) return known;
    const entry = z.uuid().safeParse(id).success ? this.readEntry(this.entryPath(id)) : undefined;
    if (!entry) throw new InputError('This run is no longer in the history.');
    const { title, source, lineage } = entry;
    return this.remember({ id, title, source, lineage, report: readReportFile(this.reportPath(id)) });
  }

  /** The run to compare with, while it is in the history. */
  earlierOf({ lineage }: Run): Run | undefined {
    try {
      return lineage?.earlier === undefined ? undefined : this.get(lineage.earlier);
    } catch {
      return undefined;
    }
  }

  /** The run that the model wrote by itself and all that branched from it, oldest first. */
  branchesOf(run: Run): RunEntry[] {
    const rootOf = ({ id, lineage }: Run | RunEntry): string => lineage?.root ?? id;
    return this.getChildren()
      .filter((entry) => rootOf(entry) === rootOf(run))
      .reverse();
  }

  async remove(id: string): Promise<void> {
    this.recent = this.recent.filter((run) => run.id !== id);
    for (const path of [this.entryPath(id), this.reportPath(id)]) await rm(path, { force: true });
    this.changes.fire();
  }

  /** Newest first. */
  getChildren(): RunEntry[] {
    const names = existsSync(this.folder) ? readdirSync(this.folder).filter((name) => name.endsWith('.run.json')) : [];
    return names
      .flatMap((name) => this.readEntry(join(this.folder, name)) ?? [])
      .sort((a, b) => b.createdAt.localeCompare(a.createdAt));
  }

  getTreeItem(entry: RunEntry): vscode.TreeItem {
    const { id, title, summary, createdAt, source, lineage, answer } = entry;
    return {
      id,
      label: withoutIcons(title),
      description: withoutIcons(shortened(answer?.text ?? '', 80) || summary),
      tooltip: [title, answer?.text, summary, new Date(createdAt).toLocaleString()].filter(Boolean).join('\n'),
      iconPath: new vscode.ThemeIcon(
        source.kind === 'trace' ? 'file-binary' : lineage?.root ? 'git-branch' : 'comment',
      ),
      command: { command: 'headlight.openRun', title: 'Open', arguments: [entry] },
    };
  }

  private remember(run: Run): Run {
    this.recent = [run, ...this.recent.filter(({ id }) => id !== run.id)].slice(0, REPORTS_IN_MEMORY);
    return run;
  }

  /** An entry that another window has just removed, or that a later release wrote, is left alone. */
  private readEntry(path: string): RunEntry | undefined {
    try {
      return runEntrySchema.parse(readJsonFile(path));
    } catch {
      return undefined;
    }
  }

  private entryPath(id: string): string {
    return join(this.folder, `${id}.run.json`);
  }

  private reportPath(id: string): string {
    return join(this.folder, `${id}.headlight.json`);
  }
}
