// Distils the reranker's scores into projection heads for the retriever, with cross-validation over whole documents.

import * as tf from '@tensorflow/tfjs-core';
import { cachePath } from '../../../platform/paths';
import { InputError } from '../../../protocol/errors';
import type { Params } from '../../../protocol/messages';
import { sentencesOf } from '../../../protocol/sentences';
import type { FileRequest, Teaching } from '../../../protocol/teaching';
import { dot, largestIndices, mean, range, requireWhole, sigmoid, type FloatArray } from '../../core/numbers';
import type { Task } from '../../core/task';
import type { StateDict } from '../../formats/safetensors';
import {
  applyProjection,
  COSINE_TEMPERATURE,
  PROJECTION_FILES,
  RERANK_TOP_K,
  rerankScores,
} from '../../grounding/evidence';
import type { Workspace } from '../../inference/workspace';
import { AdamW } from '../../learning/adamw';
import { matrixOf, normaliseGroups } from '../../learning/autograd';
import { fitLogistic } from '../../learning/logistic';
import { overRows, softLoss } from '../../learning/losses';
import { matchesAnswer } from '../data/answer-match';
import { readDataset } from '../data/dataset';
import { FeatureCache } from '../data/feature-cache';
import { runArms, teachingOf, type Figures } from '../trials';
import { cprdLoss, mcadLoss } from './retriever-losses';

export const FOLDS = 5;
const STEPS = 30;
const LEARNING_RATE = 3e-4;
const DEFAULT_CLAIMS = 150;

/** One claim against the sentences of its document, which are the data set's passages `first` to `first + count`. */
export interface RetrievalQuery {
  embedding: Float32Array;
  first: number;
  count: number;
  fold: number;
  positive: number;
  /** [passage] */
  encoderScores: number[];
  /** [passage] -Infinity outside the encoder's top k. */
  rerankerScores: number[];
}

export interface RetrievalDataset {
  claims: RetrievalQuery[];
  passages: Float32Array[];
  warnings: string[];
}

/** `matches` is the reranker's probability for each passage. */
export interface Objective {
  /** Whether it may see which passage is the positive. */
  supervised: boolean;
  /** Also score each projected side against the frozen other side, as MCAD's feature loss does. */
  againstFrozen?: boolean;
  loss(scores: Float32Array, claim: RetrievalQuery, matches: number[], gradient: FloatArray): number;
}

export const OBJECTIVES = {
  'True pairs alone': {
    supervised: true,
    loss: (scores, { positive }, _, gradient) => softLoss(scores, positive, gradient),
  },
  CPRD: {
    supervised: true,
    loss: (scores, { positive }, matches, gradient) => cprdLoss(scores, positive, matches, gradient),
  },
  MCAD: {
    supervised: false,
    againstFrozen: true,
    loss: (scores, { encoderScores }, matches, gradient) =>
      mcadLoss(scores, encoderScores, matches, RERANK_TOP_K, gradient),
  },
} satisfies Record<string, Objective>;

