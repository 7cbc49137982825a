// What `headlight explain` writes as JSON: the figures by their plain names, and then the whole report.

import { writeAtomically } from '../../platform/files';
import { EXPLANATION_FORMAT } from '../../protocol/causal';
import type { Report } from '../../protocol/report';

/** `model` and `prompt` are as the user gave them. The report must have an explanation. */
export function exportExplanation(
  report: Report,
  given: { model: string; prompt: string },
  path: string,
): Promise<void> {
  const { explanation, patching, pairs, tokens, text } = report;
  const before = tokens.slice(0, explanation!.token);
  const flat = {
    format: EXPLANATION_FORMAT,
    version: 1,
    ...given,
    ids: before.map(({ id }) => id),
    tokens: before.map(({ start, end }) => text.slice(start, end)),
    ...explanation,
    ...(patching && {
      against: patching.against,
      againstIds: patching.againstIds,
      againstTokens: patching.againstTokens,
      againstMetric: patching.againstMetric,
      direction: patching.direction,
      normalised: patching.normalised,
      patchHeads: patching.heads,
      patchMlps: patching.mlps,
      patchResidual: patching.residual,
      exact: patching.exact,
    }),
    pairs,
    report,
  };
  return writeAtomically(path, `${JSON.stringify(flat)}\n`);
}
