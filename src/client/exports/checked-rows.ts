// Writes a check's rows. They wait in a temporary file, so that memory holds only each row's place and risk.

import { closeSync, mkdtempSync, openSync, readSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { writeAtomically } from '../../platform/files';
import type { CheckedRow, CheckSummary } from '../../protocol/check';
import { checkPage, rowHtml } from './check-page';
import { csv, csvLine, type Cell } from './csv';
import { checkOutput } from './output';

export const CHECK_FORMATS = ['csv', 'jsonl', 'html'] as const;

const CSV_COLUMNS: Record<string, (row: CheckedRow) => Cell> = {
  row: ({ row }) => row,
  id: ({ id }) => id,
  verdict: ({ verdict }) => verdict,
  risk: ({ risk }) => risk,
  spans: ({ spans }) => spans.map(({ text }) => text).join(' | '),
  offsets: ({ spans }) => spans.map(({ start, end }) => `[${start}, ${end})`).join(' '),
  reason: ({ reason }) => reason,
  prompt: ({ prompt }) => prompt,
  response: ({ response }) => response,
  error: ({ error }) => error,
};

interface Place {
  offset: number;
  bytes: number;
  risk: number | null;
}

export class CheckedRows {
  private readonly folder = mkdtempSync(join(tmpdir(), 'headlight-check-'));
  private readonly file = openSync(join(this.folder, 'rows'), 'w+');
  private readonly places: Place[] = [];
  private end = 0;
  private last = 0;

  /** A row that comes again, as after the engine has restarted, is passed over. */
  add(row: CheckedRow): void {
    if (row.row <= this.last) return;
    this.last = row.row;
    const bytes = writeSync(this.file, JSON.stringify(row), this.end);
    this.places.push({ offset: this.end, bytes, risk: row.risk });
    this.end += bytes;
  }

  countAbove(limit: number): number {
    return this.places.filter(({ risk }) => risk !== null && risk > limit).length;
  }

  /** Rows that were not scored come last. */
  *byRisk(): Generator<CheckedRow> {
    for (const place of this.places.toSorted((a, b) => (b.risk ?? -1) - (a.risk ?? -1))) yield this.read(place);
  }

  /** The extension of `path` picks the format. CSV and JSONL keep the file's order. */
  write(path: string, title: string, summary: CheckSummary): Promise<void> {
    const format = checkOutput(path, CHECK_FORMATS);
    return writeAtomically(path, async (file) => {
      if (format === 'html') {
        const [opening, closing] = checkPage(title, summary);
        await file.appendFile(opening);
        for (const row of this.byRisk()) await file.appendFile(rowHtml(row));
        return file.appendFile(closing);
      }
      if (format === 'csv') await file.appendFile(csv([Object.keys(CSV_COLUMNS)]));
      for (const place of this.places) {
        const row = this.read(place);
        const cells = Object.values(CSV_COLUMNS).map((cell) => cell(row));
        await file.appendFile(format === 'csv' ? csvLine(cells) : `${JSON.stringify(row)}\n`);
      }
    });
  }

  dispose(): void {
    closeSync(this.file);
    rmSync(this.folder, { recursive: true, force: true });
  }

  private read({ offset, bytes }: Place): CheckedRow {
    const buffer = Buffer.alloc(bytes);
    readSync(this.file, buffer, 0, bytes, offset);
    return JSON.parse(buffer.toString()) as CheckedRow;
  }
}
