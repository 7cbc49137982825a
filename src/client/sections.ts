// Adds a section to a run's report, for the CLI and the extension alike.

import type { AblationOptions, ExplainOptions, PairsOptions, PatchOptions, SteeringOptions } from '../protocol/causal';
import type { CompareOptions, EvidenceOptions } from '../protocol/comparison';
import type { Analysis, GenerationRequest, Run } from '../protocol/messages';
import type { Report } from '../protocol/report';
import { answerRange, textOfRole } from '../protocol/tokens';
import type { DifferentOptions, GuardOptions, MeaningsOptions } from '../protocol/uncertainty';
import type { CallOptions, EngineClient } from './engine-client';

export interface SectionOptions {
  swaps: { names: string[]; layers?: number[] };
  meanings: MeaningsOptions;
  different: DifferentOptions;
  gauge: { gauge?: string; encoder?: string };
  guard: GuardOptions & GenerationRequest;
  fragility: { encoder: string; context?: string };
  comparison: CompareOptions;
  evidence: EvidenceOptions & { context?: string };
  explanation: ExplainOptions;
  patching: PatchOptions;
  pairs: PairsOptions;
  ablation: AblationOptions;
  steering: SteeringOptions;
}

export type Section = keyof SectionOptions;

/** An analysis without the figures that the engine has no use for. */
export function runOf({ report, source }: Analysis): Run {
  const tokens = report.tokens.map(({ start, end, role, partial }) => ({ start, end, role, partial }));
  return { source, report: { text: report.text, tokens, turns: report.turns, run: report.run } };
}

type Makers = {
  [S in Section]: (engine: EngineClient, run: Run, options: SectionOptions[S], call: CallOptions) => Promise<Report[S]>;
};

const MAKERS: Makers = {
  swaps: (engine, { source, report }, options, call) =>
    engine.call('swaps', { ...options, source, answer: answerRange(report) }, call),
  meanings: async (engine, run, options, call) => (await engine.call('meanings', { ...options, ...run }, call)).found,
  different: (engine, run, options, call) => engine.call('different', { ...options, ...run }, call),
  gauge: (engine, run, options, call) =>
    engine.call('gauge', { ...options, ...run, answer: textOfRole(run.report, 'response') }, call),
  guard: (engine, run, options, call) => engine.call('guard', { ...options, ...run }, call),
  fragility: (engine, run, options, call) => engine.call('fragility', { ...options, ...run }, call),
  comparison: (engine, run, options, call) => engine.call('compare', { ...options, ...run }, call),
  evidence: (engine, run, options, call) => engine.call('evidence', { ...options, ...run }, call),
  explanation: (engine, run, options, call) => engine.call('explain', { ...options, ...run }, call),
  patching: (engine, run, options, call) => engine.call('patch', { ...options, ...run }, call),
  pairs: (engine, run, options, call) => engine.call('patchPairs', { ...options, ...run }, call),
  ablation: (engine, run, options, call) => engine.call('ablation', { ...options, ...run }, call),
  steering: (engine, run, options, call) => engine.call('steer', { ...options, ...run }, call),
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
    report: { ...run.report, [section]: await MAKERS[section](engine, runOf(run), options, call) },
  };
}
