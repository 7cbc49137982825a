// Records from CSV and TSV, as spreadsheets save them.

import { parse } from 'csv-parse/sync';
import { InputError } from '../../../protocol/errors';
import { columnName, type Entry } from './cells';

type Line = [number: number, text: string];

/** The last stands for a file of one column. */
const DELIMITERS = [',', ';', '\t', '|', '\0'];
/** A quoted cell that runs on for longer has lost its closing quote. */
const MAX_RECORD = 4e6;
/** Quotes inside a quoted cell come in pairs, so only a line with an unpaired one can end it. */
const UNPAIRED_QUOTE = /(?<!")("")*"(?!")/;

/** The header is the first line that names one of the key columns; it also shows the delimiter. */
export function* csvEntries(lines: Iterator<Line>, path: string, keyColumns: string[]): Generator<Entry> {
  /** Lines to read again, last first. */
  let returned: Line[] = [];
  const next = (): Line | undefined => returned.pop() ?? (lines.next().value as Line | undefined);
  const namesIn = (text: string, delimiter: string): string[] =>
    text.split(delimiter).map((cell) => columnName(cell.replaceAll('"', '')));
  let [delimiter, header]: [string | undefined, string[]] = [undefined, []];
  while (delimiter === undefined) {
    const [, text] = next() ?? [];
    if (text === undefined) {
      const names = keyColumns.slice(0, 3).map((name) => `"${name}"`);
      throw new InputError(`${path} has no header with a column named ${names.join(' or ')}.`);
    }
    delimiter = DELIMITERS.find(
      (candidate) =>
        (text.includes(candidate) || candidate === '\0') &&
        namesIn(text, candidate).some((name) => keyColumns.includes(name)),
    );
    header = namesIn(text, delimiter ?? '\0');
  }

  for (let first; (first = next());) {
    const place = `line ${first[0]}`;
    const further: Line[] = [];
    let text = first[1];
    let cells = cellsOf(text, delimiter);
    for (let line; !cells && text.length < MAX_RECORD && (line = next());) {
      further.push(line);
      text += `\n${line[1]}`;
      if (UNPAIRED_QUOTE.test(line[1])) cells = cellsOf(text, delimiter);
    }
    if (!cells) {
      returned = returned.concat(further.reverse());
      yield { place, problem: 'a quote is never closed' };
    } else if (cells.slice(header.length).some((cell) => cell.trim() !== '')) {
      yield {
        place,
        problem: `${cells.length} cells under ${header.length} headers; put text with "${delimiter}" in quotes`,
      };
    } else if (cells.some((cell) => cell.trim() !== '')) {
      yield { place, fields: Object.fromEntries(header.map((name, column) => [name, cells[column]])) };
    }
  }
}

/** Undefined while a quoted cell is still open. */
function cellsOf(text: string, delimiter: string): string[] | undefined {
  try {
    return parse(text, { delimiter, relax_quotes: true, ltrim: true })[0] ?? [];
  } catch {
    return undefined;
  }
}
