// Puts another mechanism in the place of a model's own.

import { InputError } from '../../../protocol/errors';
import { mechanismLabel, weightlessMechanism, type LayerMechanism, type Swap } from '../../../protocol/mechanisms';
import { requireWhole } from '../../core/numbers';
import { mechanismOf } from './mechanisms';

interface Layers<L> {
  layers: L[];
}

/** Whether a layer has ordinary scores, which any normaliser can take. */
function isSwappable(layer: { mechanism?: LayerMechanism }): boolean {
  const mechanism = mechanismOf(layer);
  return !mechanism.mixTokens && !mechanism.normaliser.differential;
}

export function withMechanism<L extends { mechanism?: LayerMechanism }>(layer: L, name: string): L {
  if (!isSwappable(layer)) {
    throw new InputError(
      `${mechanismLabel(layer.mechanism!.name)} layers have no ordinary scores, so no other mechanism can be swapped into them.`,
    );
  }
  const mechanism = weightlessMechanism(name);
  return { ...layer, mechanism: mechanism.name === 'softmax' ? undefined : mechanism };
}

export function swapped<L extends { mechanism?: LayerMechanism }, T extends Layers<L>>(
  model: T & Layers<L>,
  swap: Swap | undefined,
): T {
  if (!swap) return model;
  for (const layer of swap.layers ?? []) requireWhole('A swapped layer', layer, 0, model.layers.length - 1);
  const isChosen = (index: number): boolean => swap.layers?.includes(index) ?? true;
  return {
    ...model,
    layers: model.layers.map((layer, index) => (isChosen(index) ? withMechanism(layer, swap.name) : layer)),
  };
}

/** Whether a swap gives any layer a mechanism that it did not have. */
export function changesAttention(model: Layers<{ mechanism?: LayerMechanism }>, swap: Swap | undefined): boolean {
  return swapped(model, swap).layers.some(
    ({ mechanism }, layer) => JSON.stringify(mechanism) !== JSON.stringify(model.layers[layer]!.mechanism),
  );
}
