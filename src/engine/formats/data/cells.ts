// The values in a data file's cells, however they were spelled on the way there.

import { parseJson } from '../../../platform/text-file';
import { InputError } from '../../../protocol/errors';
import { isRecord } from '../config-reader';

/** By column name, in lower case. */
export type Fields = Record<string, unknown>;

/** A record, or why it is not one. `place` is like "line 7" or "row 7". */
export type Entry = { place: string; fields: Fields } | { place: string; problem: string };

export type Span = [start: number, end: number];

export function columnName(header: string): string {
  return header.trim().toLowerCase();
}

export function isBlank(value: unknown): boolean {
  return value === undefined || value === null || (typeof value === 'string' && value.trim() === '');
}

/** Undefined if the cell is absent or blank. */
export function textOf(value: unknown, column: string): string | undefined {
  if (isBlank(value)) return undefined;
  if (typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean') return String(value);
  throw new InputError(`"${column}" is not text`);
}

export function parsedJson(text: string): unknown {
  try {
    return parseJson(text);
  } catch {
    return undefined;
  }
}

const PYTHON_TOKEN = /'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|,\s*dtype=[^)]+\)|array\(|True|False|None|\)|\u00a0/gs;
const PYTHON_WORDS: Record<string, string> = { True: 'true', False: 'false', None: 'null' };
const PYTHON_ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t' };

/** A list or an object that a CSV cell holds as JSON, or as pandas prints it. Anything else is returned as it is. */
export function structured(value: unknown): unknown {
  if (typeof value !== 'string' || !/^\s*[[{]/.test(value)) return value;
  const unescape = (_: string, code: string): string =>
    code.length > 1 ? String.fromCodePoint(parseInt(code.slice(1), 16)) : (PYTHON_ESCAPES[code] ?? code);
  let lastEnd = -1;
  const asJson = (token: string, at: number): string => {
    // NumPy puts no commas between an array's items.
    const comma = lastEnd >= 0 && value.slice(lastEnd, at).trim() === '' ? ',' : '';
    if (!/^['"]/.test(token)) return PYTHON_WORDS[token] ?? '';
    lastEnd = at + token.length;
    return (
      comma + JSON.stringify(token.slice(1, -1).replace(/\\(x[\da-f]{2}|u[\da-f]{4}|U000[\da-f]{5}|.)/gs, unescape))
    );
  };
  return parsedJson(value) ?? parsedJson(value.replace(PYTHON_TOKEN, asJson).replace(/\}\s+\{(?=")/g, '},{')) ?? value;
}

const PASSAGE_KEYS = ['text', 'page_content', 'content', 'passage', 'passage_text', 'passages'];

/** One text, a list of texts, or a list of documents as retrievers return them. Other structures are given as JSON. */
export function passagesOf(given: unknown): string[] {
  const passages = (value: unknown): string[] => {
    if (Array.isArray(value)) return value.flatMap(passages);
    if (!isRecord(value)) return isBlank(value) ? [] : [String(value)];
    const key = PASSAGE_KEYS.find((name) => name in value);
    return key ? passages(value[key]) : [JSON.stringify(value)];
  };
  const parsed = structured(given);
  return passages(Array.isArray(parsed) ? parsed : given);
}

/** A list, SQuAD's `{text: [...]}` or `[{text}]`, or alternatives separated by |. */
export function answersOf(given: unknown): string[] {
  const answers = (value: unknown): string[] => {
    if (Array.isArray(value)) return value.flatMap(answers);
    if (isRecord(value)) return answers(value.text ?? [value.value, value.aliases]);
    return typeof value === 'string' || typeof value === 'number' ? [String(value).trim()].filter(Boolean) : [];
  };
  const parsed = structured(given);
  return answers(typeof parsed === 'string' ? parsed.split('|') : parsed);
}

const wordsFor = (label: number, words: string): [string, number][] => words.split(' ').map((word) => [word, label]);
const ANSWERS = new Map([...wordsFor(1, '1 true yes'), ...wordsFor(0, '0 false no')]);
const VERDICTS = new Map([
  ...wordsFor(1, 'hallucinated hallucination wrong incorrect fail unfaithful unsupported'),
  ...wordsFor(0, 'faithful right correct pass supported grounded factual'),
]);

/** 1 is hallucinated. In a column that asks the opposite, such as "correct", yes and no change places. */
export function labelOf(given: unknown, isOpposite: boolean): number | undefined {
  if (typeof given !== 'string' && typeof given !== 'number' && typeof given !== 'boolean') return undefined;
  const plain = String(given).trim().normalize('NFKC').toLowerCase();
  // Spreadsheets write 1 as 1.0, 1,0 or 1E+00.
  const answer = ANSWERS.get(/^\d/.test(plain) ? String(Number(plain.replace(',', '.'))) : plain);
  return answer === undefined ? VERDICTS.get(plain) : isOpposite ? 1 - answer : answer;
}

/**
 * UTF-16 ranges, from code points as {start, end} or [start, end], or from quotations. Undefined if a quotation is not
 * in the response, as in HaluEval, where some are comments.
 */
export function spansOf(given: unknown, response: string, column: string): Span[] | undefined {
  const list = structured(given);
  if (!Array.isArray(list)) throw new InputError(`"${column}" is not a JSON list`);
  const characters = [...response];
  const spans = list.map((span: unknown): Span | undefined => {
    if (typeof span === 'string') {
      const start = span.trim() === '' ? -1 : response.indexOf(span.trim());
      return start < 0 ? undefined : [start, start + span.trim().length];
    }
    const ends: unknown[] = isRecord(span) ? [span.start, span.end] : Array.isArray(span) ? span : [];
    const [start = NaN, end = NaN] = ends.map((value) => (/^\d+$/.test(String(value)) ? Number(value) : NaN));
    if (!(start < end && end <= characters.length)) {
      throw new InputError(
        `the span ${JSON.stringify(span)} is not a range of the response's ${characters.length} code points`,
      );
    }
    return [characters.slice(0, start).join('').length, characters.slice(0, end).join('').length];
  });
  return spans.every((span) => span !== undefined) ? spans : undefined;
}

/** A list of turns in OpenAI's, ShareGPT's or Ragas's form. */
export function isConversation(value: unknown): value is Fields[] {
  const isTurn = (turn: unknown): boolean =>
    isRecord(turn) && ('role' in turn || 'from' in turn || turn.type === 'human' || turn.type === 'ai');
  return Array.isArray(value) && isTurn(value[0]);
}

export function entryOf(value: unknown, place: string): Entry {
  if (isConversation(value)) return { place, fields: { messages: value } };
  if (!isRecord(value)) return { place, problem: 'not a JSON object' };
  return { place, fields: Object.fromEntries(Object.entries(value).map(([key, cell]) => [columnName(key), cell])) };
}
