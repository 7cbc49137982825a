// Results go to stdout; progress and warnings go to stderr.

import { StageClock } from '../client/time-left';
import { showControls } from '../protocol/format';
import type { Table, TitledTable } from '../protocol/markdown';

const LOG_MILLISECONDS = 15_000;

const clock = new StageClock();
let last = { stage: '', at: 0 };
let isLineOpen = false;

/** Keeps line breaks and tabs. Any other control character from a prompt or a model could steer the terminal. */
function harmless(text: string): string {
  return text.replace(/[^\n\t]+/g, showControls);
}

function endProgress(): void {
  if (isLineOpen) process.stderr.write('\r\x1b[K');
  isLineOpen = false;
}

/** On a terminal, one line that rewrites itself. In a log, a line for each stage and then one now and then. */
export function showProgress(stage: string, done: number, total: number): void {
  const line = clock.describe({ stage, done, total });
  if (process.stderr.isTTY) {
    process.stderr.write(`\r\x1b[K${line.slice(0, (process.stderr.columns || 80) - 1)}`);
    isLineOpen = true;
  } else if (stage !== last.stage || performance.now() - last.at > LOG_MILLISECONDS) {
    last = { stage, at: performance.now() };
    process.stderr.write(`${line}\n`);
  }
}

export function print(text: string): void {
  endProgress();
  process.stdout.write(`${harmless(text)}\n`);
}

export function note(text: string): void {
  endProgress();
  process.stderr.write(`${harmless(text)}\n`);
}

export function warn(warnings: readonly string[]): void {
  for (const warning of warnings) note(`warning: ${warning}`);
}

export function printTable(table: Table): void {
  const widths = table[0].map((_, column) => Math.max(...table.map((row) => row[column]!.length)));
  for (const row of table)
    print(
      row
        .map((cell, column) => cell.padEnd(widths[column]!))
        .join('  ')
        .trimEnd(),
    );
}

export function printSection({ title, note, table }: TitledTable): void {
  print(`\n${title}`);
  printTable(table);
  if (note) print(note);
}
