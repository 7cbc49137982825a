// Streams the examples of a data file, in whichever layout its publisher chose. docs/data.md lists the layouts.

import { existsSync } from 'node:fs';
import { basename, dirname, extname, join } from 'node:path';
import type { Warn } from '../../../platform/text-file';
import { InputError } from '../../../protocol/errors';
import { isRecord } from '../config-reader';
import { recordEntries } from '../records';
import {
  answersOf,
  isBlank,
  isConversation,
  labelOf,
  passagesOf,
  spansOf,
  structured,
  textOf,
  type Entry,
  type Fields,
  type Span,
} from './cells';
import {
  cellOf,
  hasColumn,
  isOppositeLabel,
  KEY_COLUMNS,
  layoutOf,
  parseColumns,
  ROLES,
  type Columns,
  type Layout,
  type Role,
} from './columns';

/** It has `messages`, a `prompt` or a `question`. */
export interface Example {
  /** Like "line 7" or "row 7". */
  place: string;
  /** The file's own, or else the record's number from 1. */
  id: string;
  /** Examples of one group share text: the file's own group, or else the passage, or else the question. */
  group: string;
  question?: string;
  /** The passages, with a blank line between them. */
  context?: string;
  /** A whole prompt, with the passage put before it if it lacked that. */
  prompt?: string;
  system?: string;
  /** The turns and the tools of a conversation, as the file has them. */
  messages?: Fields[];
  tools?: unknown[];
  response?: string;
  /** The gold answers. Empty for a question that is meant to have none. */
  answers?: string[];
  /** 1 is hallucinated. */
  label?: number;
  /** The hallucinated parts of the response, as UTF-16 ranges. */
  spans?: Span[];
  columns: Columns;
}

export interface ExampleOptions {
  encoding?: string;
  /** Overrides, each as ROLE=NAME. */
  columns?: readonly string[];
  /** What an `answer` column is when no label or gold answer stands beside it. By default, the gold answer. */
  answerIs?: 'response' | 'answers';
  /** Each distinct message is given once. */
  warn?: Warn;
  /** Told which column was taken for what; `isPlain` if each is simply named after its role. */
  describe?: (description: string, isPlain: boolean) => void;
}

/** How many records show what a column holds. */
const SAMPLE = 50;
/** The task of a record that has only a document and its summary. */
const SUMMARISE = 'Summarize the text above.';

/** What the model reads before the response, for an example that is not a conversation. */
export function fullPrompt({ prompt, context, question }: Example): string {
  return prompt ?? (context ? `${context}\n\n${question!}` : question!);
}

export function* readExamples(
  given: string,
  { encoding, answerIs = 'answers', warn, describe, ...options }: ExampleOptions = {},
): Generator<Example | { place: string; problem: string }> {
  const overrides = parseColumns(options.columns);
  const path = (basename(given).startsWith('source_info.') && beside(given, 'response')) || given;
  const named = Object.values(overrides).filter(Boolean);
  const keyColumns = [...new Set([...KEY_COLUMNS, ...named])];
  const entries = withSources(recordEntries(path, keyColumns, encoding, warn), path, encoding);
  const said = new Set<string>();
  const isNew = (message: string): boolean => said.size < said.add(message).size;
  const layouts = new Map<string, Layout>();
  const signatureOf = (fields: Fields): string => Object.keys(fields).join('\0');
  let number = 0;
  for (const batch of batches(entries, SAMPLE)) {
    const sample = batch.flatMap((entry) => ('fields' in entry ? [entry.fields] : []));
    const absent = named.find((column) => !sample.some((fields) => hasColumn(fields, column)));
    if (number === 0 && sample[0] && absent)
      throw new InputError(`${path} has no column "${absent}". It has ${Object.keys(sample[0]).join(', ')}.`);
    for (const entry of batch) {
      number++;
      if ('problem' in entry) {
        yield entry;
        continue;
      }
      const signature = signatureOf(entry.fields);
      if (!layouts.has(signature)) {
        const layout = layoutOf(
          sample.filter((fields) => signatureOf(fields) === signature),
          overrides,
          answerIs,
        );
        layouts.set(signature, layout);
        const description = describeLayout(layout);
        if (description && isNew(description)) describe?.(`${basename(path)}: ${description}.`, isPlain(layout));
        for (const [column, role] of layout.unused) {
          const warning = `${basename(path)}: the column "${column}" looks like a ${role === 'label' ? role : 'passage'}, but is not used. To use it, give --column ${role}=${column}.`;
          if (isNew(warning)) warn?.(warning);
        }
      }
      try {
        yield* examplesOf(entry.fields, layouts.get(signature)!, entry.place, number);
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        yield { place: entry.place, problem: error.message };
      }
    }
  }
}

function* batches<T>(items: Iterable<T>, size: number): Generator<T[]> {
  let batch: T[] = [];
  for (const item of items) {
    if (batch.push(item) < size) continue;
    yield batch;
    batch = [];
  }
  yield batch;
}

function describeLayout({ candidates, pair }: Layout): string {
  const parts = ROLES.flatMap((role) => {
    const [column] = candidates[role];
    const remark = role === 'label' && column && isOppositeLabel(column) ? ' (yes is not hallucinated)' : '';
    return column ? `${role === 'answers' ? 'gold answers' : role} from "${column}"${remark}` : [];
  });
  return [...parts, ...(pair ? [`a right and a hallucinated response from "${pair.join('" and "')}"`] : [])].join(', ');
}

