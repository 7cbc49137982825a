// Reads records from JSONL, JSON or CSV, as people save them. A bad record is reported and skipped.

import { parse } from 'csv-parse/sync';
import { basename } from 'node:path';
import { readTextFile } from '../../platform/text-file';
import { InputError, messageOf } from '../../protocol/errors';
import { isRecord } from './config-reader';

/** By column name, in lower case. */
export type Fields = Record<string, unknown>;
/** A record, or why its line is not one. */
type Entry = [line: number, fields: Fields | string];

export interface RecordOptions {
  limit?: number;
  encoding?: string;
}

/** `convert` gets each record with its number from 1, and throws an InputError for a bad one. */
export function readRecords<T>(
  path: string,
  keyColumns: string[],
  convert: (fields: Fields, number: string) => T,
  { limit, encoding }: RecordOptions,
): { rows: T[]; problems: string[] } {
  const text = readTextFile(path, encoding);
  const [rows, problems] = [[] as T[], [] as string[]];
  const isJson = /^\s*[[{]/.test(text) || /\.jsonl?$/i.test(path);
  for (const [line, fields] of isJson ? jsonEntries(text) : csvEntries(text, path, keyColumns)) {
    if (rows.length === limit) break;
    try {
      if (typeof fields === 'string') throw new InputError(fields);
      rows.push(convert(fields, String(rows.length + problems.length + 1)));
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      problems.push(`${basename(path)}, line ${line}: ${error.message}`);
    }
  }
  if (rows.length === 0) throw new InputError(`${path} has no usable rows${problems[0] ? ` (${problems[0]})` : ''}.`);
  return { rows, problems };
}

/** Undefined if the field is absent or blank. */
export function textField(fields: Fields, name: string): string | undefined {
  const value = fields[name] ?? '';
  if (typeof value !== 'string' && typeof value !== 'number' && typeof value !== 'boolean')
    throw new InputError(`"${name}" is not text`);
  return String(value).trim() === '' ? undefined : String(value);
}

function columnName(header: string): string {
  return header.trim().toLowerCase();
}

function jsonEntries(text: string): Entry[] {
  const entry = (value: unknown, line: number): Entry => [
    line,
    isRecord(value)
      ? Object.fromEntries(Object.entries(value).map(([key, field]) => [columnName(key), field]))
      : 'not a JSON object',
  ];
  const whole = text.trimStart().startsWith('[') ? parsedJson(text) : undefined;
  if (Array.isArray(whole)) return whole.map((value, index) => entry(value, index + 1));
  return text.split(/\n|\r/).flatMap((line, index) => (line.trim() === '' ? [] : [entry(parsedJson(line), index + 1)]));
}

export function parsedJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** The header is the first line that names one of the key columns; it also shows the delimiter. */
function csvEntries(text: string, path: string, keyColumns: string[]): Entry[] {
  const lines = text.split(/\n|\r/);
  const cellsOf = (line: string, delimiter: string): string[] =>
    line.split(delimiter).map((cell) => columnName(cell.trim().replaceAll('"', '')));
  const delimiterOf = (line: string): string | undefined =>
    [',', ';', '\t', '|', '\0'].find(
      (candidate) =>
        (line.includes(candidate) || candidate === '\0') &&
        cellsOf(line, candidate).some((cell) => keyColumns.includes(cell)),
    );
  const start = lines.findIndex(delimiterOf);
  if (start < 0)
    throw new InputError(
      `${path} has no header with a column named ${keyColumns.map((name) => `"${name}"`).join(' or ')}.`,
    );
  const delimiter = delimiterOf(lines[start]!)!;
  const header = cellsOf(lines[start]!, delimiter);
  let records: { record: string[]; info: { lines: number } }[];
  try {
    const options = {
      delimiter,
      info: true,
      relax_column_count: true,
      relax_quotes: true,
      ltrim: true,
      skip_records_with_empty_values: true,
    };
    records = parse(lines.slice(start + 1).join('\n'), options) as unknown as typeof records;
  } catch (error) {
    throw new InputError(`${path} is not valid CSV below its header: ${messageOf(error).split('\n')[0]}`);
  }
  return records.map(({ record, info }) => [
    start + 1 + info.lines,
    record.slice(header.length).some((cell) => cell.trim() !== '')
      ? `${record.length} cells under ${header.length} headers; put text with "${delimiter}" in quotes`
      : Object.fromEntries(header.map((name, column) => [name, record[column]])),
  ]);
}