/** A claim is a question with its answer, and its positive the one sentence of its context that has the answer. */
export async function buildRetrievalDataset(
  workspace: Workspace,
  request: FileRequest,
  task: Task,
): Promise<RetrievalDataset> {
  const { rows, problems, warnings = [] } = readDataset(request.data, { encoding: request.encoding });
  const limit = requireWhole('The limit', request.limit ?? DEFAULT_CLAIMS, 1);
  const split = (text: string): string[] => sentencesOf(text).map(({ start, end }) => text.slice(start, end));
  const documents = new Map<string, { passages: Set<string>; claims: [claim: string, source: string][] }>();
  for (const row of rows) {
    if (row.kind !== 'question' || !row.context) continue;
    const document = documents.get(row.group) ?? { passages: new Set(), claims: [] };
    const sources = split(row.context).filter(
      (sentence) => (document.passages.add(sentence), matchesAnswer(sentence, row.answers)),
    );
    if (sources.length === 1) document.claims.push([`${row.question} ${row.answers[0]}`, sources[0]!]);
    documents.set(row.group, document);
  }
  const usable = [...documents.values()]
    .filter(({ claims, passages }) => claims.length > 0 && passages.size > 1)
    .slice(0, limit);
  if (usable.length < FOLDS)
    throw new InputError(
      `${request.data} needs questions from at least ${FOLDS} documents, each with a context of which one sentence holds its answer. It has ${usable.length}.`,
    );
  const [model, encoder] = [workspace.model(request.model), workspace.encoder(request.encoder)];
  const [cache, identity] = [new FeatureCache(request.cache ?? cachePath('features')), await model.identity(task)];
  const dataset: RetrievalDataset = { claims: [], passages: [], warnings: [...warnings, ...problems] };
  for (const [index, document] of usable.entries()) {
    const [texts, first] = [[...document.passages], dataset.passages.length];
    const embeddings = await encoder.embed(texts, task);
    dataset.passages.push(...embeddings);
    const count = Math.min(document.claims.length, Math.ceil(limit / usable.length));
    for (const [claim, source] of range(count).map(
      (at) => document.claims[Math.floor((at * document.claims.length) / count)]!,
    )) {
      await task.advance('Asking the model', index, usable.length);
      const embedding = (await encoder.embed([claim], task))[0]!;
      const encoderScores = embeddings.map((other) => dot(embedding, other) / COSINE_TEMPERATURE);
      const shortlist = largestIndices(encoderScores, RERANK_TOP_K).map((at) => texts[at]!);
      const key = cache.keyOf(identity, claim, shortlist);
      if (!cache.has(key))
        await cache.write(key, await rerankScores(workspace, model, claim, shortlist, task.silent()));
      const scored = cache.read(key) as number[];
      const rerankerScores = texts.map((text) => scored[shortlist.indexOf(text)] ?? -Infinity);
      dataset.claims.push({
        embedding,
        first,
        count: texts.length,
        fold: index % FOLDS,
        positive: texts.indexOf(source),
        encoderScores,
        rerankerScores,
      });
    }
  }
  return dataset;
}

/** From reranker scores to match probabilities: Platt scaling if supervised, else the sigmoid of their z-scores. */
export async function fitCalibration(
  claims: readonly RetrievalQuery[],
  supervised: boolean,
  task: Task,
): Promise<(score: number) => number> {
  const points = claims.flatMap(({ rerankerScores, positive }) =>
    rerankerScores.flatMap((score, at) => (score > -Infinity ? { score, label: Number(at === positive) } : [])),
  );
  const centre = mean(points.map(({ score }) => score));
  const scale = 1 / (Math.sqrt(mean(points.map((point) => (point.score - centre) ** 2))) || 1);
  const table = { rows: points.map((point) => Float32Array.of(point.score)), labels: points.map(({ label }) => label) };
  const [slope, intercept] = supervised
    ? await fitLogistic(table, { inverseStrength: 10, balanced: true }, task)
    : [scale, -scale * centre];
  return (value) => (value > -Infinity ? sigmoid(slope! * value + intercept!) : 0);
}

async function fitProjection(
  passages: readonly Float32Array[],
  claims: readonly RetrievalQuery[],
  objective: Objective,
  task: Task,
): Promise<StateDict> {
  const width = passages[0]!.length;
  const calibrate = await fitCalibration(claims, objective.supervised, task);
  const matches = claims.map(({ rerankerScores }) => rerankerScores.map(calibrate));
  const zeros = (): { rows: number; values: Float32Array } => ({
    rows: width,
    values: new Float32Array(width * width),
  });
  const optimiser = new AdamW({ claims: zeros(), passages: zeros() }, { decay: 0.02 });
  for (const step of range(STEPS)) {
    await task.advance('Training the map', step, STEPS);
    optimiser.step(LEARNING_RATE, (weights) => {
      const [a, b] = [matrixOf(claims.map(({ embedding }) => embedding)), matrixOf(passages)];
      const project = (x: tf.Tensor2D, side: string): tf.Tensor2D =>
        normaliseGroups(tf.add(x, tf.matMul(x, weights[side]!, false, true)), width, 'unit', 1e-12);
      const [projectedA, projectedB] = [project(a, 'claims'), project(b, 'passages')];
      const lossOf = (x: tf.Tensor2D, y: tf.Tensor2D): tf.Scalar =>
        overRows(tf.div(tf.matMul(x, y, false, true), COSINE_TEMPERATURE), (scores, gradient, at) => {
          const { first, count } = claims[at]!;
          return objective.loss(
            scores.subarray(first, first + count),
            claims[at]!,
            matches[at]!,
            gradient.subarray(first, first + count),
          );
        });
      return tf.addN([
        lossOf(projectedA, projectedB),
        ...(objective.againstFrozen ? [lossOf(projectedA, b), lossOf(a, projectedB)] : []),
      ]);
    });
  }
  return optimiser.snapshot();
}

