// How each mechanism is trained, where that is not the usual way.

import type { ModelConfig } from '../../transformer/config';

export const USUAL_DEVIATION = 0.02;

/** `minRatio` is where the cosine schedule ends, as a share of the learning rate. */
export function optimiserOf({ multiscreen }: ModelConfig): {
  decay?: number;
  beta2: number;
  clip?: number;
  minRatio: number;
} {
  // "Screening Is Enough" trains at a constant rate, with no weight decay and no clipping.
  return multiscreen ? { beta2: 0.95, minRatio: 1 } : { decay: 0.1, beta2: 0.95, clip: 1, minRatio: 0.1 };
}

export interface RecallRecipe {
  /** What a search found, or for Multiscreen the rate of its paper. */
  rate: number;
  /** Of the initial weights. */
  deviation: number;
  /** The share of the steps, from the first, that train on short texts full of questions. */
  denseShare: number;
}

const USUAL: RecallRecipe = { rate: 0.01, deviation: USUAL_DEVIATION, denseShare: 0 };
/** Sparse texts give recall so little gradient that these mechanisms seldom leave the plateau. */
const SLOW: RecallRecipe = { rate: 0.003, deviation: 0.04, denseShare: 0.35 };

const RECALL_RECIPES = new Map([
  ['softpick', SLOW],
  ['differential', SLOW],
  ['multiscreen', { ...SLOW, rate: 2 ** -4 }],
  ['consensus', { ...USUAL, rate: 0.003 }],
]);

export function recallRecipeOf(attention: string): RecallRecipe {
  return RECALL_RECIPES.get(attention) ?? USUAL;
}
