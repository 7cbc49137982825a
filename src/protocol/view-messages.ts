// What the panel and the extension say to each other.

import type { Params, Result } from './messages';
import type { Report, Selection, ViewName } from './report';

/** The engine's calls that a view may make. The extension adds the run that they are about. */
export const VIEW_METHODS = ['tile', 'attended', 'fiedler', 'lens', 'ablate'] as const;
export type ViewMethod = (typeof VIEW_METHODS)[number];
export type ViewParams<M extends ViewMethod> = Omit<Params<M>, 'source'>;
export type ViewResult<M extends ViewMethod> = Result<M>;

/** What stands behind a report: its model, a trace file, or nothing. */
export type Backing = 'model' | 'trace' | 'none';

/** What the panel keeps across a reload. */
export interface ViewState {
  runId?: string;
  view: ViewName;
  selection: Selection;
}

export type ToView =
  | { kind: 'report'; report: Report; runId: string; backing: Backing }
  | { kind: 'failure'; message: string }
  | { kind: 'select'; selection: Selection; pinned: boolean }
  | { kind: 'result'; id: number; result: unknown }
  | { kind: 'error'; id: number; message: string };

export type FromView =
  | { kind: 'ready' }
  | { kind: 'select'; selection: Selection }
  | { kind: 'call'; id: number; method: ViewMethod; params: unknown }
  | { kind: 'cancel'; id: number }
  | { kind: 'export' }
  | { kind: 'train' }
  | { kind: 'figure'; name: string; bytes: Uint8Array };
