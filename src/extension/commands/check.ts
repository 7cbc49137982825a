// "Check a file of answers", and opening one of its rows.

import { basename } from 'node:path';
import * as vscode from 'vscode';
import { CHECK_FORMATS, CheckedRows } from '../../client/exports/checked-rows';
import type { CheckedRow, CheckSummary } from '../../protocol/check';
import { InputError } from '../../protocol/errors';
import { plural } from '../../protocol/format';
import type { Report } from '../../protocol/report';
import { suggestedPath, tell, withProgress } from '../notices';
import type { Services } from '../services';
import { settings } from '../settings';
import { analyzeWith } from './run';
import { requireModel } from './models';

const DATA_FILES = { Data: ['jsonl', 'ndjson', 'json', 'csv', 'tsv', 'parquet'] };

/** `given` is the file, from a menu or another extension. Returns its rows, riskiest first. */
export async function checkFile(services: Services, given?: unknown): Promise<CheckedRow[] | undefined> {
  const { engine, checked } = services;
  const uri =
    given instanceof vscode.Uri
      ? given
      : (await vscode.window.showOpenDialog({ title: 'Check a file of answers', filters: DATA_FILES }))?.[0];
  if (!uri) return undefined;
  const { raw, system, detector } = settings.prompting();
  const [name, request] = [basename(uri.fsPath), { model: await requireModel(services), raw, detector }];
  const [threshold, notes] = [settings.riskThreshold(), [] as string[]];
  const add = await checked.start(name, request);
  // An engine of its own, so that rows can be opened while the rest are being checked.
  const summary = await engine.withTrainer((own) =>
    withProgress(({ signal, onProgress }) =>
      own.call(
        'check',
        { ...request, path: uri.fsPath, system, threshold },
        {
          signal,
          onProgress(progress) {
            if (progress.kind === 'row') add(progress);
            else if (progress.kind === 'note') notes.push(progress.text);
            else onProgress(progress);
          },
        },
      ),
    ),
  );
  const rows = checked.getChildren().map(({ row }) => row);
  const risky = rows.filter(({ risk }) => risk !== null && risk >= threshold).length;
  const more = summary.warnings.length > 1 ? ` And ${plural(summary.warnings.length - 1, 'more warning')}.` : '';
  if (summary.warnings[0]) tell('warning', summary.warnings[0] + more);
  tell('info', `${risky} of ${plural(summary.rows - summary.failed, 'answer')} look risky. ${notes[0] ?? ''}`, {
    'Export…': () => exportRows(rows, name, summary).catch((error: unknown) => engine.explain(error)),
  });
  return rows;
}

async function exportRows(rows: readonly CheckedRow[], name: string, summary: CheckSummary): Promise<void> {
  const filters = Object.fromEntries(CHECK_FORMATS.toReversed().map((format) => [format.toUpperCase(), [format]]));
  const target = await vscode.window.showSaveDialog({ defaultUri: suggestedPath(`${name}.checked.html`), filters });
  if (!target) return;
  const spool = new CheckedRows();
  try {
    for (const row of rows.toSorted((a, b) => a.row - b.row)) spool.add(row);
    await spool.write(target.fsPath, name, summary);
  } finally {
    spool.dispose();
  }
}

export async function openCheckedRow(services: Services, row?: unknown): Promise<Report> {
  const request = services.checked.requestOf(Number(row));
  if (!request) throw new InputError('This row has no scored answer.');
  return (await analyzeWith(services, request)).report;
}
