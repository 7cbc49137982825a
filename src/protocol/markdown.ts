// Users' text in Markdown, where it has to stay text.

import { showControls } from './format';

/** One line, with everything escaped that could start markup, a link or a table cell. */
export function escapeMarkdown(text: string): string {
  return showControls(text).replace(/[\\`*_{}[\]()<>#+!|~&$@]|:(?=\S)|(?<=www)\./gi, '\\$&');
}

function fenceFor(text: string, least: number): string {
  return '`'.repeat((text.match(/`+/g) ?? []).reduce((longest, run) => Math.max(longest, run.length + 1), least));
}

/** Not for table cells, where a | would still end the cell. */
export function inlineCode(text: string): string {
  const [fence, padding] = [fenceFor(text, 1), text.includes('`') ? ' ' : ''];
  return fence + padding + showControls(text) + padding + fence;
}

export function codeBlock(text: string): string {
  const fence = fenceFor(text, 3);
  return `${fence}text\n${text}\n${fence}`;
}

export type Table = [header: string[], ...rows: string[][]];

export interface TitledTable {
  title: string;
  note?: string;
  table: Table;
}

export interface Summary {
  title: string;
  notes: string[];
  tables: TitledTable[];
  warnings: string[];
}

export function tableSection({ title, note, table }: TitledTable): string {
  return [`## ${escapeMarkdown(title)}`, ...(note ? [escapeMarkdown(note)] : []), markdownTable(table)].join('\n\n');
}

export function markdownTable([header, ...rows]: Table): string {
  const line = (cells: string[]): string => `| ${cells.map(escapeMarkdown).join(' | ')} |`;
  return [line(header), line(header.map(() => '---')), ...rows.map(line)].join('\n');
}
