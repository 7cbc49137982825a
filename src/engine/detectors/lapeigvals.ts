// The probe of "Hallucination Detection in LLMs Using Spectral Features of Attention Maps": each head's largest
// Laplacian eigenvalues, PCA, and a class-balanced logistic regression. It scores whole answers only.

import { dot, range } from '../core/numbers';
import type { Task } from '../core/task';
import { columnMeans, fitLogistic, type Table } from '../learning/logistic';
import { principalAxes, projectRows } from '../learning/pca';
import type { AnswerFeatures, Detector, Parameters } from './detector';
import { FEATURE_EIGENVALUES } from './features';
import { linearScore, tableOf } from './linear';

const COMPONENTS = 512;

function vectors({ eigenvalues }: AnswerFeatures): Float32Array[] {
  return eigenvalues.length > 0 ? [eigenvalues] : [];
}

export async function fitProbe({ rows, labels }: Table, components: number, task: Task): Promise<Parameters> {
  const means = columnMeans(rows);
  const centred = rows.map((row) => row.map((value, i) => value - means[i]!));
  // With no more rows or columns than components, PCA is only a rotation, which an L2 regression does not notice.
  const axes =
    Math.min(rows.length, means.length) > components ? await principalAxes(centred, components, task) : undefined;
  const fitted = await fitLogistic(
    { rows: axes ? projectRows(centred, axes) : centred, labels },
    { inverseStrength: 1, balanced: true },
    task,
  );
  // PCA and regression fold into one weight for each eigenvalue.
  const weights = range(means.length).map(
    (i) => axes?.reduce((total, axis, k) => total + axis[i]! * fitted[k]!, 0) ?? fitted[i]!,
  );
  return { answer: Float32Array.from([...weights, fitted.at(-1)! - dot(weights, means)]), 'answer-means': means };
}

export const lapeigvals: Detector = {
  name: 'lapeigvals',
  label: 'LapEigvals',

  async fit({ train, task }) {
    const table = tableOf(train, 'answer', vectors);
    return new Set(table.labels).size < 2 ? {} : fitProbe(table, COMPONENTS, task);
  },

  score: (features, { answer }) =>
    answer && features.eigenvalues.length > 0 ? { answer: [linearScore(answer, features.eigenvalues)] } : {},
};

/** Splits the logit, less that of the average training answer, exactly among heads, and again among tokens. */
export function attributeLapEigvals(
  features: AnswerFeatures,
  parameters: Parameters,
): { flatHeads: number[]; tokens: number[] } | undefined {
  const [weights, means] = [parameters.answer, parameters['answer-means']];
  if (!weights || !means || features.eigenvalues.length === 0) return undefined;
  const [flatHeads, tokens] = [
    range(features.layers * features.heads).fill(0),
    range(features.first + features.count).fill(0),
  ];
  features.eigenvalues.forEach((value, i) => {
    const part = weights[i]! * (value - means[i]!);
    flatHeads[Math.floor(i / FEATURE_EIGENVALUES)]! += part;
    tokens[features.eigenvalueTokens[i]!]! += part;
  });
  return { flatHeads, tokens };
}
