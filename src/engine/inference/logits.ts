import { selectOps } from '../backend/select';
import { computeValues, wrapAsTensor } from '../backend/tfjs/runtime';
import { project } from '../transformer/decoder';
import type { Network } from '../transformer/network';

// Logits over the whole vocabulary, from final hidden states.

const LOGIT_BYTES = 12 << 20;

/** A network, and its normalised final states as [row][width]. */
export type FinalStates = [Network, Float32Array];

/** [row][vocabulary] for rows `first` to `end`. */
export function logitsAt([{ config, output }, finals]: FinalStates, first: number, end: number): Float32Array[] {
  const { dModel: dModel, vocabSize: vocabSize } = config;
  const states = finals.subarray(first * dModel, end * dModel);
  const all = computeValues(() => project(selectOps(end - first), wrapAsTensor(states, end - first), output));
  return Array.from({ length: end - first }, (_, row) => all.subarray(row * vocabSize, (row + 1) * vocabSize));
}

/** How many rows of logits are held at once. */
export function logitRows({ config }: Network): number {
  return Math.max(1, Math.min(256, Math.floor(LOGIT_BYTES / 4 / config.vocabSize)));
}
