// Small builders. Text only ever enters the page as text nodes, so nothing in a prompt can become markup.

import type { Table } from '../protocol/markdown';

type Child = Node | string | false | null | undefined;

/** `tag` may carry classes, as in `div.card.wide`. */
export function element(tag: string, ...children: Child[]): HTMLElement {
  const [name = 'div', ...classes] = tag.split('.');
  const node = document.createElement(name);
  node.classList.add(...classes);
  node.append(...children.filter((child): child is Node | string => Boolean(child)));
  return node;
}

export function withAttributes<T extends Element>(node: T, attributes: Record<string, string>): T {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

export function button(classes: string, onClick: () => void, ...children: Child[]): HTMLButtonElement {
  const node = element(`button.${classes}`, ...children) as HTMLButtonElement;
  node.addEventListener('click', onClick);
  return node;
}

export function muted(text: string): HTMLElement {
  return element('p.muted', text);
}

export function dropdown<T extends string>(
  label: string,
  options: Record<T, string>,
  value: T,
  onChange: (value: T) => void,
): HTMLElement {
  const select = element('select') as HTMLSelectElement;
  for (const [key, text] of Object.entries<string>(options)) select.add(new Option(text, key, false, key === value));
  select.addEventListener('change', () => onChange(select.value as T));
  return element('label', label, select);
}

export function input(attributes: Record<string, string>, onInput: (node: HTMLInputElement) => void): HTMLInputElement {
  const node = withAttributes(element('input'), attributes) as HTMLInputElement;
  node.addEventListener('input', () => onInput(node));
  return node;
}

export function checkbox(label: string, checked: boolean, onChange: (checked: boolean) => void): HTMLElement {
  const box = input({ type: 'checkbox' }, (node) => onChange(node.checked));
  box.checked = checked;
  return element('label', box, label);
}

/** `prose` is a column of running text, which wraps. */
export function table(
  [header, ...rows]: Table,
  decorate?: (row: HTMLElement, index: number) => void,
  prose = -1,
): HTMLElement {
  const cellOf = (tag: string, text: string, column: number): HTMLElement =>
    element(column === prose ? `${tag}.prose` : tag, text);
  const lines = rows.map((cells) => element('tr', ...cells.map((cell, column) => cellOf('td', cell, column))));
  if (decorate) lines.forEach(decorate);
  const head = element(
    'tr',
    ...header.map((cell, column) => withAttributes(cellOf('th', cell, column), { scope: 'col' })),
  );
  return element('div.scroll', element('table', element('thead', head), element('tbody', ...lines)));
}

export function stats(...items: [value: string, label: string][]): HTMLElement {
  return element(
    'div.stats.wide',
    ...items.map(([value, label]) => element('div', element('strong', value), element('span.muted', label))),
  );
}

export function meter(share: number): HTMLElement {
  const bar = element('div.bar.chosen');
  bar.style.width = `${100 * share}%`;
  return element('div.meter', bar);
}

export interface Bar {
  label: Node | string;
  /** The length of the bar, from 0 to 1. */
  share: number;
  text: string;
  chosen?: boolean;
}

export function bars(heading: string, items: Bar[]): HTMLElement {
  const cells = items.flatMap(({ label, share, text, chosen }) => {
    const bar = element(chosen ? 'div.bar.chosen' : 'div.bar');
    bar.style.width = `${100 * Math.max(0, share)}%`;
    return [element('span', label), bar, element('span', text)];
  });
  return element('div.stack', muted(heading), element('div.bars', ...cells));
}

const tooltip = withAttributes(element('div.tooltip'), { role: 'status', hidden: '' });

/** The first line is the heading. Screen readers announce it, which is how figures speak to the keyboard. */
export function showTooltip(lines: (string | false | undefined)[], x: number, y: number): void {
  if (!tooltip.isConnected) document.body.append(tooltip);
  tooltip.textContent = lines.filter(Boolean).join('\n');
  tooltip.hidden = false;
  tooltip.style.left = '0';
  const { width, height } = tooltip.getBoundingClientRect();
  tooltip.style.left = `${Math.max(4, Math.min(x + 14, window.innerWidth - width - 20))}px`;
  tooltip.style.top = `${y + height + 24 > window.innerHeight ? y - height - 12 : y + 18}px`;
}

export function hideTooltip(): void {
  tooltip.hidden = true;
}
