// How long a job will take, said before it starts.

import type { Report } from '../protocol/report';
import { answerRange } from '../protocol/tokens';
import { DEFAULT_SAMPLES } from '../protocol/uncertainty';
import type { Pace, SectionRequest } from '../protocol/view-messages';

/** Shorter jobs need no warning. */
const LONG_SECONDS = 5;

/** Until a model has run on this machine: the default model's pace on two cores (docs/performance.md), scaled by size. */
export function assumedPace(parameters: number): Pace {
  const scale = parameters / 135e6;
  return { prefill: 0.005 * scale, decode: 0.022 * scale };
}

/** Undefined for a short job. */
export function describeWait(seconds: number): string | undefined {
  if (!(seconds >= LONG_SECONDS)) return undefined;
  if (seconds < 55) return `about ${5 * Math.round(seconds / 5)} s`;
  return seconds < 5400 ? `about ${Math.round(seconds / 60)} min` : `about ${(seconds / 3600).toFixed(1)} hours`;
}

export function describeDownloadWait(bytes: number): string {
  return `${describeWait((8 * bytes) / 50e6) ?? 'a few seconds'} at 50 Mbit/s`;
}

/** From how often a section reads the run's text, and how many answers it writes. */
export function sectionSeconds(
  report: Report,
  pace: Pace,
  { section, samples = DEFAULT_SAMPLES }: SectionRequest,
): number {
  const work: Record<SectionRequest['section'], [prefills: number, answers: number]> = {
    swaps: [6, 6],
    // Samples share a batch.
    meanings: [1, 0.4 * samples],
    different: [2, 3],
    gauge: [1, 0],
    guard: [2, 3],
    fragility: [3, 0],
    evidence: [2, 0],
    comparison: [4, 0],
  };
  const [prefills, answers] = work[section];
  return prefills * report.tokens.length * pace.prefill + answers * (answerRange(report)?.count ?? 0) * pace.decode;
}
