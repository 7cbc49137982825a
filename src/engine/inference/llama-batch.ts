// Runs a sequence's tokens on llama.cpp. Its one context holds the KV cache of whichever sequence ran last.

import { LLAMA_HOOK_POINTS } from '../../protocol/edits';
import { InputError } from '../../protocol/errors';
import type { Task } from '../core/task';
import type { ActivationHook, Editor } from '../llama/context';
import type { LlamaNetwork } from '../llama/network';
import { compileEdits } from './edits';
import type { Hook, ReadHook } from './hooks';
import type { LlamaCache, Sequence } from './sequence';

const editors = new WeakMap<LlamaNetwork, Editor>();

function activationHook(hooks: readonly Hook[]): ActivationHook {
  return {
    points: new Set(hooks.map(({ point }) => point)),
    fire(point, activation, site) {
      const due = hooks.filter((hook) => hook.point === point && (hook.layer ?? site.layer) === site.layer);
      for (const hook of due) {
        if ('edit' in hook) hook.edit(activation, site);
        else hook.read(activation, site);
      }
      return due.some((hook) => 'edit' in hook);
    },
  };
}

/** Makes the context run with this network's edits, or with none. */
export function useEdits(network: LlamaNetwork): void {
  if (network.edits && !editors.has(network))
    editors.set(network, { ...activationHook(compileEdits(network)), key: JSON.stringify(network.edits) });
  network.context.useEditor(editors.get(network));
}

/** Runs the sequence's next `count` tokens. Their logits are then the context's. */
export async function runOnLlama(
  network: LlamaNetwork,
  { ids, cache, trace }: Sequence,
  count: number,
  hooks: readonly ReadHook[],
  task: Task,
): Promise<void> {
  const other = hooks.find(({ point }) => !LLAMA_HOOK_POINTS.includes(point));
  if (other) throw new InputError(`llama.cpp has no hook point ${other.point}.`);
  const first = cache.length;
  useEdits(network);
  await network.context.seek(ids, first, (cache as LlamaCache).capacity, task);
  network.run(
    ids.slice(first, (cache.length += count)),
    first,
    trace,
    hooks.length > 0 ? activationHook(hooks) : undefined,
  );
}
