// Diversity-steered sampling, after "Efficient semantic uncertainty quantification in language models via
// diversity-steered sampling": tokens that would repeat an earlier answer are made rarer, and importance weights undo the bias.

import type { Sampling } from '../../protocol/report';
import { largestIndices, logSumExp, sum } from '../core/numbers';
import { seededRandom, seedOf } from '../core/random';
import { createSampler, type Sampler } from '../inference/sampler';

const TOP_K = 5;

export interface Steering {
  strength: number;
  /** A step whose top token is likelier than this is left alone. */
  maxTopProbability: number;
}

/** Weak enough that the importance weights stay even. */
export const GENTLE_STEERING: Steering = { strength: 2, maxTopProbability: 0.95 };

/**
 * Exponential tilting of the top-k probabilities, keeping their total. Every other token keeps its probability, so no
 * junk gains.
 */
export function tilt(probs: readonly number[], penalties: readonly number[], strength: number): number[] {
  const tilted = probs.map((p, rank) => p * Math.exp(-strength * penalties[rank]!));
  const scale = sum(probs) / sum(tilted);
  return tilted.map((p) => p * scale);
}

/** p is the model at this temperature, and q the proposal. `onLogRatio` gets ln(p / q) of each tilted token. */
export function diverseSampler(
  { temperature, seed }: Pick<Sampling, 'temperature' | 'seed'>,
  penaltiesOf: (candidates: number[]) => number[] | Promise<number[]>,
  onLogRatio: (logRatio: number) => void,
  { strength, maxTopProbability } = GENTLE_STEERING,
): Sampler {
  const [plain, random] = [createSampler({ temperature, topP: 1, seed }), seededRandom(seedOf(`steering ${seed}`))];
  return async (logits, argmax) => {
    const drawn = await plain(logits, argmax);
    const [candidates, logZ] = [largestIndices(logits, TOP_K), logSumExp(logits, temperature)];
    const probs = candidates.map((id) => Math.exp(logits[id]! / temperature - logZ));
    if (probs[0]! > maxTopProbability || !candidates.includes(drawn)) return drawn;
    const tilted = tilt(probs, await penaltiesOf(candidates), strength);
    let left = random() * sum(tilted);
    const rank = Math.max(
      0,
      tilted.findIndex((p) => (left -= p) < 0),
    );
    onLogRatio(Math.log(probs[rank]! / tilted[rank]!));
    return candidates[rank]!;
  };
}
