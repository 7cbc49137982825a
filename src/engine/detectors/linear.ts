// Detectors that are a logistic regression on some vector of a token or of an answer.

import { dot, range } from '../core/numbers';
import { seededRandom } from '../core/random';
import { fitTuned, type Table } from '../learning/logistic';
import { LEVELS, type AnswerFeatures, type Detector, type Example, type Level, type Parameters } from './detector';
import {
  byContext,
  perHeadRow,
  claimWeights,
  everyToken,
  answerTypeOf,
  ownRowVector,
  pooled,
  stateOf,
  surfaceSummary,
  surfaceVector,
  type TokenVector,
} from './vectors';

/** More tokens than this are thinned out at random; the fit hardly changes. */
const MAX_TOKENS = 30_000;

/** One vector for the answer, or one for each of its tokens. */
type Vectors = Record<Level, (features: AnswerFeatures) => Float32Array[]>;

/** `weights` ends with the bias. */
export function linearScore(weights: Float32Array, vector: Float32Array): number {
  return dot(vector, weights) + weights.at(-1)!;
}

export function tableOf(
  examples: readonly Example[],
  level: Level,
  vectors: (features: AnswerFeatures) => Float32Array[],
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
    score: (features, parameters) =>
      Object.fromEntries(
        LEVELS.map((level) => [
          level,
          vectors[level](features).map((vector) => linearScore(parameters[level]!, vector)),
        ]),
      ),
  };
}

function averaged(vector: TokenVector): Vectors {
  return {
    token: everyToken(vector),
    answer: (features) => [pooled(features, vector, range(features.count).fill(1 / features.count))],
  };
}

/** "Lookback Lens": how much each head looks at the context rather than at the answer so far. */
export const lookback = linearDetector(
  'lookback',
  'Lookback Lens',
  averaged((features, token) => perHeadRow(features, 'lookback', token)),
);

/** The residual stream of the predicting row, three quarters of the way through the model. */
export const probe = linearDetector(
  'probe',
  'Activation probe',
  averaged((features, token) => stateOf(features, features.first + token - 1)),
);

export const surface = linearDetector('surface', 'Wording and logits', {
  token: everyToken(surfaceVector),
  answer: (features) => [surfaceSummary(features)],
});

export const ownRow = linearDetector('own-row', 'Own-row probe', {
  token: everyToken(ownRowVector),
  answer: (features) => [byContext(pooled(features, ownRowVector, claimWeights(features)), answerTypeOf(features))],
});
