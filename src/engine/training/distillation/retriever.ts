// Distils a reranker into a map for the retriever, with cross-validation over whole documents.

import type { Params } from '../../../protocol/messages';
import type { MethodResult, Teaching } from '../../../protocol/teaching';
import { dot, largestIndices, range } from '../../core/numbers';
import type { Task } from '../../core/task';
import { applyProjection, PROJECTION_FILES } from '../../grounding/evidence';
import type { Workspace } from '../../inference/workspace';
import { runArms, teachingOf, type Figures } from '../trials';
import { buildRetrievalDataset, FOLDS, type RetrievalDocument } from './retrieval-data';
import { byPrincipalAxes, byTeachers, byTruePairs, type FitProjection } from './retriever-fit';

/** The reranker orders the encoder's top k. */
export type Ranker = 'encoder' | 'reranker' | FitProjection;

/** The last of each is the recipe itself, and the one before is its baseline. */
export const RANKERS = {
  cprd: { 'True pairs alone': byTruePairs(false), CPRD: byTruePairs(true) },
  mcad: {
    'Principal axes': byPrincipalAxes,
    'Dual encoder alone': byTeachers({ dual: true, reranker: false, fusion: false }),
    MCAD: byTeachers({ dual: true, reranker: true, fusion: true }),
  },
};

/** Each document is ranked by a map that was trained on the other folds. */
async function crossValidate(documents: readonly RetrievalDocument[], ranker: Ranker, task: Task): Promise<Figures> {
  const projections = [];
  for (const fold of typeof ranker === 'function' ? range(FOLDS) : [])
    projections.push(
      await (ranker as FitProjection)(
        documents.filter((_, at) => at % FOLDS !== fold),
        task,
      ),
    );
  const outcomes = [];
  for (const [at, { queries, passages }] of documents.entries()) {
    await task.yieldOrCancel();
    const { parameters, dimensions } = projections[at % FOLDS] ?? {};
    const projected = passages.map((passage) => applyProjection(passage, parameters?.passages, dimensions));
    for (const { embedding, positive, encoderScores, rerankerScores } of queries) {
      const query = applyProjection(embedding, parameters?.claims, dimensions);
      const scores =
        ranker === 'reranker'
          ? rerankerScores.map((score, passage) => (score > -Infinity ? score : encoderScores[passage]! - 1e6))
          : projected.map((passage) => dot(query, passage));
      const order = largestIndices(scores, passages.length);
      outcomes.push({ rank: order.indexOf(positive) + 1, agrees: order[0] === largestIndices(rerankerScores, 1)[0] });
    }
  }
  return {
    'R@1': outcomes.map(({ rank }) => Number(rank === 1)),
    MRR: outcomes.map(({ rank }) => 1 / rank),
    'Agrees with the teacher': outcomes.map(({ agrees }) => Number(agrees)),
  };
}

export function compareRankers(
  documents: readonly RetrievalDocument[],
  rankers: Record<string, Ranker>,
  baselines: Record<string, string>,
  task: Task,
): Promise<MethodResult[]> {
  const groups = documents.flatMap(({ queries }, at) => queries.map(() => at));
  return runArms(rankers, 1, (ranker) => crossValidate(documents, ranker, task), { groups, baselines });
}

export async function teachEvidence(
  workspace: Workspace,
  request: Params<'teachEvidence'>,
  task: Task,
): Promise<Teaching> {
  const { documents, warnings } = await buildRetrievalDataset(workspace, request, task);
  const rankers = RANKERS[request.recipe];
  const [[baseline], [name, fit]] = Object.entries(rankers).slice(-2) as [
    [string, FitProjection],
    [string, FitProjection],
  ];
  const results = await compareRankers(
    documents,
    { Untrained: 'encoder', [request.reranker === undefined ? 'Slow scorer' : 'Reranker']: 'reranker', ...rankers },
    { [name]: baseline },
    task,
  );
  const notes = [
    `${documents.flatMap(({ queries }) => queries).length} questions in ${FOLDS} folds of whole documents.`,
  ];
  if (request.out === undefined && results.at(-1)!.measures.MRR![0]! <= results[0]!.measures.MRR![0]!) {
    notes.push('The map is no better than the untrained encoder, so it was not installed.');
  } else {
    const identity = await workspace.model(request.model).identity(task);
    const path = request.out ?? PROJECTION_FILES.installedPath(identity);
    const { parameters, dimensions } = await fit(documents, task);
    const description = { ...identity, encoder: workspace.encoder(request.encoder).name, dimensions };
    await PROJECTION_FILES.write(path, { description, parameters });
    notes.push(`The map is at ${path}.`);
  }
  return teachingOf('the evidence finder', results, { notes, warnings });
}
