// What the views of "Why?" ask the engine. Their results are kept in the run's report.

import { runOf } from '../client/sections';
import type { Explanation, SteeringOptions } from '../protocol/causal';
import { InputError } from '../protocol/errors';
import type { Analysis, Params } from '../protocol/messages';
import { SECTION_OF, type CausalMethod } from '../protocol/view-messages';
import type { EngineHost } from './engine-host';
import type { Run, Runs } from './runs';

/** The control vector that the user opened for a run. A page knows only its name, and never chooses a path. */
export const openedVectors = new Map<string, string>();

export function isCausal(method: string): method is CausalMethod {
  return method === 'leaveOut' || Object.hasOwn(SECTION_OF, method);
}

export function analysisOf({ report, source }: Run): Analysis {
  if (source?.kind !== 'model') throw new InputError('This needs the model, and this run has none.');
  return { report, source };
}

export function steeringOptions(run: Run, given: SteeringOptions): SteeringOptions {
  const { share, maxNewTokens } = given;
  if (!('file' in given))
    return { positive: given.positive, negative: given.negative, layer: given.layer, share, maxNewTokens };
  const file = openedVectors.get(run.id);
  if (file === undefined) throw new InputError(`Open the control vector ${given.file} again.`);
  return { file, share, maxNewTokens };
}

export async function answerCausal(
  { engine, runs }: { engine: EngineHost; runs: Runs },
  run: Run,
  method: CausalMethod,
  params: object,
  signal: AbortSignal,
): Promise<unknown> {
  const options = method === 'steer' ? steeringOptions(run, params as SteeringOptions) : params;
  const request = { ...options, ...runOf(analysisOf(run)) } as Params<CausalMethod>;
  const { explanation } = run.report;
  const result = await engine.client.call(method, request, { signal, patient: true });
  if (method !== 'leaveOut') run.report = { ...run.report, [SECTION_OF[method]]: result };
  else if (explanation) explanation.sentences = result as Explanation['sentences'];
  runs.update(run).catch((error: unknown) => engine.explain(error));
  return result;
}