const isPlain = ({ candidates, pair }: Layout): boolean =>
  !pair && ROLES.every((role) => (candidates[role][0] ?? role) === role);

function examplesOf(fields: Fields, { candidates, pair }: Layout, place: string, number: number): Example[] {
  const columns: Columns = {};
  for (const role of ROLES) {
    const column = candidates[role].find((name) => !isBlank(cellOf(fields, name)));
    if (column) columns[role] = column;
  }
  const cell = (role: Role): unknown => cellOf(fields, columns[role]);
  const text = (role: Role): string | undefined => textOf(cell(role), columns[role] ?? role);

  const passages = passagesOf(cell('context'));
  const context = passages.join('\n\n') || undefined;
  const [prompt, messages, tools] = [text('prompt'), structured(cell('messages')), structured(fields.tools)];
  if (messages !== undefined && !isConversation(messages))
    throw new InputError(`"${columns.messages}" is not a list of turns`);
  const isSummary = !prompt && !messages && context && (pair?.[0] ?? columns.response)?.endsWith('summary');
  const question = text('question')?.trim() ?? (isSummary ? SUMMARISE : undefined);
  const asked = question ?? prompt ?? (messages && JSON.stringify(messages.slice(0, 2)));
  if (asked === undefined) {
    const [blank] = [...candidates.question, ...candidates.prompt, ...candidates.messages];
    if (blank) throw new InputError(`"${blank}" is blank`);
    const names = Object.keys(fields).join(', ');
    throw new InputError(
      `there is neither a "question" nor a "prompt" among ${names}; name one with --column question=NAME`,
    );
  }
  // RAGTruth's prompts hold their `source_info` in a form of their own.
  const isLeftOut = prompt && context && columns.context !== 'source_info' && !passages.some(quotedIn(prompt));
  const example: Example = {
    place,
    id: text('id')?.trim() ?? String(number),
    group: text('group')?.trim() ?? context?.trim() ?? asked,
    question,
    context,
    prompt: isLeftOut ? `${context}\n\n${prompt}` : prompt,
    system: text('system'),
    messages,
    tools: Array.isArray(tools) ? tools : undefined,
    answers: columns.answers ? answersOf(cell('answers')) : undefined,
    columns,
  };
  if (pair) {
    return pair.map((column, label) => {
      const response = textOf(fields[column], column);
      if (response === undefined) throw new InputError(`"${column}" is blank`);
      return { ...example, id: `${example.id}-${label ? 'hallucinated' : 'right'}`, response, label };
    });
  }
  // TRL's completion is a list of one turn.
  const given = cell('response');
  const response = isConversation(given) ? textOf(given.at(-1)!.content, columns.response!) : text('response');
  const last = messages?.at(-1);
  const turn = last?.content ?? last?.value;
  const scored =
    response ??
    (Array.isArray(turn) ? turn.map((part) => (isRecord(part) ? part.text : part) as unknown).join('') : turn);
  if (typeof scored !== 'string') return [example];
  const label = columns.label && labelOf(cell('label'), isOppositeLabel(columns.label));
  const marked = columns.spans ? spansOf(cell('spans'), scored, columns.spans) : undefined;
  // An empty list beside "hallucinated" says only that nobody marked where.
  const spans = marked?.length === 0 && label === 1 ? undefined : marked;
  if (columns.label && label === undefined && !spans)
    throw new InputError(`the label "${text('label')!.trim()}" is neither 1 (hallucinated) nor 0`);
  const verdict = spans ? Number(spans.length > 0) : typeof label === 'number' ? label : columns.spans ? 1 : undefined;
  return [{ ...example, response, spans, label: verdict }];
}

/** By a passage's opening, since a prompt may have cut it short or wrapped it anew. */
export function quotedIn(prompt: string): (passage: string) => boolean {
  const squeezed = (text: string): string => text.replace(/\s+/g, '');
  return (passage) => squeezed(prompt).includes(squeezed(passage).slice(0, 80));
}

function beside(path: string, name: string): string | undefined {
  return [extname(path), '.jsonl'].map((extension) => join(dirname(path), name + extension)).find(existsSync);
}

/** RAGTruth keeps responses and their prompts in two files, joined by `source_id`. */
function* withSources(entries: Iterable<Entry>, path: string, encoding?: string): Generator<Entry> {
  let sources: Map<string, Fields> | undefined;
  const lacksSource = (fields: Fields): boolean =>
    'response' in fields && KEY_COLUMNS.every((column) => column in fields === (column === 'source_id'));
  for (const entry of entries) {
    if ('problem' in entry || !lacksSource(entry.fields)) {
      yield entry;
      continue;
    }
    if (!sources) {
      const other = beside(path, 'source_info');
      if (!other)
        throw new InputError(
          `${path} has responses without their prompts. Put RAGTruth's source_info.jsonl beside it.`,
        );
      sources = new Map();
      for (const source of recordEntries(other, ['source_id'], encoding))
        if ('fields' in source) sources.set(String(source.fields.source_id), source.fields);
    }
    const { place, fields } = entry;
    const source = sources.get(String(fields.source_id));
    if (!source) yield { place, problem: `source_info has no source_id ${String(fields.source_id)}` };
    else {
      const question = isRecord(source.source_info) ? source.source_info.question : undefined;
      yield { place, fields: { ...source, ...(question !== undefined && { question }), ...fields } };
    }
  }
}
