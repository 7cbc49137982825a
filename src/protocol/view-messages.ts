// What the panel and the extension say to each other.

import type { PatchSettings, SteeringOptions } from './causal';
import type { Lab, LiveCurve } from './lab';
import type { Params, Result } from './messages';
import type { Report, Selection, ViewName } from './report';
import type { Guard } from './uncertainty';

/** The engine's calls that a view may make. The extension adds the run or the lab that they are about. */
export const REPORT_METHODS = ['tile', 'attended', 'fiedler', 'lens', 'tunedLens'] as const;
/** The calls whose result enters the report, and as which section. */
export const SECTION_OF = {
  explain: 'explanation',
  patch: 'patching',
  ablation: 'ablation',
  steer: 'steering',
} as const;
export type CausalMethod = keyof typeof SECTION_OF | 'leaveOut';
export type ViewMethod = (typeof REPORT_METHODS)[number] | CausalMethod | 'gallery';
type WithoutSubject<P> = P extends unknown ? Omit<P, 'source' | 'report' | 'folder' | 'attention'> : never;
export type ViewParams<M extends ViewMethod> = WithoutSubject<Params<M>>;
export type ViewResult<M extends ViewMethod> = Result<M>;

/** What stands behind a report: its model, a trace file, or nothing. */
export type Backing = 'model' | 'trace' | 'none';

/** What the panel keeps across a reload. */
export interface ViewState {
  runId?: string;
  view: ViewName;
  selection: Selection;
}

/** A section for the report, with the choices that the panel offers. */
export interface SectionRequest {
  section: 'swaps' | 'meanings' | 'different' | 'gauge' | 'guard' | 'fragility' | 'evidence' | 'comparison';
  /** As the user typed them. */
  layers?: string;
  alpha?: number;
  samples?: number;
  steered?: boolean;
  rerank?: boolean;
  strictness?: Guard['strictness'];
}

/** One of the answers that a prompt has been given by choosing other tokens. */
export interface BranchEntry {
  runId: string;
  answer: string;
  risk: number | null;
  isShown: boolean;
}

/** Seconds for each token. */
export interface Pace {
  prefill: number;
  decode: number;
}

/** A report, and what surrounds it in the editor. */
export interface ShownReport {
  report: Report;
  backing: Backing;
  /** The run before it of the same prompt file, or the one that it branched from. */
  earlier?: Report;
  /** Absent if there is only this one. */
  branches?: BranchEntry[];
  /** Of its model, on this machine. */
  pace?: Pace;
}

/** Where a page opens. */
export interface Place {
  view?: ViewName;
  selection?: Selection;
}

/** What the views of "Why?" ask of the editor, since it takes a file that the user picks. */
export type FileRequest =
  { action: 'pairs'; settings: PatchSettings } | { action: 'openVector' | 'saveVector'; settings: SteeringOptions };

export type ToView =
  | ({ kind: 'report'; runId: string } & ShownReport & Place)
  | { kind: 'lab'; lab: Lab }
  | { kind: 'training'; runs: LiveCurve[] }
  | { kind: 'failure'; message: string }
  | { kind: 'waiting' }
  | { kind: 'select'; selection: Selection; pinned: boolean }
  | { kind: 'result'; id: number; result: unknown }
  | { kind: 'error'; id: number; message: string };

export type FromView =
  | { kind: 'ready' }
  | { kind: 'select'; selection: Selection }
  | { kind: 'call'; id: number; method: ViewMethod; params: unknown }
  | { kind: 'cancel'; id: number }
  | { kind: 'continue'; token: number; id: number }
  | { kind: 'branch'; runId: string }
  | { kind: 'edit' }
  | { kind: 'lab' }
  | { kind: 'export' }
  | { kind: 'train' }
  | { kind: 'seven' }
  | { kind: 'open'; attention: string }
  | ({ kind: 'add' } & SectionRequest)
  | ({ kind: 'why' } & FileRequest)
  /** From −1 to 1 for each token before the explained one. Absent when no explanation is in sight. */
  | { kind: 'relevance'; values?: number[] }
  | { kind: 'figure'; name: string; bytes: Uint8Array };
