// Trains a map over frozen sentence embeddings, one document a step: by CPRD at full width, or by MCAD at a sixth of it.

import * as tf from '@tensorflow/tfjs-core';
import { largestIndices, range, softmaxOf, type FloatArray } from '../../core/numbers';
import { pick, seededRandom } from '../../core/random';
import type { Task } from '../../core/task';
import type { StateDict } from '../../formats/safetensors';
import { COSINE_TEMPERATURE } from '../../grounding/evidence';
import { AdamW, schedule, type Parameter, type Tensors } from '../../learning/adamw';
import { embeddingLookup, matrixOf, normaliseGroups } from '../../learning/autograd';
import { overRows, softLoss } from '../../learning/losses';
import { principalAxes } from '../../learning/pca';
import { fitCalibration, type RetrievalDocument } from './retrieval-data';
import { cprdLoss, mcadLoss } from './retriever-losses';

const [EPOCHS, MAX_STEPS] = [4, 2000];
const LEARNING_RATE = 3e-4;
const WARM_UP = 0.1;
const COMPRESSION = 6;

/** As `applyProjection` takes it. */
export interface Projection {
  parameters: StateDict;
  dimensions?: number;
}

export type FitProjection = (documents: readonly RetrievalDocument[], task: Task) => Promise<Projection>;

/** `matches` is [query][passage], the reranker's probabilities. */
type DocumentLoss = (weights: Tensors, document: RetrievalDocument, matches: number[][]) => tf.Scalar;

async function fit(
  documents: readonly RetrievalDocument[],
  weights: Record<string, Parameter>,
  supervised: boolean,
  loss: DocumentLoss,
  task: Task,
): Promise<StateDict> {
  const calibrate = await fitCalibration(
    documents.flatMap(({ queries }) => queries),
    supervised,
    task,
  );
  const [optimiser, random] = [new AdamW(weights, { decay: 0.02 }), seededRandom(1)];
  const steps = Math.min(MAX_STEPS, EPOCHS * documents.length);
  for (const step of range(steps)) {
    await task.advance('Training the map', step, steps);
    const document = pick(documents, random);
    const matches = document.queries.map(({ rerankerScores }) => rerankerScores.map(calibrate));
    optimiser.step(LEARNING_RATE * schedule((step + 1) / steps, WARM_UP), (tensors) =>
      loss(tensors, document, matches),
    );
  }
  const { claims, passages } = optimiser.snapshot();
  return { claims: claims!, passages: passages! };
}

function sidesOf({ queries, passages }: RetrievalDocument): [tf.Tensor2D, tf.Tensor2D] {
  return [matrixOf(queries.map(({ embedding }) => embedding)), matrixOf(passages)];
}

function unit(x: tf.Tensor2D): tf.Tensor2D {
  return normaliseGroups(x, x.shape[1], 'unit', 1e-12);
}

function project(x: tf.Tensor2D, weight: tf.Tensor2D): tf.Tensor2D {
  return tf.matMul(x, weight, false, true);
}

function scoresOf(queries: tf.Tensor2D, passages: tf.Tensor2D): tf.Tensor2D {
  return tf.div(project(queries, passages), COSINE_TEMPERATURE);
}

/** x + W x for each side, on the true pairs, and if `ranked` also on the reranker's order of the near misses. */
export function byTruePairs(ranked: boolean): FitProjection {
  return async (documents, task) => {
    const width = documents[0]!.passages[0]!.length;
    const zeros = (): Parameter => ({ rows: width, values: new Float32Array(width * width) });
    const loss: DocumentLoss = (weights, document, matches) => {
      const [a, b] = sidesOf(document);
      const scores = scoresOf(
        unit(tf.add(a, project(a, weights.claims!))),
        unit(tf.add(b, project(b, weights.passages!))),
      );
      return overRows(scores, (row, gradient, at) => {
        const { positive } = document.queries[at]!;
        return ranked ? cprdLoss(row, positive, matches[at]!, gradient) : softLoss(row, positive, gradient);
      });
    };
    return { parameters: await fit(documents, { claims: zeros(), passages: zeros() }, true, loss, task) };
  };
}

/** The smaller student before any teaching: the embeddings' principal axes, uncentred, so that they keep dot products best. */
export const byPrincipalAxes: FitProjection = async (documents, task) => {
  const embeddings = documents.flatMap(({ queries, passages }) => [
    ...queries.map(({ embedding }) => embedding),
    ...passages,
  ]);
  const dimensions = Math.min(embeddings.length - 1, Math.ceil(embeddings[0]!.length / COMPRESSION));
  const axes = Float32Array.from((await principalAxes(embeddings, dimensions, task)).flatMap((axis) => [...axis]));
  return { parameters: { claims: axes, passages: axes }, dimensions: axes.length / embeddings[0]!.length };
};

