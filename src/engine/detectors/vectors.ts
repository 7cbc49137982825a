// The numbers that describe one token of an answer, or a whole answer, to a detector.

import { mean, range } from '../core/numbers';
import type { AnswerFeatures } from './detector';
import { STATE_STEP, STATE_ZERO, UNIT } from './features';
import { joined } from './joined';
import { LEXICAL_FEATURES } from './lexical-features';

export type TokenVector = (features: AnswerFeatures, token: number) => Float32Array;

/** The same features mean different things in each type of answer, so detectors get weights for each. */
export interface AnswerType {
  hasContext: boolean;
  /** From 0, up to 48 tokens, to 1, from 112 on. A short answer is wrong in a name or a number, a long one by the clause. */
  long: number;
}

export function answerTypeOf({ lexical, count }: AnswerFeatures): AnswerType {
  const hasContext = lexical.contextWords > 0;
  return { hasContext, long: hasContext ? Math.min(1, Math.max(0, (count - 48) / 64)) : 0 };
}

/** The vector, and again in the place for prompts with a context or in the place for those without. */
export function byContext(vector: Float32Array, { hasContext }: AnswerType): Float32Array {
  const blank = new Float32Array(vector.length);
  return hasContext ? joined(vector, vector, blank) : joined(vector, blank, vector);
}

/** The vector, and again as far as the answer is a long one. */
export function byLength(vector: Float32Array, { long }: AnswerType): Float32Array {
  return joined(
    vector,
    vector.map((value) => long * value),
    [long],
  );
}

function dequantisedRow(values: Uint16Array, row: number, size: number, step: number, zero: number): Float32Array {
  const dequantised = new Float32Array(size);
  for (let i = 0; i < size; i++) dequantised[i] = (values[row * size + i]! - zero) * step;
  return dequantised;
}

export function perHeadRow(
  features: AnswerFeatures,
  name: 'lookback' | 'self' | 'normalisedEntropy',
  row: number,
): Float32Array {
  return dequantisedRow(features[name], row, features.layers * features.heads, 1 / UNIT, 0);
}

export function stateOf({ states, width }: AnswerFeatures, node: number): Float32Array {
  return dequantisedRow(states, node, width, STATE_STEP, STATE_ZERO);
}

export function everyToken(vector: TokenVector): (features: AnswerFeatures) => Float32Array[] {
  return (features) => range(features.count).map((token) => vector(features, token));
}

export function pooled(features: AnswerFeatures, vector: TokenVector, weights: readonly number[]): Float32Array {
  let total: Float32Array | undefined;
  weights.forEach((weight, token) => {
    const own = vector(features, token);
    total ??= new Float32Array(own.length);
    for (let i = 0; i < own.length; i++) total[i]! += weight * own[i]!;
  });
  return total!;
}

/** Weights that sum to 1 and favour the answer's claims, above all its first ones and its names and numbers. */
export function claimWeights({ lexical }: AnswerFeatures): number[] {
  const weights = lexical.tokens.map(
    ({ claim, firstClaim, entityClaim, wordStart, repeated }) =>
      0.03 + (claim * (1 + 2 * firstClaim + entityClaim) * (0.5 + wordStart)) / (1 + 3 * repeated),
  );
  const total = mean(weights) * weights.length;
  return weights.map((weight) => weight / total);
}

export const SURFACE_SIZE = 2 * (LEXICAL_FEATURES.length + 7) + 1;

/** What needs no look inside the model: the token's probability, and how its word relates to the prompt. */
export function surfaceVector(features: AnswerFeatures, token: number): Float32Array {
  const { logprobs, entropies, lexical } = features;
  const word = lexical.tokens[token]!;
  const [surprisal, entropy] = [Math.log1p(Math.max(0, -logprobs[token]!)), Math.log1p(Math.max(0, entropies[token]!))];
  const numbers = [
    surprisal,
    entropy,
    Math.exp(logprobs[token]!),
    surprisal * word.claim,
    entropy * word.claim,
    entropy * word.entityClaim,
  ];
  return byLength(
    joined(
      LEXICAL_FEATURES.map((name) => word[name]),
      numbers,
      [Math.log1p(token) / 3],
    ),
    answerTypeOf(features),
  );
}

export function surfaceSummary(features: AnswerFeatures): Float32Array {
  const { lexical, count } = features;
  const all = everyToken(surfaceVector)(features);
  const distinct = lexical.words.filter(({ features }) => !features.repeated);
  const summary = joined(
    pooled(features, (_, token) => all[token]!, claimWeights(features)),
    range(SURFACE_SIZE).map((feature) => all.reduce((most, vector) => Math.max(most, vector[feature]!), 0)),
    LEXICAL_FEATURES.map((name) => Math.log1p(distinct.reduce((total, { features }) => total + features[name], 0))),
    [
      lexical.questionInEvidence,
      lexical.questionInAnswer,
      lexical.evidenceInAnswer,
      Math.log1p(lexical.contextWords),
      Math.log(count),
    ],
    [lexical.asksForName, lexical.asksForNumber, lexical.finished].map(Number),
    [mean(features.logprobs), mean(features.entropies)],
  );
  return byContext(summary, answerTypeOf(features));
}

/** How many blocks of one value per head `ownRowVector` starts with. */
export const OWN_ROW_HEAD_PARTS = 4;

export function ownRowVector(features: AnswerFeatures, token: number): Float32Array {
  return joined(
    perHeadRow(features, 'lookback', token),
    perHeadRow(features, 'lookback', token + 1),
    perHeadRow(features, 'normalisedEntropy', token),
    perHeadRow(features, 'self', features.first + token),
    stateOf(features, features.first + token),
    surfaceVector(features, token),
  );
}
