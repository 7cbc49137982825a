// Runs a sequence's tokens on llama.cpp. Its one context holds the KV cache of whichever sequence ran last.

import { InputError } from '../../protocol/errors';
import type { Task } from '../core/task';
import type { LlamaNetwork } from '../llama/network';
import type { ReadHook } from './hooks';
import type { LlamaCache, Sequence } from './sequence';

/** Runs the sequence's next `count` tokens. Their logits are then the context's. */
export async function runOnLlama(
  network: LlamaNetwork,
  { ids, cache, trace }: Sequence,
  count: number,
  hooks: readonly ReadHook[],
  task: Task,
): Promise<void> {
  const other = hooks.find(({ point }) => point !== 'resid_post');
  if (other) throw new InputError(`llama.cpp has no hook point ${other.point}.`);
  const first = cache.length;
  await network.context.seek(ids, first, (cache as LlamaCache).capacity, task);
  const onResidual = (layer: number, residual: Float32Array): void => {
    for (const hook of hooks) if ((hook.layer ?? layer) === layer) hook.read(residual, { layer, first, count });
  };
  network.run(ids.slice(first, (cache.length += count)), first, trace, hooks.length > 0 ? onResidual : undefined);
}
