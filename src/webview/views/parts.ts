// Pieces that several views share.

import { messageOf } from '../../protocol/errors';
import type { Table } from '../../protocol/markdown';
import type { Selection } from '../../protocol/report';
import type { Context } from '../context';
import { button, element, table, withAttributes } from '../dom';

/** A table whose rows stand for selections: they light up with them, and hover or pin them. */
export function selectionTable({ store, signal }: Context, rows: Table, selections: Selection[]): HTMLElement {
  return table(rows, (row, index) => {
    const selection = selections[index]!;
    row.tabIndex = 0;
    row.addEventListener('pointerenter', () => store.hover(selection));
    row.addEventListener('pointerleave', () => store.hover({}));
    row.addEventListener('click', () => store.pin(selection));
    row.addEventListener('keydown', ({ key }) => key === 'Enter' && store.pin(selection));
    store.watch(signal, () =>
      row.classList.toggle(
        'lit',
        Object.entries(selection).every(([part, value]) => store.current[part as keyof Selection] === value),
      ),
    );
  });
}

/** A button for work that the engine does only when asked, with its result or its error below. */
export function requestButton(text: string, run: () => Promise<Node[]>): HTMLElement {
  const result = withAttributes(element('div.stack'), { 'aria-live': 'polite' });
  const start = button('button', () => void go(), text);
  async function go(): Promise<void> {
    Object.assign(start, { disabled: true, textContent: 'Running…' });
    result.replaceChildren(...(await run().catch((error: unknown) => [element('p.warning', messageOf(error))])));
    Object.assign(start, { disabled: false, textContent: text });
  }
  return element('div.stack', element('div', start), result);
}
