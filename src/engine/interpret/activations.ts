// Reads activations at hook points over a whole text, on either runtime.

import { HOOK_POINTS, LLAMA_HOOK_POINTS, type Edit } from '../../protocol/edits';
import { InputError } from '../../protocol/errors';
import type { Params } from '../../protocol/messages';
import type { Task } from '../core/task';
import type { AnyNetwork } from '../inference/choose-model';
import { requireLayout } from '../inference/edits';
import { collect } from '../inference/hooks';
import { checkRun } from '../inference/limits';
import { withTrace } from '../inference/prefill';
import { modelSource, ownSource } from '../inference/runs';
import type { Workspace } from '../inference/workspace';

export type Place = Pick<Edit, 'point' | 'layer'>;

/** [place][position x features] */
export async function readActivations(
  network: AnyNetwork,
  ids: readonly number[],
  places: readonly Place[],
  task: Task,
): Promise<Float32Array[]> {
  const arrays = places.map((place) => {
    const { heads = 1, size } = requireLayout(network, place, 'An activation');
    return new Float32Array(ids.length * heads * size);
  });
  const hooks = places.map(({ point, layer }, at) => collect({ point, layer }, arrays[at]!));
  return withTrace(network, ids, task, () => arrays, hooks);
}

export async function activations(
  workspace: Workspace,
  request: Params<'activations'>,
  task: Task,
): Promise<Float32Array> {
  const { point, layer } = request;
  if (!HOOK_POINTS.includes(point))
    throw new InputError(`There is no hook point "${point}". There are: ${HOOK_POINTS.join(', ')}.`);
  const source = (LLAMA_HOOK_POINTS.includes(point) ? modelSource : ownSource)(request.source);
  const model = workspace.modelOf(source);
  checkRun(model, source.ids.length, 0, 2);
  return (await readActivations(await model.variant(source, task), source.ids, [{ point, layer }], task))[0]!;
}
