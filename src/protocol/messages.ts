// What the engine process and its clients say to each other.

import type { Call } from './call';
import type { Steer } from './causal';
import type { CausalCalls } from './causal-calls';
import type { CheckRequest, CheckSummary, RowProgress } from './check';
import type { CompareOptions, Comparison, Evidence, EvidenceOptions } from './comparison';
import type { Conversation, ConversationRequest } from './conversation';
import type {
  DataRequest,
  EvaluateRequest,
  Evaluation,
  PortableRequest,
  TrainEstimate,
  TrainRequest,
} from './detectors';
import type { Edit } from './edits';
import type { LiveCurve } from './lab';
import type { TileRequest } from './maps';
import type { Swap } from './mechanisms';
import type { Attended, BackendName, HeadMap, ModelInfo, Report, Sampling, Swaps, Token } from './report';
import { textOfRole, type AnswerRange, type Span, type Transcript } from './tokens';
import type { TrainingCalls } from './training-calls';
import type {
  Different,
  DifferentOptions,
  Fragility,
  Gauge,
  Guard,
  GuardOptions,
  Meanings,
  MeaningsOptions,
} from './uncertainty';

export type BackendChoice = BackendName | 'auto';

export interface PromptRequest extends Omit<ConversationRequest, 'response'> {
  /** A GGUF file or a Hugging Face folder. */
  model: string;
  /** Skip the chat template. */
  raw?: boolean;
}

export interface GenerationRequest extends Partial<Sampling> {
  maxNewTokens?: number;
}

export interface ReportRequest {
  /** How many eigenvalues to keep per head. */
  eigenvalues?: number;
  /** A detector file. Absent means the one for this model, or else the portable one; null means training-free signals. */
  detector?: string | null;
}

/** How a run's model differs from its file. */
export interface Variant {
  swap?: Swap;
  /** An adapter file. */
  adapter?: string;
  /** Changes to activations, applied in this order. */
  edits?: Edit[];
}

/** The variant alone, out of a request or a source, without absent fields. */
export function variantOf({ swap, adapter, edits }: Variant): Variant {
  const every: Record<keyof Variant, unknown> = { swap, adapter, edits: edits?.length ? edits : undefined };
  return Object.fromEntries(Object.entries(every).filter(([, value]) => value !== undefined));
}

export interface AnalyzeRequest extends PromptRequest, GenerationRequest, ReportRequest, Variant {
  /** Control vectors to add to the residual stream. They become edits. */
  steer?: Steer[];
  /** Let a model whose template has the switch reason before it answers. */
  thinking?: boolean;
  /** Score this text instead of generating. */
  response?: string;
  /** What stands between prompt and response when no chat template does. */
  separator?: string;
  /** Send the risk of the answer so far, now and then, while it is being written. */
  live?: boolean;
  /** Go on from inside this run's answer. It takes the place of a prompt. */
  branch?: BranchPoint;
}

export interface BranchPoint {
  run: Run;
  /** The first token of the answer to be replaced. */
  token: number;
  /** What comes in its place: a token's id, or a text. */
  choice: number | string;
}

export interface ModelSource extends Variant {
  kind: 'model';
  model: string;
  ids: number[];
  /** Absent for our own decoder. */
  backend?: 'llama';
  /** What came before the answer, for another model's template or a next turn. Runs from before conversations lack it. */
  conversation?: Conversation;
}

/** Enough to get a run's trace back, in this engine process or a later one. */
export type RunSource = ModelSource | { kind: 'trace'; path: string };

/** The one shape in which a run goes back to the engine. Every `Analysis` is one. */
export interface Run {
  source: RunSource;
  report: Transcript & { run: Pick<Report['run'], 'template' | 'response' | 'chosen'> };
}

/** What came before a run's answer. */
export function conversationOf({ source, report }: Run): Conversation {
  const stored = source.kind === 'model' ? source.conversation : undefined;
  return stored ?? { messages: [{ role: 'user', content: textOfRole(report, 'prompt') }] };
}

/** The conversation with the run's answer as its last turn, ready for a next one. */
export function conversationAfter(run: Run): Conversation {
  const { messages, ...rest } = conversationOf(run);
  return { ...rest, messages: [...messages, { role: 'assistant', content: textOfRole(run.report, 'response') }] };
}

/** `context` is the part of the prompt that the answer should rest on, if the caller knows it. */
type GroundedRun = Run & { context?: string };

export interface Head {
  layer: number;
  head: number;
}

export interface Analysis {
  report: Report;
  source: RunSource;
}

export interface Sample {
  ids: number[];
  text: string;
  /** Under the model itself, whatever the temperature. */
  logprob: number;
}

export interface ModelDescription extends ModelInfo {
  /** What would run it. Until llama.cpp has loaded a model, its layers and heads are those of the metadata. */
  backend: BackendName;
  weightBytes: number;
  /** The estimate for a run of 512 tokens. */
  neededBytes: number;
  fits: boolean;
}

export interface Fiedler {
  value: number;
  /** An eigenvalue lies within this distance of `value`. */
  error: number;
}

