// The attention mechanisms by name: those that a model can have, and those that can be swapped into one.

import { z } from 'zod';
import { InputError } from './errors';

const MECHANISM_NAMES = [
  'softmax',
  'softpick',
  'entmax',
  'entmax-learned',
  'sa-softmax',
  'differential',
  'multiscreen',
  'consensus',
] as const;
export type MechanismName = (typeof MECHANISM_NAMES)[number];

export const layerMechanismSchema = z.object({
  name: z.enum(MECHANISM_NAMES),
  parameters: z.array(z.array(z.number())).optional().describe('[head], or one list for all heads'),
});
export type LayerMechanism = z.infer<typeof layerMechanismSchema>;

export const swapSchema = z.object({
  name: z.string(),
  layers: z.array(z.number().int().nonnegative()).optional().describe('Absent for all'),
});
/** A mechanism that replaces a model's own at inference time. */
export type Swap = z.infer<typeof swapSchema>;

export const MAX_ALPHA = 4;

/** The mechanisms that need no weights of their own. */
const WEIGHTLESS: Record<string, LayerMechanism> = {
  softmax: { name: 'softmax' },
  softpick: { name: 'softpick' },
  'sa-softmax': { name: 'sa-softmax', parameters: [[4]] },
  entmax15: { name: 'entmax', parameters: [[1.5]] },
  sparsemax: { name: 'entmax', parameters: [[2]] },
  ...Object.fromEntries([1, 2, 3].map((n) => [`sa-softmax-v${n}`, { name: 'sa-softmax', parameters: [[n]] }])),
};

/** What a comparison swaps in unless others are named. */
export const USUAL_SWAPS = ['softpick', 'sa-softmax', 'entmax:1.1', 'entmax15', 'sparsemax'];
export const SWAP_NAMES = `${Object.keys(WEIGHTLESS).join(', ')}, or entmax:ALPHA`;

export function weightlessMechanism(name: string): LayerMechanism {
  if (Object.hasOwn(WEIGHTLESS, name)) return WEIGHTLESS[name]!;
  if (name.startsWith('entmax:')) {
    const alpha = Number(name.slice('entmax:'.length));
    if (alpha >= 1 && alpha <= MAX_ALPHA) return { name: 'entmax', parameters: [[alpha]] };
    throw new InputError(`In "${name}", alpha must be a number from 1 to ${MAX_ALPHA}.`);
  }
  if (Object.hasOwn(TRAINED_LABELS, name)) {
    throw new InputError(
      `${mechanismLabel(name)} needs weights of its own, so it cannot be swapped in. Train a model with it: headlight lab --attention ${name}.`,
    );
  }
  throw new InputError(`There is no attention mechanism "${name}". Use ${SWAP_NAMES}.`);
}

/** The mechanisms that have to be trained. `hybrid` is softmax in the first half of the layers, and consensus after. */
export const TRAINED_LABELS: Record<string, string> = {
  'entmax-learned': 'Entmax, learned α',
  differential: 'Differential',
  multiscreen: 'Multiscreen',
  consensus: 'Consensus',
  hybrid: 'Consensus hybrid',
};

/** One of each kind, as Headlight ships them. */
export const SEVEN = [
  'softmax',
  'softpick',
  'entmax-learned',
  'sa-softmax',
  'differential',
  'multiscreen',
  'consensus',
];

export function mechanismLabel(name: string): string {
  if (Object.hasOwn(TRAINED_LABELS, name)) return TRAINED_LABELS[name]!;
  const label = name
    .replace('entmax15', 'entmax:1.5')
    .replace(':', ' ')
    .replace(/^sa-softmax-?/, 'SA-Softmax ');
  return (label.charAt(0).toUpperCase() + label.slice(1)).trim();
}

export const SWAP_CAVEAT =
  "These weights were trained for one attention (softmax, in ordinary models), so a swap shows sensitivity, not a mechanism's merit.";

/** Reads a list such as "0-3, 7". */
export function parseLayers(text: string): number[] {
  const layers = text.split(',').flatMap((part) => {
    const [, first, last = first] = /^\s*(\d{1,4})\s*(?:[-–]\s*(\d{1,4})\s*)?$/.exec(part) ?? [];
    if (!(Number(first) <= Number(last)))
      throw new InputError(`"${text}" is not a list of layers. Write it like 0-3,7.`);
    return Array.from({ length: Number(last) - Number(first) + 1 }, (_, step) => Number(first) + step);
  });
  return [...new Set(layers)].sort((a, b) => a - b);
}

export function describeLayers(layers: readonly number[] | undefined): string {
  if (!layers) return 'all layers';
  const ranges = layers
    .filter((layer) => !layers.includes(layer - 1))
    .map((first) => {
      const last = layers.find((layer) => layer >= first && !layers.includes(layer + 1));
      return last === first ? first : `${first}–${last}`;
    });
  return `layer${layers.length > 1 ? 's' : ''} ${ranges.join(', ')}`;
}
