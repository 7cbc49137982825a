// Questions against the sentences of their documents, with a dual encoder's scores and a reranker's.

import { cachePath } from '../../../platform/paths';
import { InputError } from '../../../protocol/errors';
import type { Params } from '../../../protocol/messages';
import { sentencesOf } from '../../../protocol/sentences';
import { dot, largestIndices, mean, range, requireWhole, sigmoid } from '../../core/numbers';
import type { Task } from '../../core/task';
import { COSINE_TEMPERATURE, crossEncode, RERANK_TOP_K, rerankScores } from '../../grounding/evidence';
import type { Workspace } from '../../inference/workspace';
import { fitLogistic } from '../../learning/logistic';
import { checkpointStamp } from '../../model/checkpoint';
import { matchesAnswer } from '../data/answer-match';
import { readDataset } from '../data/dataset';
import { FeatureCache } from '../data/feature-cache';

export const FOLDS = 5;
const DEFAULT_QUERIES = { model: 150, crossEncoder: 500 };

export interface RetrievalQuery {
  embedding: Float32Array;
  positive: number;
  /** [passage] */
  encoderScores: number[];
  /** [passage] -Infinity outside the encoder's top k. */
  rerankerScores: number[];
  /** [passage] A cross-encoder's vector for each pair that it scored. */
  pairVectors: (Float32Array | undefined)[];
}

export interface RetrievalDocument {
  passages: Float32Array[];
  queries: RetrievalQuery[];
}

export interface RetrievalDataset {
  documents: RetrievalDocument[];
  warnings: string[];
}

type Scored = { score: number; vector?: Float32Array }[];

/**
 * A query's positive is the one sentence of its context that has the answer. The query is the question alone: with the
 * answer in it, matching words is enough.
 */
export async function buildRetrievalDataset(
  workspace: Workspace,
  request: Omit<Params<'teachEvidence'>, 'recipe'>,
  task: Task,
): Promise<RetrievalDataset> {
  const { rows, problems, warnings = [] } = readDataset(request.data, { encoding: request.encoding });
  const reranker = request.reranker === undefined ? undefined : workspace.encoder(request.reranker);
  const limit = requireWhole('The limit', request.limit ?? DEFAULT_QUERIES[reranker ? 'crossEncoder' : 'model'], 1);
  const split = (text: string): string[] => sentencesOf(text).map(({ start, end }) => text.slice(start, end));
  const groups = new Map<string, { passages: Set<string>; queries: [query: string, source: string][] }>();
  for (const row of rows) {
    if (row.kind !== 'question' || !row.context) continue;
    const group = groups.get(row.group) ?? { passages: new Set(), queries: [] };
    const sources = split(row.context).filter(
      (sentence) => (group.passages.add(sentence), matchesAnswer(sentence, row.answers)),
    );
    if (sources.length === 1) group.queries.push([row.question, sources[0]!]);
    groups.set(row.group, group);
  }
  const usable = [...groups.values()]
    .filter(({ queries, passages }) => queries.length > 0 && passages.size > 1)
    .slice(0, limit);
  if (usable.length < FOLDS)
    throw new InputError(
      `${request.data} needs questions from at least ${FOLDS} documents, each with a context of which one sentence holds its answer. It has ${usable.length}.`,
    );
  const [model, encoder] = [workspace.model(request.model), workspace.encoder(request.encoder)];
  const cache = new FeatureCache(request.cache ?? cachePath('features'));
  const teacher = reranker ? checkpointStamp(reranker.folder) : await model.identity(task);
  const score = async (query: string, shortlist: string[]): Promise<Scored> =>
    reranker
      ? (await crossEncode(reranker, query, shortlist, task)).map(({ logits, pooled }) => ({
          score: logits[0]!,
          vector: pooled,
        }))
      : (await rerankScores(workspace, model, query, shortlist, task.silent())).map((gain) => ({ score: gain }));
  const documents: RetrievalDocument[] = [];
  for (const group of usable) {
    const texts = [...group.passages];
    const count = Math.min(group.queries.length, Math.ceil(limit / usable.length));
    const chosen = range(count).map((at) => group.queries[Math.floor((at * group.queries.length) / count)]!);
    const key = cache.keyOf('document', teacher, checkpointStamp(encoder.folder), texts, chosen);
    if (!cache.has(key)) {
      const document: RetrievalDocument = { passages: await encoder.embed(texts, task), queries: [] };
      const embeddings = await encoder.embed(
        chosen.map(([query]) => query),
        task,
      );
      for (const [at, [query, source]] of chosen.entries()) {
        await task.advance('Asking the teacher', documents.length, usable.length);
        const encoderScores = document.passages.map((other) => dot(embeddings[at]!, other) / COSINE_TEMPERATURE);
        const shortlist = largestIndices(encoderScores, RERANK_TOP_K);
        const scored = await score(
          query,
          shortlist.map((passage) => texts[passage]!),
        );
        const byPassage = texts.map((_, passage) => scored[shortlist.indexOf(passage)]);
        document.queries.push({
          embedding: embeddings[at]!,
          positive: texts.indexOf(source),
          encoderScores,
          rerankerScores: byPassage.map((own) => own?.score ?? -Infinity),
          pairVectors: byPassage.map((own) => own?.vector),
        });
      }
      await cache.write(key, document);
    }
    documents.push(cache.read(key) as RetrievalDocument);
  }
  return { documents, warnings: [...warnings, ...problems] };
}

/**
 * From reranker scores to match probabilities: Platt scaling if supervised. Else a cross-encoder's logits are taken as they
 * are, and a language model's gains as z-scores.
 */
export async function fitCalibration(
  queries: readonly RetrievalQuery[],
  supervised: boolean,
  task: Task,
): Promise<(score: number) => number> {
  if (!supervised && queries[0]!.pairVectors.some(Boolean)) return sigmoid;
  const points = queries.flatMap(({ rerankerScores, positive }) =>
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
