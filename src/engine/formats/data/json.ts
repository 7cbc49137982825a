// Records from JSON Lines and from JSON documents. Lists of records are streamed; a table stored by column is read whole.

import { isRecord } from '../config-reader';
import { columnName, entryOf, isConversation, parsedJson, type Entry, type Fields } from './cells';
import type { TextCursor } from './text-cursor';

/** Enough to see how the first lines are laid out. */
const HEAD = 1 << 20;
const WRAPPERS = ['data', 'rows', 'records', 'items', 'examples', 'samples', 'results', 'train', 'validation', 'test'];

export function* jsonEntries(cursor: TextCursor, keyColumns: string[]): Generator<Entry> {
  if (isJsonLines(cursor.peek(HEAD))) {
    for (const [line, text] of cursor.lines()) {
      if (text.trim() === '') continue;
      for (const record of flattened(parsedJson(text))) yield entryOf(record, `line ${line}`);
    }
    return;
  }
  let row = 0;
  for (const value of documentValues(cursor, keyColumns))
    for (const record of flattened(value)) yield entryOf(record, `row ${++row}`);
}

/** One of the first lines is a whole object, and they are not the items of a list. A first line may be a bad one. */
function isJsonLines(head: string): boolean {
  const lines = head.split(/[\n\r]+/, 20).filter((line) => line.trim() !== '');
  if (lines.length < 2) return !/^\s*[[{]/.test(head);
  if (parsedJson(lines[0]!) !== undefined) return true;
  return !/^\s*\[|^\s*\{\s*$|[[,]\s*$/.test(lines[0]!) && lines.some((line) => isRecord(parsedJson(line)));
}

/** SQuAD nests questions in paragraphs, and those in articles. The hub's viewer wraps each record in `row`. */
function flattened(value: unknown): unknown[] {
  if (!isRecord(value)) return [value];
  if (isRecord(value.row) && 'row_idx' in value) return [value.row];
  const { paragraphs, qas, ...shared } = value;
  const children = paragraphs ?? qas;
  if (!Array.isArray(children) || !children.every(isRecord) || 'question' in value) return [value];
  return children.flatMap((child) => flattened({ ...shared, ...child }));
}

function* documentValues(cursor: TextCursor, keyColumns: string[]): Generator<unknown> {
  const isKeyed = (record: Fields): boolean => Object.keys(record).some((key) => keyColumns.includes(columnName(key)));
  for (let next; (next = skipSeparators(cursor));) {
    if (next !== '{') {
      yield* next === '[' ? listItems(cursor) : [nextValue(cursor)];
      continue;
    }
    cursor.take(1);
    const members = Object.create(null) as Fields;
    let isWrapper = false;
    while ((next = skipSeparators(cursor)) && next !== '}') {
      const key = String(nextValue(cursor));
      skipSeparators(cursor);
      if (WRAPPERS.includes(key) && !isKeyed(members) && /^\[\s*\{/.test(cursor.peek(1000))) {
        isWrapper = true;
        yield* listItems(cursor);
      } else members[key] = nextValue(cursor);
    }
    const isWhole = cursor.take(1) === '}' && !Object.values(members).includes(undefined);
    if (!isWrapper) yield* isWhole ? recordsOf(members, isKeyed(members)) : [undefined];
  }
}

/** What an object holds: a table by column, a list under a name of its own, records by id, or one record. */
function recordsOf(members: Fields, isKeyed: boolean): unknown[] {
  const [names, values] = [Object.keys(members), Object.values(members)];
  if (isKeyed) {
    const indices = values.map((column) =>
      typeof column === 'object' && column !== null && !isConversation(column) ? Object.keys(column) : [],
    );
    const isTable = indices.every(({ length }) => length > 0 && length === indices[0]!.length);
    const rowAt = (index: string): Fields =>
      Object.fromEntries(names.map((name) => [name, (members[name] as Fields)[index]]));
    return isTable ? indices[0]!.map(rowAt) : [members];
  }
  const { columns, data } = members;
  if (Array.isArray(columns) && Array.isArray(data) && data.every(Array.isArray))
    return data.map((cells) => Object.fromEntries(columns.map((name, at) => [String(name), cells[at]])));
  const lists = values.filter((value) => Array.isArray(value) && isRecord(value[0]));
  if (lists.length === 1 && !isConversation(lists[0])) return lists[0] as unknown[];
  const isById = values.every(isRecord) && !('request' in members || 'body' in members);
  return isById ? values.map((record, at) => ({ id: names[at], ...record })) : [members];
}

/** An item that does not parse is undefined, as is the end of a list that was cut short. */
function* listItems(cursor: TextCursor): Generator<unknown> {
  cursor.take(1);
  let [next, last]: [string, unknown] = ['', null];
  while ((next = skipSeparators(cursor)) && next !== ']') yield (last = nextValue(cursor));
  if (cursor.take(1) === '' && last !== undefined) yield undefined;
}

/** Returns the next character, or nothing at the end. */
function skipSeparators(cursor: TextCursor): string {
  const start = cursor.find(/[^\s,:]/g);
  cursor.take(start < 0 ? Infinity : start);
  return cursor.peek(1);
}

/** Finds a value's end by its brackets and quotes alone, so that a fault inside it costs only that value. */
function nextValue(cursor: TextCursor): unknown {
  if (!/["[{]/.test(cursor.peek(1))) {
    const end = cursor.find(/[\s,\]}]/g, 1);
    return parsedJson(cursor.take(end < 0 ? Infinity : end));
  }
  const [inString, outside] = [/["\\]/g, /["[\]{}]/g];
  let [end, depth, isQuoted] = [0, 0, false];
  do {
    const at = cursor.find(isQuoted ? inString : outside, end);
    if (at < 0) return void cursor.take(Infinity);
    const character = cursor.at(at)!;
    end = at + (character === '\\' ? 2 : 1);
    if (character === '"') isQuoted = !isQuoted;
    else if (character !== '\\') depth += '[{'.includes(character) ? 1 : -1;
  } while (isQuoted || depth > 0);
  return parsedJson(cursor.take(end));
}
