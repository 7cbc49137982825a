// What the engine process and its clients say to each other.

import type { TileRequest } from './maps';
import type { Attended, BackendName, HeadMap, ModelInfo, Report, Sampling } from './report';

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

export interface AnalyzeRequest extends PromptRequest, GenerationRequest {
  /** Score this text instead of generating. */
  response?: string;
  /** How many eigenvalues to keep per head. */
  eigenvalues?: number;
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
  openTrace: Call<{ path: string; eigenvalues?: number }, Analysis>;
  saveTrace: Call<Analysis & { path: string }, null>;
  tile: Call<{ source: RunSource } & TileRequest, Float32Array>;
  headMaps: Call<{ source: RunSource; heads: Head[] }, HeadMap[]>;
  attended: Call<{ source: RunSource; token: number }, Attended>;
  fiedler: Call<{ source: RunSource } & Head, Fiedler>;
  status: Call<null, EngineStatus>;
}

export type Method = keyof Calls;
export type Params<M extends Method> = Calls[M]['params'];
export type Result<M extends Method> = Calls[M]['result'];

export type Progress =
  | { kind: 'stage'; stage: string; done: number; total: number }
  /** The text that the model is about to read. */
  | { kind: 'prompt'; text: string }
  | { kind: 'token'; text: string };

export type ToEngine = { kind: 'call'; id: number; method: Method; params: unknown } | { kind: 'cancel'; id: number };

export type FromEngine =
  | { kind: 'ready'; backend: BackendName; warning: string | undefined }
  | { kind: 'progress'; id: number; progress: Progress }
  | { kind: 'result'; id: number; result: unknown }
  | { kind: 'error'; id: number; cause: 'input' | 'cancelled' | 'internal'; message: string; stack?: string };

export const DEFAULT_MAX_NEW_TOKENS = 64;
