// What a notebook cell's output and the extension say to each other.

/** The output holds `trace`, the name of a file that the Python package has put in the cache. It is never a path. */
export type FromCell = { kind: 'page'; id: number; trace: string } | { kind: 'open'; trace: string };

export type ToCell = { id: number; page: string } | { id: number; failure: string };

/** From the output to the page inside it: the editor's colours and fonts, as CSS variables. */
export interface ThemeMessage {
  kind: 'theme';
  variables: Record<string, string>;
}

/** From the page to the output. A frame would keep the wheel to itself, and the notebook could not scroll past it. */
export type FromFrame = { kind: 'height'; pixels: number } | { kind: 'wheel'; deltaY: number; wheelDeltaY?: number };