/** What the model would predict if it stopped after one layer. */
export interface LensLayer {
  /** Of the token that really came. */
  probability: number;
  top: Token['alternatives'];
}

/** Many texts in the figures of Table 2 of the Softpick paper. Rates and sparsity are means over texts; the rest is pooled. */
export interface Corpus {
  format: 'headlight.corpus';
  version: 1;
  model: ModelInfo;
  backend: BackendName;
  zeroThreshold: number;
  total: CorpusFigures;
  texts: (CorpusFigures & { id: string })[];
  warnings: string[];
}

export interface CorpusFigures {
  tokens: number;
  looseSinkRate: number;
  sinkRate: number;
  kurtosis: number | null;
  min: number;
  max: number;
  sparsity: number;
}

export interface EngineStatus {
  backend: BackendName;
  tensors: number;
  /** Weights and traces. */
  heapBytes: number;
  residentBytes: number;
  peakResidentBytes: number;
}

export interface Calls extends TrainingCalls, CausalCalls<Run> {
  analyze: Call<AnalyzeRequest, Analysis>;
  sample: Call<PromptRequest & GenerationRequest & { samples: number }, Sample[]>;
  tokenize: Call<
    { model: string; text: string; special: boolean },
    { ids: number[]; pieces: string[]; warnings: string[] }
  >;
  describe: Call<{ model: string }, ModelDescription>;
  openTrace: Call<{ path: string } & ReportRequest, Analysis>;
  saveTrace: Call<Analysis & { path: string }, null>;
  tile: Call<{ source: RunSource } & TileRequest, Float32Array>;
  headMaps: Call<{ source: RunSource; heads: Head[] }, HeadMap[]>;
  attended: Call<{ source: RunSource; token: number }, Attended>;
  fiedler: Call<{ source: RunSource } & Head, Fiedler>;
  lens: Call<{ source: RunSource; token: number }, LensLayer[]>;
  /** `lens` is a file. Absent means the one for this model, and without one there are no layers. */
  tunedLens: Call<
    { source: RunSource; token: number; lens?: string },
    { layers: LensLayer[] | null; warnings: string[] }
  >;
  /** `answer` is where the run's answer starts and how long it is. */
  swaps: Call<{ source: RunSource; names: string[]; layers?: number[]; answer?: AnswerRange }, Swaps>;
  corpus: Call<Omit<AnalyzeRequest, 'messages' | 'prompt' | 'response'> & { path: string; encoding?: string }, Corpus>;
  check: Call<CheckRequest, CheckSummary>;
  trainDetector: Call<TrainRequest, { path: string; evaluation: Evaluation }>;
  estimateTraining: Call<TrainRequest, TrainEstimate>;
  trainPortable: Call<PortableRequest, Evaluation>;
  evaluateDetector: Call<EvaluateRequest, Evaluation>;
  /** `shard` is [i, n], with i from 1. */
  extractShard: Call<
    DataRequest & Pick<TrainRequest, 'quick'> & { shard: [number, number] },
    { rows: number; warnings: string[] }
  >;
  meanings: Call<(PromptRequest | Run) & MeaningsOptions, { model: string; found: Meanings }>;
  different: Call<Run & DifferentOptions, Different>;
  /** With `answer` and `encoder`, it also says how well that answer fits. */
  gauge: Call<(PromptRequest | Run) & { gauge?: string; answer?: string; encoder?: string }, Gauge>;
  trainGauge: Call<
    TrainRequest & { encoder: string },
    Pick<Gauge, 'withheld' | 'quality'> & { path: string; warnings: string[] }
  >;
  guard: Call<(PromptRequest | Run) & GenerationRequest & GuardOptions, Guard>;
  fragility: Call<GroundedRun & { encoder: string }, Fragility>;
  compare: Call<Run & CompareOptions, Comparison>;
  evidence: Call<GroundedRun & EvidenceOptions, Evidence>;
  status: Call<null, EngineStatus>;
}

export type Method = keyof Calls;
export type Params<M extends Method> = Calls[M]['params'];
export type Result<M extends Method> = Calls[M]['result'];

export type Progress =
  | { kind: 'stage'; stage: string; done: number; total: number }
  /** The text that the model is about to read. */
  | ({ kind: 'prompt' } & Transcript)
  | { kind: 'token'; text: string; role: Span['role'] }
  /** Something to tell the user now, not at the end. */
  | { kind: 'note'; text: string }
  | RowProgress
  | ({ kind: 'curve' } & LiveCurve)
  | { kind: 'risk'; trained: boolean; tokens: (Span & Pick<Token, 'risk'>)[] };

export type ToEngine = { kind: 'call'; id: number; method: Method; params: unknown } | { kind: 'cancel'; id: number };

export type FromEngine =
  | { kind: 'ready'; backend: BackendName; warning: string | undefined }
  | { kind: 'progress'; id: number; progress: Progress }
  | { kind: 'result'; id: number; result: unknown }
  | { kind: 'error'; id: number; cause: 'input' | 'cancelled' | 'internal'; message: string; stack?: string };

export const DEFAULT_MAX_NEW_TOKENS = 64;
