import type { Head } from '../protocol/messages';
import type { Report, Selection, ViewName } from '../protocol/report';
import { quoted } from '../protocol/tokens';
import type { ShownReport } from '../protocol/view-messages';
import type { Palette, Ramp } from './colours';
import type { Store } from './store';

/** What the token strip is coloured by. */
export interface Tint {
  caption: string;
  /** In 0..1; null leaves a token plain. */
  position: (token: number) => number | null;
  ramp: Ramp;
  ends: [low: string, high: string];
  /** A further line for a token's tooltip. */
  describe?: (token: number) => string | undefined;
  /** Underlined: the token on the other side of "row i predicts token i + 1". */
  related?: number;
}

/** What a figure needs. It draws until `signal` aborts. */
export interface Canvas {
  palette: Palette;
  signal: AbortSignal;
}

export interface Context extends Canvas, ShownReport {
  store: Store;
  /** Whether this report has the view. */
  has: (view: ViewName) => boolean;
  show: (view: ViewName, selection: Selection) => void;
  tint(tint: Tint): void;
}

/** A view fills a grid with cards. */
export type View = (context: Context, grid: HTMLElement) => void;

export function headName({ layer, head }: Head): string {
  return `Layer ${layer}, head ${head}`;
}

export function tokenName(report: Report, token: number): string {
  return `Token ${token} ${quoted(report, token)}`;
}

/** For axes, where room is short. */
export function shortLabel(text: string, length = 11): string {
  const characters = [...text];
  return characters.length > length ? `${characters.slice(0, length - 1).join('')}…` : text;
}

export function windowNote({ model, tokens }: Report, layer: number): string | undefined {
  const window = model.windows[layer];
  if (!window) return undefined;
  return `Sliding window of ${window} tokens${window < tokens.length ? `: from row ${window} on it cannot see token 0` : ''}`;
}
