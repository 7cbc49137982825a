// Reads labelled data from JSONL, JSON or CSV. A bad row is reported and skipped.

import { parse } from 'csv-parse/sync';
import { basename, extname } from 'node:path';
import { readTextFile } from '../../platform/text-file';
import { InputError, messageOf } from '../../protocol/errors';
import { isRecord } from '../formats/settings';

interface Common {
  id: string;
  /** Rows of one group never land in different splits. */
  group: string;
}

/** The model answers, and a match with one of `answers` makes it right. A given `prompt` is used as it is. */
export interface QuestionRow extends Common {
  kind: 'question';
  question: string;
  context?: string;
  prompt?: string;
  answers: string[];
}

/** The model reads a response. `spans` are UTF-16 ranges of it; without them, `label` is all there is. */
export interface ResponseRow extends Common {
  kind: 'response';
  prompt: string;
  response: string;
  spans?: [start: number, end: number][];
  label: number;
}

export type Row = QuestionRow | ResponseRow;

export interface Dataset {
  name: string;
  rows: Row[];
  problems: string[];
}

type Fields = Record<string, unknown>;
/** A record, or why its line is not one. */
type Entry = [line: number, fields: Fields | string];

const LABELS = new Map([
  ...['1', 'true', 'yes', 'hallucinated', 'hallucination', 'wrong', 'incorrect'].map((word) => [word, 1] as const),
  ...['0', 'false', 'no', 'faithful', 'right', 'correct'].map((word) => [word, 0] as const),
]);

export function readDataset(path: string, options: { limit?: number; encoding?: string } = {}): Dataset {
  const text = readTextFile(path, options.encoding);
  const dataset: Dataset = { name: basename(path, extname(path)), rows: [], problems: [] };
  for (const [line, fields] of /^\s*[[{]/.test(text) || /\.jsonl?$/i.test(path)
    ? jsonEntries(text)
    : csvEntries(text, path)) {
    if (dataset.rows.length === options.limit) break;
    try {
      if (typeof fields === 'string') throw new InputError(fields);
      dataset.rows.push(rowOf(fields, String(dataset.rows.length + dataset.problems.length + 1)));
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      dataset.problems.push(`${basename(path)}, line ${line}: ${error.message}`);
    }
  }
  if (dataset.rows.length === 0)
    throw new InputError(`${path} has no usable rows${dataset.problems[0] ? ` (${dataset.problems[0]})` : ''}.`);
  return dataset;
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

function parsedJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** The header is the first line that names a question or prompt column; it also shows the delimiter. */
function csvEntries(text: string, path: string): Entry[] {
  const lines = text.split(/\n|\r/);
  const cellsOf = (line: string, delimiter: string): string[] =>
    line.split(delimiter).map((cell) => columnName(cell.trim().replaceAll('"', '')));
  const delimiterOf = (line: string): string | undefined =>
    [',', ';', '\t', '|'].find(
      (candidate) =>
        line.includes(candidate) && cellsOf(line, candidate).some((cell) => cell === 'question' || cell === 'prompt'),
    );
  const start = lines.findIndex(delimiterOf);
  if (start < 0)
    throw new InputError(
      `${path} has no header with "question" and "answers", or "prompt", "response" and "label" or "spans".`,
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

function rowOf(fields: Fields, number: string): Row {
  const text = (name: string): string | undefined => {
    const value = fields[name] ?? '';
    if (typeof value !== 'string' && typeof value !== 'number' && typeof value !== 'boolean')
      throw new InputError(`"${name}" is not text`);
    return String(value).trim() === '' ? undefined : String(value);
  };
  const [prompt, question, context, response] = ['prompt', 'question', 'context', 'response'].map(text);
  const asked = question?.trim() ?? prompt;
  if (asked === undefined) throw new InputError('there is neither a "question" nor a "prompt"');
  const common = { id: text('id')?.trim() ?? number, group: text('group')?.trim() ?? context?.trim() ?? asked };
  if (response === undefined) {
    return {
      ...common,
      kind: 'question',
      question: asked,
      context: context?.trim(),
      prompt,
      answers: answersOf(fields.answers ?? fields.answer),
    };
  }
  const spans = spansOf(fields.spans, response);
  const written = text('label')?.trim();
  const label = spans ? Number(spans.length > 0) : LABELS.get(written?.toLowerCase().replace(/[.,]0+$/, '') ?? '');
  if (label === undefined) {
    throw new InputError(
      written ? `the label "${written}" is neither 1 (hallucinated) nor 0` : 'a "response" needs "spans" or a "label"',
    );
  }
  return {
    ...common,
    kind: 'response',
    prompt: prompt ?? (context ? `${context}\n\n${asked}` : asked),
    response,
    spans,
    label,
  };
}

/** A list, a JSON or Python list in a cell, or alternatives separated by |. */
function answersOf(given: unknown): string[] {
  let list = given;
  if (typeof given === 'string') {
    const pythonItems = /^\s*\[\s*['"].*\]\s*$/s.test(given)
      ? [...given.matchAll(/(['"])(.*?)\1\s*[,\]]/g)].map((match) => match[2])
      : undefined;
    list = given.trim().startsWith('[') ? (parsedJson(given) ?? pythonItems) : given.split('|');
  }
  const items = Array.isArray(list) ? (list as unknown[]) : [list];
  const answers = items.flatMap((item) =>
    typeof item === 'string' || typeof item === 'number' ? String(item).trim() || [] : [],
  );
  if (answers.length === 0) throw new InputError('there are no "answers", and no "response"');
  return answers;
}

/** From code points, as {start, end} or [start, end], to UTF-16 offsets. */
function spansOf(given: unknown, response: string): ResponseRow['spans'] {
  if (given === undefined || given === null || (typeof given === 'string' && given.trim() === '')) return undefined;
  const list = typeof given === 'string' ? parsedJson(given) : given;
  if (!Array.isArray(list)) throw new InputError('"spans" is not a JSON list');
  const characters = [...response];
  return list.map((span: unknown) => {
    const [start, end] = (isRecord(span) ? [span.start, span.end] : Array.isArray(span) ? span : []) as number[];
    if (
      !Number.isInteger(start) ||
      !Number.isInteger(end) ||
      start! < 0 ||
      start! >= end! ||
      end! > characters.length
    ) {
      throw new InputError(
        `the span ${JSON.stringify(span)} is not a range of the response's ${characters.length} code points`,
      );
    }
    return [characters.slice(0, start).join('').length, characters.slice(0, end).join('').length];
  });
}
