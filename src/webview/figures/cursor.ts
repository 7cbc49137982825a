// Pointer and keyboard for any figure that is a grid of cells: hovering describes and lights one, a click or Enter pins it.

import { pointer } from 'd3';
import type { Selection } from '../../protocol/report';
import { hideTooltip, showTooltip } from '../dom';
import type { Store } from '../store';
import { rectangle, type Group, type Plot } from './figure';

export type Cell = [column: number, row: number];
export type Lines = (string | false | undefined)[];

export interface Cells {
  store: Store;
  columns: number;
  rows: number;
  /** The area that reacts, from the group's origin. */
  size: [width: number, height: number];
  /** By default the area is divided evenly. */
  cellAt?(x: number, y: number): Cell;
  pointOf?(cell: Cell): [x: number, y: number];
  /** Undefined where there is no cell. */
  selectionOf(cell: Cell): Selection | undefined;
  describe(cell: Cell): Lines;
  /** Where the keyboard starts. */
  start?(): Cell;
  onPin?(selection: Selection): void;
}

const MOVES: Record<string, Cell> = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export function addCursor({ svg }: Plot, group: Group, cells: Cells): void {
  const { store, columns, rows, size } = cells;
  const clamp = ([column, row]: Cell): Cell => [
    Math.max(0, Math.min(columns - 1, Math.floor(column))),
    Math.max(0, Math.min(rows - 1, Math.floor(row))),
  ];
  const cellOf = (event: Event): Cell => {
    const [x, y] = pointer(event, group.node());
    return clamp(cells.cellAt?.(x, y) ?? [(x / size[0]) * columns, (y / size[1]) * rows]);
  };
  const leave = (): void => {
    store.hover({});
    hideTooltip();
  };
  const visit = (cell: Cell, x: number, y: number): void => {
    const selection = cells.selectionOf(cell);
    if (!selection) return leave();
    store.hover(selection);
    showTooltip(cells.describe(cell), x, y);
  };
  const pin = (cell: Cell): void => {
    const selection = cells.selectionOf(cell);
    if (!selection) return;
    store.pin(selection);
    cells.onPin?.(selection);
  };
  const target = rectangle(group, 0, 0, ...size)
    .attr('class', 'target')
    .on('pointermove', (event: PointerEvent) => visit(cellOf(event), event.clientX, event.clientY))
    .on('pointerleave', leave)
    .on('click', (event: MouseEvent) => pin(cellOf(event)));

  let focused: Cell | undefined;
  svg
    .attr('tabindex', 0)
    .on('blur', leave)
    .on('keydown', (event: KeyboardEvent) => {
      const move = MOVES[event.key];
      if (!move && event.key !== 'Enter' && event.key !== ' ') return;
      event.preventDefault();
      focused ??= cells.start?.() ?? [0, 0];
      if (!move) return pin(focused);
      focused = clamp([focused[0] + move[0], focused[1] + move[1]]);
      const { left, top } = target.node()!.getBoundingClientRect();
      const [x, y] = cells.pointOf?.(focused) ?? [
        ((focused[0] + 0.5) / columns) * size[0],
        ((focused[1] + 0.5) / rows) * size[1],
      ];
      visit(focused, left + x, top + y);
    });
}

/** Redraws marks for the pinned and the hovered selection whenever they change. */
export function addMarks(
  { signal }: Plot,
  group: Group,
  store: Store,
  draw: (marks: Group, selection: Selection, classes: string) => void,
): () => void {
  const marks = group.append('g');
  const redraw = (): void => {
    marks.selectChildren().remove();
    draw(marks, store.pinned, 'mark pinned');
    draw(marks, store.hovered, 'mark');
  };
  store.watch(signal, redraw);
  return redraw;
}
