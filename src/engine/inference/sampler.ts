import { InputError } from '../../protocol/errors';
import { DEFAULT_MAX_NEW_TOKENS, type GenerationRequest } from '../../protocol/messages';
import type { Sampling } from '../../protocol/report';
import { requireWhole } from '../core/numbers';
import { seededRandom } from '../core/random';

/** Picks a token from logits, of which `best` is the largest. */
export type Sampler = (logits: Float32Array, best: number) => number | Promise<number>;

export const greedy: Sampler = (_, best) => best;

/** Terms under e^-25 of the largest are too rare to ever matter, and skipping them saves most of the exponentials. */
const NEGLIGIBLE = -25;

/** Greedy at temperature 0. Otherwise draws from the fewest tokens whose tempered probabilities reach `topP`. */
export function createSampler({ temperature, topP, seed }: Sampling): Sampler {
  if (temperature === 0) return greedy;
  const random = seededRandom(seed);
  let weights = new Float64Array(0);
  return (logits, best) => {
    if (weights.length !== logits.length) weights = new Float64Array(logits.length);
    const peak = logits[best]!;
    let total = 0;
    for (let id = 0; id < logits.length; id++) {
      const exponent = (logits[id]! - peak) / temperature;
      total += weights[id] = exponent < NEGLIGIBLE ? 0 : Math.exp(exponent);
    }
    if (topP < 1) total = keepNucleus(weights, total, topP);
    let left = random() * total;
    for (let id = 0; id < weights.length; id++) if ((left -= weights[id]!) < 0) return id;
    return best;
  };
}

/** Zeroes the weights outside the nucleus, and returns the sum of the rest. */
function keepNucleus(weights: Float64Array, total: number, topP: number): number {
  // Tokens under this floor weigh less than 1 - topP all together, so they need no sorting.
  const floor = Math.min(1, ((1 - topP) * total) / weights.length);
  const sorted = weights
    .filter((weight) => weight >= floor)
    .sort()
    .reverse();
  let count = 0;
  let kept = 0;
  while (count < sorted.length && (count === 0 || kept < topP * total)) kept += sorted[count++]!;
  const least = sorted[count - 1]!;
  let ties = count - sorted.indexOf(least);
  for (let id = 0; id < weights.length; id++) {
    if (weights[id]! < least || (weights[id] === least && ties-- <= 0)) weights[id] = 0;
  }
  return kept;
}

export function generationSettings(
  request: GenerationRequest,
  defaultTemperature: number,
): { limit: number; sampling: Sampling } {
  const { maxNewTokens = DEFAULT_MAX_NEW_TOKENS, temperature = defaultTemperature, topP = 1, seed = 0 } = request;
  if (!(temperature >= 0 && temperature < Infinity))
    throw new InputError(`The temperature must be 0 or more, not ${temperature}.`);
  if (!(topP > 0 && topP <= 1)) throw new InputError(`Top-p must be above 0 and at most 1, not ${topP}.`);
  return {
    limit: requireWhole('The number of new tokens', maxNewTokens, 0),
    sampling: { temperature, topP, seed: requireWhole('The seed', seed, 0) },
  };
}