/** Without an objective it measures the untrained encoder, and with "reranker" the reranker on the encoder's top k. */
export async function evaluateFold(
  { claims, passages }: RetrievalDataset,
  method: Objective | undefined | 'reranker',
  fold: number,
  task: Task,
): Promise<Figures> {
  const projection =
    typeof method === 'object'
      ? await fitProjection(
          passages,
          claims.filter((claim) => claim.fold !== fold),
          method,
          task,
        )
      : undefined;
  const projected = new Map<Float32Array, Float32Array>();
  const passageAt = (at: number): Float32Array =>
    projected.get(passages[at]!) ??
    projected.set(passages[at]!, applyProjection(passages[at]!, projection?.passages)).get(passages[at]!)!;
  const outcomes = claims
    .filter((claim) => claim.fold === fold)
    .map(({ embedding, first, count, positive, encoderScores, rerankerScores }) => {
      const query = applyProjection(embedding, projection?.claims);
      const scores =
        method === 'reranker'
          ? rerankerScores.map((score, at) => (score > -Infinity ? score : encoderScores[at]! - 1e6))
          : range(count).map((at) => dot(query, passageAt(first + at)));
      const order = largestIndices(scores, count);
      return { rank: order.indexOf(positive) + 1, agrees: order[0] === largestIndices(rerankerScores, 1)[0] };
    });
  return {
    'R@1': mean(outcomes.map(({ rank }) => Number(rank === 1))),
    MRR: mean(outcomes.map(({ rank }) => 1 / rank)),
    'Agrees with the slow scorer': mean(outcomes.map(({ agrees }) => Number(agrees))),
  };
}

export async function teachEvidence(
  workspace: Workspace,
  request: Params<'teachEvidence'>,
  task: Task,
): Promise<Teaching> {
  const dataset = await buildRetrievalDataset(workspace, request, task);
  const { CPRD, MCAD, ...baseline } = OBJECTIVES;
  const recipes = request.recipe === 'cprd' ? { ...baseline, CPRD } : { MCAD };
  const results = await runArms<Objective | undefined | 'reranker'>(
    { Untrained: undefined, 'Slow scorer': 'reranker', ...recipes },
    FOLDS,
    (method, fold) => evaluateFold(dataset, method, fold - 1, task),
  );
  const notes = [`${dataset.claims.length} claims in ${FOLDS} folds of whole documents, which stand for seeds.`];
  if (request.out === undefined && mean(results.at(-1)!.measures.MRR!) <= mean(results[0]!.measures.MRR!)) {
    notes.push('The map is no better than the untrained encoder, so it was not installed.');
  } else {
    const identity = await workspace.model(request.model).identity(task);
    const path = request.out ?? PROJECTION_FILES.installedPath(identity);
    const parameters = await fitProjection(
      dataset.passages,
      dataset.claims,
      request.recipe === 'cprd' ? CPRD : MCAD,
      task,
    );
    await PROJECTION_FILES.write(path, {
      description: { ...identity, encoder: workspace.encoder(request.encoder).name },
      parameters,
    });
    notes.push(`The map is at ${path}.`);
  }
  return teachingOf('the evidence finder', results, { notes, warnings: dataset.warnings });
}
