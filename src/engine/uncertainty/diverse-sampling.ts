// Diversity-steered sampling, after "Efficient semantic uncertainty quantification in language models via
// diversity-steered sampling": tokens that would repeat an earlier answer are made rarer, and weights undo the bias.

import type { Sampling } from '../../protocol/report';
import { largestIndices, logSumExp, sum } from '../core/numbers';
import { seededRandom, seedOf } from '../core/random';
import { createSampler, type Sampler } from '../inference/sampler';

const CANDIDATES = 5;
/** A step whose top token is likelier than this is left alone. */
const SURE = 0.95;
const STRENGTH = 2;

/** Shares the candidates' total among them anew. Every other token keeps its probability, so no junk gains. */
export function tilt(shares: readonly number[], penalties: readonly number[], strength: number): number[] {
  const tilted = shares.map((share, rank) => share * Math.exp(-strength * penalties[rank]!));
  const scale = sum(shares) / sum(tilted);
  return tilted.map((share) => share * scale);
}

/** p is the model at this temperature, and q what is drawn from. `onRatio` gets ln(p / q) of each steered token. */
export function steeredSampler(
  { temperature, seed }: Pick<Sampling, 'temperature' | 'seed'>,
  penaltiesOf: (candidates: number[]) => number[] | Promise<number[]>,
  onRatio: (logRatio: number) => void,
  strength = STRENGTH,
): Sampler {
  const [plain, random] = [createSampler({ temperature, topP: 1, seed }), seededRandom(seedOf(`steering ${seed}`))];
  return async (logits, best) => {
    const drawn = await plain(logits, best);
    const [candidates, normaliser] = [largestIndices(logits, CANDIDATES), logSumExp(logits, temperature)];
    const shares = candidates.map((id) => Math.exp(logits[id]! / temperature - normaliser));
    if (shares[0]! > SURE || !candidates.includes(drawn)) return drawn;
    const tilted = tilt(shares, await penaltiesOf(candidates), strength);
    let left = random() * sum(tilted);
    const rank = Math.max(
      0,
      tilted.findIndex((share) => (left -= share) < 0),
    );
    onRatio(Math.log(shares[rank]! / tilted[rank]!));
    return candidates[rank]!;
  };
}
