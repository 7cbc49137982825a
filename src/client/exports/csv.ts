export type Cell = string | number | null | undefined;

/** With a byte-order mark, for Excel. Text that a spreadsheet would run as a formula gets an apostrophe before it. */
export function csv(rows: readonly Cell[][]): string {
  const cell = (value: Cell): string => {
    if (typeof value !== 'string') return String(value ?? '');
    return `"${(/^(\s*[=+\-@＝＋－＠]|[\t\r])/.test(value) ? `'${value}` : value).replaceAll('"', '""')}"`;
  };
  return `\ufeff${rows.map((row) => `${row.map(cell).join(',')}\r\n`).join('')}`;
}
