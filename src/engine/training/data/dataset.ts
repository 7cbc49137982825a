// The rows that detectors are trained and evaluated on.

import { basename, extname } from 'node:path';
import { InputError } from '../../../protocol/errors';
import { isRecord } from '../../formats/config-reader';
import { parsedJson, readRecords, textField, type Fields, type RecordOptions } from '../../formats/records';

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

const LABELS = new Map([
  ...['1', 'true', 'yes', 'hallucinated', 'hallucination', 'wrong', 'incorrect'].map((word) => [word, 1] as const),
  ...['0', 'false', 'no', 'faithful', 'right', 'correct'].map((word) => [word, 0] as const),
]);

export function readDataset(path: string, options: RecordOptions = {}): Dataset {
  return { name: basename(path, extname(path)), ...readRecords(path, ['question', 'prompt'], rowOf, options) };
}

function rowOf(fields: Fields, number: string): Row {
  const text = (name: string): string | undefined => textField(fields, name);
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
  const label = spans ? Number(spans.length > 0) : labelOf(written ?? '');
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

/** Spreadsheets write 1 as 1.0, 1,0 or 1E+00. */
function labelOf(written: string): number | undefined {
  const plain = written.normalize('NFKC').toLowerCase();
  return LABELS.get(/^\d/.test(plain) ? String(Number(plain.replace(',', '.'))) : plain);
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
    const ends: unknown[] = isRecord(span) ? [span.start, span.end] : Array.isArray(span) ? span : [];
    const [start, end] = ends.map((value) =>
      typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value,
    ) as number[];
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
