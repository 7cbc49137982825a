// An earlier run, as it comes back to the engine for one more section.

import { InputError, NEEDS_MODEL } from '../../protocol/errors';
import type { ModelSource, Run, RunSource } from '../../protocol/messages';
import { answerRange } from '../../protocol/tokens';

export function modelSource(source: RunSource): ModelSource {
  if (source.kind === 'trace') throw new InputError(NEEDS_MODEL);
  return source;
}

/** The same run on our own decoder, for the tools that reach inside the forward pass. */
export function ownSource(source: RunSource): ModelSource {
  return { ...modelSource(source), backend: undefined };
}

/** The tokens before the run's answer. */
export function promptIdsOf({ source, report }: Run): number[] {
  // A model can also answer with nothing but the end of its turn.
  const end = answerRange(report)?.first ?? (report.run.response === 'generated' ? -1 : undefined);
  return modelSource(source).ids.slice(0, end);
}
