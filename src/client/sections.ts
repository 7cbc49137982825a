// Adds a section to a run's report, for the CLI and the extension alike.

import type { CompareOptions, EvidenceOptions } from '../protocol/comparison';
import { InputError, NEEDS_MODEL } from '../protocol/errors';
import type { Analysis, GenerationRequest, PromptRequest, RunText } from '../protocol/messages';
import type { Report } from '../protocol/report';
import { answerRange, textOfRole } from '../protocol/tokens';
import type { GuardOptions, MeaningsOptions } from '../protocol/uncertainty';
import type { CallOptions, EngineClient } from './engine-client';

export interface SectionOptions {
  swaps: { names: string[]; layers?: number[] };
  meanings: MeaningsOptions;
  gauge: { gauge?: string; encoder?: string };
  guard: GuardOptions & GenerationRequest;
  fragility: { encoder: string; context?: string };
  comparison: CompareOptions;
  evidence: EvidenceOptions & { context?: string };
}

export type Section = keyof SectionOptions;

function runText({ report, source }: Analysis): RunText {
  if (source.kind === 'trace') throw new InputError(NEEDS_MODEL);
  if (source.swap ?? source.adapter)
    throw new InputError(
      'This runs the model as it is stored, and this run had a swap or an adapter. Analyse the prompt without it.',
    );
  const tokens = report.tokens.map(({ start, end, role, partial }) => ({ start, end, role, partial }));
  return { model: source.model, ids: source.ids, transcript: { text: report.text, tokens }, raw: !report.run.template };
}

function promptOf(analysis: Analysis): PromptRequest {
  const { model, ids, raw, transcript } = runText(analysis);
  // A model can also answer with nothing but the end of its turn.
  const end = answerRange(transcript)?.first ?? (analysis.report.run.response === 'generated' ? -1 : undefined);
  return { model, raw, prompt: textOfRole(transcript, 'prompt'), ids: ids.slice(0, end) };
}

type Makers = {
  [S in Section]: (
    engine: EngineClient,
    run: Analysis,
    options: SectionOptions[S],
    call: CallOptions,
  ) => Promise<Report[S]>;
};

const MAKERS: Makers = {
  swaps: (engine, { source, report }, options, call) =>
    engine.call('swaps', { ...options, source, answer: answerRange(report) }, call),
  meanings: async (engine, run, options, call) =>
    (await engine.call('meanings', { ...options, ...promptOf(run) }, call)).found,
  gauge: (engine, run, options, call) =>
    engine.call('gauge', { ...options, ...promptOf(run), answer: textOfRole(run.report, 'response') }, call),
  guard: (engine, run, options, call) => engine.call('guard', { ...options, ...promptOf(run) }, call),
  fragility: (engine, run, options, call) => engine.call('fragility', { ...options, ...runText(run) }, call),
  comparison: (engine, run, options, call) => engine.call('compare', { ...options, ...runText(run) }, call),
  evidence: (engine, run, options, call) => engine.call('evidence', { ...options, ...runText(run) }, call),
};

export async function withSection<S extends Section>(
  engine: EngineClient,
  run: Analysis,
  section: S,
  options: SectionOptions[S],
  call: CallOptions = {},
): Promise<Analysis> {
  return {
    source: run.source,
    report: { ...run.report, [section]: await MAKERS[section](engine, run, options, call) },
  };
}
