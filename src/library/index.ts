// What other programs can import. Everything exported here is promised to keep working; nothing else in src/ is.

import { EngineClient, type CallOptions } from '../client/engine-client';
import { exportReport, type Exportable } from '../client/exports/report';
import { withSection, type Section, type SectionOptions } from '../client/sections';
import type { Edit } from '../protocol/edits';
import type { Analysis, AnalyzeRequest, BackendChoice, Head, ReportRequest } from '../protocol/messages';
import { DEFAULT_MODEL, ENCODER, fetchModel as fetchPinned } from '../setup/pinned-models';

export { EngineDiedError } from '../client/engine-client';
export { readReportFile as readReport } from '../client/report-file';
export { CancelledError, InputError } from '../protocol/errors';
export type { Ablation, Explanation, Pairs, Patching, Site, Steering } from '../protocol/causal';
export type { Conversation, Message } from '../protocol/conversation';
export { conversationAfter } from '../protocol/messages';
export type { Edit, HookPoint } from '../protocol/edits';
export type { Report } from '../protocol/report';
export type { Analysis, Section, SectionOptions };

export type Options = Pick<CallOptions, 'signal' | 'onProgress'>;
export type Request = Omit<AnalyzeRequest, 'live'>;

/** The path of the default model or of the sentence encoder, which is downloaded if the cache lacks it. */
export function fetchModel(which: 'default' | 'encoder' = 'default', options: Options = {}): Promise<string> {
  const progress = (stage: string, done: number, total: number): void =>
    options.onProgress?.({ kind: 'stage', stage, done, total });
  return fetchPinned({ progress, signal: options.signal }, which === 'encoder' ? ENCODER : DEFAULT_MODEL);
}

/** An engine in a child process. It starts with the first call, answers in order, and runs until `close`. */
export class Headlight {
  private readonly engine: EngineClient;

  constructor({ backend = 'auto' }: { backend?: BackendChoice } = {}) {
    this.engine = new EngineClient(backend);
  }

  analyze(request: Request, options?: Options): Promise<Analysis> {
    return this.engine.call('analyze', request, options);
  }

  openTrace(request: { path: string } & ReportRequest, options?: Options): Promise<Analysis> {
    return this.engine.call('openTrace', request, options);
  }

  /** The analysis with one more section in its report. */
  add<S extends Section>(
    analysis: Analysis,
    section: S,
    settings: SectionOptions[S],
    options?: Options,
  ): Promise<Analysis> {
    return withSection(this.engine, analysis, section, settings, options);
  }

  /** One head's weights as [query][key], for up to 4,096 tokens. Keys after the query have 0. */
  async attention({ source, report }: Analysis, head: Head, options?: Options): Promise<Float32Array[]> {
    const { length } = report.tokens;
    const whole = { row: 0, column: 0, step: 1, rows: length, columns: length, hideSink: false };
    const cells = await this.engine.call('tile', { source, ...head, ...whole }, options);
    return report.tokens.map((_, query) => cells.subarray(query * length, (query + 1) * length).fill(0, query + 1));
  }

  /** What stands at a hook point, as [position][feature]. Inside a block it needs a layer. Heads lie side by side. */
  async activations(
    { source, report }: Analysis,
    place: Pick<Edit, 'point' | 'layer'>,
    options?: Options,
  ): Promise<Float32Array[]> {
    const values = await this.engine.call('activations', { point: place.point, layer: place.layer, source }, options);
    const width = values.length / report.tokens.length;
    return report.tokens.map((_, position) => values.subarray(position * width, (position + 1) * width));
  }

  /** The extension of `path` picks the format: html, json, md, csv, or safetensors for the trace. */
  export(analysis: Exportable, path: string, options?: Options): Promise<void> {
    return exportReport(this.engine, analysis, path, options);
  }

  close(): Promise<void> {
    return this.engine.close();
  }
}
