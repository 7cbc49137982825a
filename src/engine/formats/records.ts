// Reads records from JSON, JSON Lines, CSV or Parquet, as people save them. A bad record is reported and skipped.

import { existsSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { byteChunks, refuseLfsPointer, textChunks, type Warn } from '../../platform/text-file';
import { InputError } from '../../protocol/errors';
import { textOf, type Entry, type Fields } from './data/cells';
import { csvEntries } from './data/csv';
import { jsonEntries } from './data/json';
import { parquetEntries } from './data/parquet';
import { TextCursor } from './data/text-cursor';

export type { Fields };

export interface RecordOptions {
  limit?: number;
  encoding?: string;
}

/** By their first bytes. */
const OTHER_FORMATS = new Map([
  ['PK\x03\x04', 'an Excel workbook or another ZIP archive. Save the sheet as CSV, or unpack it'],
  ['\x1f\x8b', 'compressed with gzip. Unpack it'],
  ['ARROW1', 'an Arrow file. Export it with to_parquet() or to_json()'],
  ['\xff\xff\xff\xff', 'an Arrow file. Export it with to_parquet() or to_json()'],
]);

/** Streams a file's records. One of `keyColumns` shows which line is a CSV header, and which JSON object a record. */
export function* recordEntries(path: string, keyColumns: string[], encoding?: string, warn?: Warn): Generator<Entry> {
  const [start] = existsSync(path) && statSync(path).isFile() ? byteChunks(path) : [];
  const magic = start?.toString('latin1', 0, 40) ?? '';
  refuseLfsPointer(magic, path);
  for (const [prefix, advice] of OTHER_FORMATS)
    if (magic.startsWith(prefix)) throw new InputError(`${path} is ${advice}.`);
  if (magic.startsWith('PAR1')) {
    yield* parquetEntries(path);
    return;
  }
  const chunks = textChunks(path, encoding, warn);
  try {
    const cursor = new TextCursor(chunks);
    const isJson = /\.(jsonl?|ndjson)$/i.test(path) || /^\s*[[{]/.test(cursor.peek(1000));
    yield* isJson ? jsonEntries(cursor, keyColumns) : csvEntries(cursor.lines(), path, keyColumns);
  } finally {
    chunks.return(undefined);
  }
}

export interface Collected<T> {
  rows: T[];
  /** One for each row that was skipped. */
  problems: string[];
}

/** `convert` gets each good entry with its number from 1, and throws an InputError for one that it cannot use. */
export function collectRows<Good extends { place: string }, T>(
  path: string,
  entries: Iterable<Good | { place: string; problem: string }>,
  convert: (entry: Good, number: string) => T,
  limit?: number,
): Collected<T> {
  const [rows, problems] = [[] as T[], [] as string[]];
  for (const entry of entries) {
    try {
      if ('problem' in entry) throw new InputError(entry.problem);
      rows.push(convert(entry, String(rows.length + problems.length + 1)));
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      problems.push(`${basename(path)}, ${entry.place}: ${error.message}`);
    }
    if (rows.length === limit) break;
  }
  if (rows.length === 0) throw new InputError(`${path} has no usable rows${problems[0] ? ` (${problems[0]})` : ''}.`);
  return { rows, problems };
}

export function readRecords<T>(
  path: string,
  keyColumns: string[],
  convert: (fields: Fields, number: string) => T,
  { limit, encoding }: RecordOptions,
): Collected<T> & { warnings: string[] } {
  const warnings: string[] = [];
  const entries = recordEntries(path, keyColumns, encoding, (warning) => warnings.push(warning));
  const converted = ({ fields }: { place: string; fields: Fields }, number: string): T => convert(fields, number);
  return { ...collectRows(path, entries, converted, limit), warnings };
}

/** Undefined if the field is absent or blank. */
export function textField(fields: Fields, name: string): string | undefined {
  return textOf(fields[name], name);
}
