import { readFileSync } from 'node:fs';
import { summaryOf, type Results } from '../../src/presentation/results';
import { printTable } from './common';

export function jsonLines<T>(path: string): T[] {
  return readFileSync(path, 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line) as T);
}

/** Its notes and all its tables, the intervals among them. */
export function printResults(results: Results): void {
  const { title, notes, tables, warnings = [] } = summaryOf(results);
  console.log(['', title, ...notes, ...warnings].join('\n'));
  for (const table of tables) printTable(table.title, table.table);
}
