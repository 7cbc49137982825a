// Detectors that are a logistic regression on some vector of a token or of an answer.

import { dot, mean, range } from '../numbers';
import { seededRandom } from '../random';
import { fitTuned, type Table } from '../training/logistic';
import { LEVELS, type Detector, type Evidence, type Example, type Level, type Parameters } from './detector';
import { STATE_STEP, STATE_ZERO, UNIT } from './features';
import { WORDING_FEATURES } from './wording';

/** More tokens than this are thinned out at random; the fit hardly changes. */
const MAX_TOKENS = 30_000;

/** One vector for the answer, or one for each of its tokens. */
type Vectors = Record<Level, (evidence: Evidence) => Float32Array[]>;
type TokenVector = (evidence: Evidence, token: number) => Float32Array;

/** `weights` ends with the bias. */
export function linearScore(weights: Float32Array, vector: Float32Array): number {
  return dot(vector, weights) + weights.at(-1)!;
}

export function tableOf(
  examples: readonly Example[],
  level: Level,
  vectors: (evidence: Evidence) => Float32Array[],
): Table {
  const kept = MAX_TOKENS / examples.reduce((total, { labels }) => total + labels[level].length, 0);
  const random = seededRandom(1);
  const table: Table = { rows: [], labels: [] };
  for (const example of examples) {
    vectors(example.load()).forEach((vector, index) => {
      if (random() >= kept) return;
      table.rows.push(vector);
      table.labels.push(example.labels[level][index]!);
    });
  }
  return table;
}

function linearDetector(name: string, label: string, vectors: Vectors): Detector & { vectors: Vectors } {
  return {
    name,
    label,
    vectors,
    async fit(training) {
      const parameters: Parameters = {};
      for (const [index, level] of LEVELS.entries()) {
        await training.advance(index / 10);
        const [train, validation] = [training.train, training.validation].map((examples) =>
          tableOf(examples, level, vectors[level]),
        );
        const { weights, means } = await fitTuned(train!, validation!, training.task);
        Object.assign(parameters, { [level]: weights, [`${level}-means`]: means });
      }
      return parameters;
    },
    score: (evidence, parameters) =>
      Object.fromEntries(
        LEVELS.map((level) => [
          level,
          vectors[level](evidence).map((vector) => linearScore(parameters[level]!, vector)),
        ]),
      ),
  };
}

function joined(...parts: ArrayLike<number>[]): Float32Array {
  const vector = new Float32Array(parts.reduce((total, part) => total + part.length, 0));
  parts.reduce((at, part) => (vector.set(part, at), at + part.length), 0);
  return vector;
}

function decodedRow(values: Uint16Array, row: number, size: number, step: number, zero: number): Float32Array {
  const decoded = new Float32Array(size);
  for (let i = 0; i < size; i++) decoded[i] = (values[row * size + i]! - zero) * step;
  return decoded;
}

function channelRow(evidence: Evidence, name: 'lookback' | 'self' | 'spread', row: number): Float32Array {
  return decodedRow(evidence[name], row, evidence.layers * evidence.heads, 1 / UNIT, 0);
}

function stateOf({ states, width }: Evidence, node: number): Float32Array {
  return decodedRow(states, node, width, STATE_STEP, STATE_ZERO);
}

function everyToken(vector: TokenVector): (evidence: Evidence) => Float32Array[] {
  return (evidence) => range(evidence.count).map((token) => vector(evidence, token));
}

function pooled(evidence: Evidence, vector: TokenVector, weights: readonly number[]): Float32Array {
  let total: Float32Array | undefined;
  weights.forEach((weight, token) => {
    const own = vector(evidence, token);
    total ??= new Float32Array(own.length);
    for (let i = 0; i < own.length; i++) total[i]! += weight * own[i]!;
  });
  return total!;
}

function averaged(vector: TokenVector): Vectors {
  return {
    token: everyToken(vector),
    answer: (evidence) => [pooled(evidence, vector, range(evidence.count).fill(1 / evidence.count))],
  };
}

/** Weights that sum to 1 and favour the answer's claims, above all its first ones and its names and numbers. */
export function claimWeights({ wording }: Evidence): number[] {
  const weights = wording.tokens.map(
    ({ claim, firstClaim, keyClaim, wordStart, repeated }) =>
      0.03 + (claim * (1 + 2 * firstClaim + keyClaim) * (0.5 + wordStart)) / (1 + 3 * repeated),
  );
  const total = mean(weights) * weights.length;
  return weights.map((weight) => weight / total);
}

export const SURFACE_SIZE = WORDING_FEATURES.length + 7;

/** What needs no look inside the model: the token's probability, and how its word relates to the prompt. */
export function surfaceVector({ logprobs, entropies, wording }: Evidence, token: number): Float32Array {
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
  return joined(
    WORDING_FEATURES.map((name) => word[name]),
    numbers,
    [Math.log1p(token) / 3],
  );
}

/** The whole answer's surface, apart for prompts with and without a context, since the same facts mean different things. */
function surfaceSummary(evidence: Evidence): Float32Array {
  const { wording, count } = evidence;
  const all = everyToken(surfaceVector)(evidence);
  const distinct = wording.words.filter(({ features }) => !features.repeated);
  const summary = joined(
    pooled(evidence, (_, token) => all[token]!, claimWeights(evidence)),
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
    [mean(evidence.logprobs), mean(evidence.entropies)],
  );
  const blank = new Float32Array(summary.length);
  return wording.contextWords > 0 ? joined(summary, blank) : joined(blank, summary);
}

/** How many runs of one value per channel `ownRowVector` starts with. */
export const OWN_ROW_CHANNEL_PARTS = 4;

export function ownRowVector(evidence: Evidence, token: number): Float32Array {
  return joined(
    channelRow(evidence, 'lookback', token),
    channelRow(evidence, 'lookback', token + 1),
    channelRow(evidence, 'spread', token),
    channelRow(evidence, 'self', evidence.first + token),
    stateOf(evidence, evidence.first + token),
    surfaceVector(evidence, token),
  );
}

/** "Lookback Lens": how much each head looks at the context rather than at the answer so far. */
export const lookback = linearDetector(
  'lookback',
  'Lookback Lens',
  averaged((evidence, token) => channelRow(evidence, 'lookback', token)),
);

/** The residual stream of the predicting row, three quarters of the way through the model. */
export const probe = linearDetector(
  'probe',
  'Activation probe',
  averaged((evidence, token) => stateOf(evidence, evidence.first + token - 1)),
);

export const surface = linearDetector('surface', 'Wording and logits', {
  token: everyToken(surfaceVector),
  answer: (evidence) => [surfaceSummary(evidence)],
});

export const ownRow = linearDetector('own-row', 'Own-row probe', {
  token: everyToken(ownRowVector),
  answer: (evidence) => [pooled(evidence, ownRowVector, claimWeights(evidence))],
});
