export type Cell = string | number | null | undefined;

/** Text that a spreadsheet would run as a formula gets an apostrophe before it. */
export function csvLine(row: readonly Cell[]): string {
  const cell = (value: Cell): string => {
    if (typeof value !== 'string') return String(value ?? '');
    return `"${(/^(\s*[=+\-@＝＋－＠]|[\t\r])/.test(value) ? `'${value}` : value).replaceAll('"', '""')}"`;
  };
  return `${row.map(cell).join(',')}\r\n`;
}

/** With a byte-order mark, for Excel. */
export function csv(rows: readonly Cell[][]): string {
  return `\ufeff${rows.map(csvLine).join('')}`;
}