export interface Teachers {
  dual: boolean;
  reranker: boolean;
  /** MCAD's integration module, which needs a cross-encoder's vectors. */
  fusion: boolean;
}

/** MCAD's loss on a table of scores [queries x passages], from queries to passages and back. */
function bothDirections(
  { dual, reranker }: Teachers,
  { queries }: RetrievalDocument,
  matches: number[][],
): (scores: tf.Tensor2D) => tf.Scalar {
  const rowLoss = (row: Float32Array, gradient: FloatArray, encoderScores: number[], own: number[]): number => {
    const scored = range(own.length).filter((at) => own[at]! > 0);
    return mcadLoss(row, dual ? softmaxOf(encoderScores) : undefined, reranker ? scored : [], own, gradient);
  };
  // In the paper every item has a partner. Here only the passages that the reranker prefers for some query do.
  const partners = new Set(matches.flatMap((own) => largestIndices(own, 1)));
  return (scores) =>
    tf.add(
      overRows(scores, (row, gradient, query) =>
        rowLoss(row, gradient, queries[query]!.encoderScores, matches[query]!),
      ),
      overRows(
        tf.transpose(scores),
        (row, gradient, passage) =>
          partners.has(passage)
            ? rowLoss(
                row,
                gradient,
                queries.map(({ encoderScores }) => encoderScores[passage]!),
                matches.map((own) => own[passage]!),
              )
            : 0,
        partners.size,
      ),
    );
}

/** The fused teacher against itself, and against each side of the student. Its vectors depend on the pair. */
function fusedTables(
  weights: Tensors,
  document: RetrievalDocument,
  student: [tf.Tensor2D, tf.Tensor2D],
): tf.Tensor2D[] {
  const [count, vectors] = [document.passages.length, document.queries.flatMap(({ pairVectors }) => pairVectors)];
  const scored = vectors.filter((vector) => vector !== undefined);
  const places = vectors.map((vector) => (vector ? scored.indexOf(vector) : -1));
  const [ofQuery, ofPassage] = [
    places.map((_, pair) => Math.floor(pair / count)),
    places.map((_, pair) => pair % count),
  ];
  const [given, summaries] = [sidesOf(document), unit(matrixOf(scored))];
  const [a, b] = [ofQuery, ofPassage].map((rows, side) => ({
    student: embeddingLookup(student[side]!, rows),
    fused: unit(
      tf.add(
        embeddingLookup(project(given[side]!, weights[`dual${side}`]!), rows),
        embeddingLookup(project(summaries, weights[`cross${side}`]!), places),
      ),
    ),
  })) as [Record<'student' | 'fused', tf.Tensor2D>, Record<'student' | 'fused', tf.Tensor2D>];
  const table = (x: tf.Tensor2D, y: tf.Tensor2D): tf.Tensor2D =>
    tf.reshape(tf.div(tf.sum(tf.mul(x, y), 1), COSINE_TEMPERATURE), [-1, count]);
  return [table(a.fused, b.fused), table(a.student, b.fused), table(a.fused, b.student)];
}

/** W x for each side, from the principal axes on. No true pair is read. */
export function byTeachers(teachers: Teachers): FitProjection {
  return async (documents, task) => {
    const { parameters: start, dimensions } = await byPrincipalAxes(documents, task);
    const axes = (): Parameter => ({ rows: dimensions!, values: start.claims!.slice() });
    const pairWidth = teachers.fusion ? documents[0]!.queries[0]!.pairVectors.find(Boolean)?.length : undefined;
    const zeros = (): Parameter => ({ rows: dimensions!, values: new Float32Array(dimensions! * pairWidth!) });
    const weights: Record<string, Parameter> = { claims: axes(), passages: axes() };
    if (pairWidth) Object.assign(weights, { dual0: axes(), dual1: axes(), cross0: zeros(), cross1: zeros() });
    const loss: DocumentLoss = (tensors, document, matches) => {
      const [a, b] = sidesOf(document);
      const student: [tf.Tensor2D, tf.Tensor2D] = [
        unit(project(a, tensors.claims!)),
        unit(project(b, tensors.passages!)),
      ];
      const tables = [scoresOf(...student), ...(pairWidth ? fusedTables(tensors, document, student) : [])];
      return tf.addN(tables.map(bothDirections(teachers, document, matches)));
    };
    return { parameters: await fit(documents, weights, false, loss, task), dimensions };
  };
}
