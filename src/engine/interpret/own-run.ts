// An earlier run on our own decoder, which attribution and patching need.

import type { Run } from '../../protocol/messages';
import type { Task } from '../core/task';
import { checkRun } from '../inference/limits';
import { logitsAt } from '../inference/logits';
import { ownSource } from '../inference/runs';
import type { Workspace } from '../inference/workspace';
import type { Model } from '../model/model';
import type { Network } from '../transformer/network';

export interface OwnRun {
  model: Model;
  network: Network;
  ids: number[];
}

/** `caches` is about how many traces' worth of activations will be held for the first `tokens`. */
export async function openOwnRun(
  workspace: Workspace,
  run: Run,
  tokens: number,
  caches: number,
  task: Task,
): Promise<OwnRun> {
  const source = ownSource(run.source);
  const model = workspace.model(source.model);
  checkRun(model, tokens, 0, caches);
  return { model, network: await model.variant(source, task), ids: source.ids };
}

/** From the final norm's output at one position. */
export function logitsOf(network: Network, state: Float32Array): Float32Array {
  return logitsAt([network, state], 0, 1)[0]!;
}
