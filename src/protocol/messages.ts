// What the engine process and its clients say to each other.

import type { DataRequest, EvaluateRequest, Evaluation, TrainRequest } from './detectors';
import type { TileRequest } from './maps';
import type { Attended, BackendName, HeadMap, ModelInfo, Report, Sampling, Token } from './report';
import type { Span } from './tokens';

export type BackendChoice = BackendName | 'auto';

export interface PromptRequest {
  /** A GGUF file or a Hugging Face folder. */
  model: string;
  prompt: string;
  /** Skip the chat template. */
  raw?: boolean;
  system?: string;
}

export interface GenerationRequest extends Partial<Sampling> {
  maxNewTokens?: number;
}

export interface ReportRequest {
  /** How many eigenvalues to keep per head. */
  eigenvalues?: number;
  /** A detector file. Absent means the one for this model, if there is one; null means training-free signals. */
  detector?: string | null;
}

export interface AnalyzeRequest extends PromptRequest, GenerationRequest, ReportRequest {
  /** Score this text instead of generating. */
  response?: string;
  /** What stands between prompt and response when no chat template does. */
  separator?: string;
  /** Send the risk of the answer so far, now and then, while it is being written. */
  live?: boolean;
}

/** Enough to get a run's trace back, in this engine process or a later one. */
export type RunSource = { kind: 'model'; model: string; ids: number[] } | { kind: 'trace'; path: string };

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

export interface Ablation extends Head {
  /** [token] With the head's output set to zero; null for the first. */
  logprobs: (number | null)[];
  /** Where the likeliest token is no longer the same, and what it has become. */
  changes: { token: number; text: string }[];
  /** The greedy answer without the head; null if the run has no answer. */
  answer: string | null;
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

interface Call<Params, Result> {
  params: Params;
  result: Result;
}

export interface Calls {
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
  /** `answer` is where the run's answer starts and how long it is. */
  ablate: Call<{ source: RunSource; answer?: { first: number; count: number } } & Head, Ablation>;
  corpus: Call<Omit<AnalyzeRequest, 'prompt' | 'response'> & { path: string; encoding?: string }, Corpus>;
  trainDetector: Call<TrainRequest, { path: string; evaluation: Evaluation }>;
  evaluateDetector: Call<EvaluateRequest, Evaluation>;
  /** `shard` is [i, n], with i from 1. */
  extractShard: Call<DataRequest & { shard: [number, number] }, { rows: number; warnings: string[] }>;
  status: Call<null, EngineStatus>;
}

export type Method = keyof Calls;
export type Params<M extends Method> = Calls[M]['params'];
export type Result<M extends Method> = Calls[M]['result'];

export type Progress =
  | { kind: 'stage'; stage: string; done: number; total: number }
  /** The text that the model is about to read. */
  | { kind: 'prompt'; text: string }
  | { kind: 'token'; text: string }
  | { kind: 'risk'; trained: boolean; tokens: (Span & Pick<Token, 'risk'>)[] };

export type ToEngine = { kind: 'call'; id: number; method: Method; params: unknown } | { kind: 'cancel'; id: number };

export type FromEngine =
  | { kind: 'ready'; backend: BackendName; warning: string | undefined }
  | { kind: 'progress'; id: number; progress: Progress }
  | { kind: 'result'; id: number; result: unknown }
  | { kind: 'error'; id: number; cause: 'input' | 'cancelled' | 'internal'; message: string; stack?: string };

export const DEFAULT_MAX_NEW_TOKENS = 64;
