// The frame of a page of results that are not a report.

import type { Summary, TitledTable } from '../protocol/markdown';
import { element, muted, table } from './dom';
import { card } from './figures/figure';

const PROSE_COLUMNS = ['Answer', 'Passage'];

export function tableCard({ title, note = '', table: rows }: TitledTable): HTMLElement {
  const node = table(
    rows,
    undefined,
    rows[0].findIndex((name) => PROSE_COLUMNS.includes(name)),
  );
  node.classList.add('whole');
  return card({ title, explanation: note, wide: true }, node);
}

export function mountSummary(
  page: HTMLElement,
  { title, notes, tables, warnings }: Summary,
  cards = tables.map(tableCard),
): void {
  page.replaceChildren(
    element(
      'div.stack',
      element('h1', title),
      ...notes.map(muted),
      ...warnings.slice(0, 20).map((warning) => element('p.warning', warning)),
      element('main.cards', ...cards),
    ),
  );
}
