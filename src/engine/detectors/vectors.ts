// The numbers that describe one token of an answer, or a whole answer, to a detector.

import { mean, range } from '../core/numbers';
import type { Clues } from './detector';
import { STATE_STEP, STATE_ZERO, UNIT } from './features';
import { WORDING_FEATURES } from './lexical-features';

export type TokenVector = (clues: Clues, token: number) => Float32Array;

/** What kind of answer it is. The same signs mean different things in each kind, so detectors get weights for each. */
export interface Kind {
  hasContext: boolean;
  /** From 0, up to 48 tokens, to 1, from 112 on. A short answer is wrong in a name or a number, a long one by the clause. */
  long: number;
}

export function kindOf({ wording, count }: Clues): Kind {
  const hasContext = wording.contextWords > 0;
  return { hasContext, long: hasContext ? Math.min(1, Math.max(0, (count - 48) / 64)) : 0 };
}

/** The vector, and again in the place for prompts with a context or in the place for those without. */
export function byContext(vector: Float32Array, { hasContext }: Kind): Float32Array {
  const blank = new Float32Array(vector.length);
  return hasContext ? joined(vector, vector, blank) : joined(vector, blank, vector);
}

/** The vector, and again as far as the answer is a long one. */
export function byLength(vector: Float32Array, { long }: Kind): Float32Array {
  return joined(
    vector,
    vector.map((value) => long * value),
    [long],
  );
}

export function joined(...parts: ArrayLike<number>[]): Float32Array {
  const vector = new Float32Array(parts.reduce((total, part) => total + part.length, 0));
  parts.reduce((at, part) => (vector.set(part, at), at + part.length), 0);
  return vector;
}

function decodedRow(values: Uint16Array, row: number, size: number, step: number, zero: number): Float32Array {
  const decoded = new Float32Array(size);
  for (let i = 0; i < size; i++) decoded[i] = (values[row * size + i]! - zero) * step;
  return decoded;
}

export function channelRow(clues: Clues, name: 'lookback' | 'self' | 'spread', row: number): Float32Array {
  return decodedRow(clues[name], row, clues.layers * clues.heads, 1 / UNIT, 0);
}

export function stateOf({ states, width }: Clues, node: number): Float32Array {
  return decodedRow(states, node, width, STATE_STEP, STATE_ZERO);
}

export function everyToken(vector: TokenVector): (clues: Clues) => Float32Array[] {
  return (clues) => range(clues.count).map((token) => vector(clues, token));
}

export function pooled(clues: Clues, vector: TokenVector, weights: readonly number[]): Float32Array {
  let total: Float32Array | undefined;
  weights.forEach((weight, token) => {
    const own = vector(clues, token);
    total ??= new Float32Array(own.length);
    for (let i = 0; i < own.length; i++) total[i]! += weight * own[i]!;
  });
  return total!;
}

/** Weights that sum to 1 and favour the answer's claims, above all its first ones and its names and numbers. */
export function claimWeights({ wording }: Clues): number[] {
  const weights = wording.tokens.map(
    ({ claim, firstClaim, keyClaim, wordStart, repeated }) =>
      0.03 + (claim * (1 + 2 * firstClaim + keyClaim) * (0.5 + wordStart)) / (1 + 3 * repeated),
  );
  const total = mean(weights) * weights.length;
  return weights.map((weight) => weight / total);
}

export const SURFACE_SIZE = 2 * (WORDING_FEATURES.length + 7) + 1;

/** What needs no look inside the model: the token's probability, and how its word relates to the prompt. */
export function surfaceVector(clues: Clues, token: number): Float32Array {
  const { logprobs, entropies, wording } = clues;
  const word = wording.tokens[token]!;
  const [surprise, doubt] = [Math.log1p(Math.max(0, -logprobs[token]!)), Math.log1p(Math.max(0, entropies[token]!))];
  const numbers = [
    surprise,
    doubt,
    Math.exp(logprobs[token]!),
    surprise * word.claim,
    doubt * word.claim,
    doubt * word.keyClaim,
  ];
  return byLength(
    joined(
      WORDING_FEATURES.map((name) => word[name]),
      numbers,
      [Math.log1p(token) / 3],
    ),
    kindOf(clues),
  );
}

export function surfaceSummary(clues: Clues): Float32Array {
  const { wording, count } = clues;
  const all = everyToken(surfaceVector)(clues);
  const distinct = wording.words.filter(({ features }) => !features.repeated);
  const summary = joined(
    pooled(clues, (_, token) => all[token]!, claimWeights(clues)),
    range(SURFACE_SIZE).map((feature) => all.reduce((most, vector) => Math.max(most, vector[feature]!), 0)),
    WORDING_FEATURES.map((name) => Math.log1p(distinct.reduce((total, { features }) => total + features[name], 0))),
    [
      wording.questionInEvidence,
      wording.questionInAnswer,
      wording.evidenceInAnswer,
      Math.log1p(wording.contextWords),
      Math.log(count),
    ],
    [wording.asksForName, wording.asksForNumber, wording.finished].map(Number),
    [mean(clues.logprobs), mean(clues.entropies)],
  );
  return byContext(summary, kindOf(clues));
}

/** How many runs of one value per channel `ownRowVector` starts with. */
export const OWN_ROW_CHANNEL_PARTS = 4;

export function ownRowVector(clues: Clues, token: number): Float32Array {
  return joined(
    channelRow(clues, 'lookback', token),
    channelRow(clues, 'lookback', token + 1),
    channelRow(clues, 'spread', token),
    channelRow(clues, 'self', clues.first + token),
    stateOf(clues, clues.first + token),
    surfaceVector(clues, token),
  );
}
