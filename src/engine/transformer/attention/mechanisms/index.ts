import type { LayerMechanism, MechanismName } from '../../../../protocol/mechanisms';
import type { Mechanism } from '../mechanism';
import { consensus } from './consensus';
import { differential } from './differential';
import { entmax, learnedEntmax } from './entmax';
import { multiscreen } from './multiscreen';
import { saSoftmax } from './sa-softmax';
import { softmax } from './softmax';
import { softpick } from './softpick';

const MECHANISMS: Record<MechanismName, Mechanism> = {
  softmax,
  softpick,
  entmax,
  'entmax-learned': learnedEntmax,
  'sa-softmax': saSoftmax,
  differential,
  multiscreen,
  consensus,
};

export function mechanismOf({ mechanism }: { mechanism?: LayerMechanism }): Mechanism {
  return MECHANISMS[mechanism?.name ?? 'softmax'];
}

export function parametersOf({ mechanism }: { mechanism?: LayerMechanism }, head: number): number[] {
  return mechanism?.parameters?.[head] ?? mechanism?.parameters?.[0] ?? [];
}

export function isSigned(layer: { mechanism?: LayerMechanism }): boolean {
  return mechanismOf(layer).signed?.(parametersOf(layer, 0)) ?? false;
}
