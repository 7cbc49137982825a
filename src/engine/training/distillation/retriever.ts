// Trains the evidence finder's map on the slow scorer's sheet, and measures it on folds of whole documents.

import * as tf from '@tensorflow/tfjs-core';
import { cachePath } from '../../../platform/paths';
import { InputError } from '../../../protocol/errors';
import type { Params } from '../../../protocol/messages';
import { sentencesOf } from '../../../protocol/sentences';
import type { FileRequest, Teaching } from '../../../protocol/teaching';
import { dot, largestIndices, mean, range, requireWhole, sigmoid, type FloatArray } from '../../core/numbers';
import type { Task } from '../../core/task';
import type { StateDict } from '../../formats/safetensors';
import { CANDIDATES, COSINE_TEMPERATURE, gainsOf, MAP_FILES, mapped } from '../../grounding/evidence';
import type { Workspace } from '../../inference/workspace';
import { AdamW } from '../../learning/adamw';
import { matrixOf, normaliseGroups } from '../../learning/autograd';
import { fitLogistic } from '../../learning/logistic';
import { overRows, softLoss } from '../../learning/losses';
import { readDataset } from '../data/dataset';
import { FeatureCache } from '../data/feature-cache';
import { matchesAnswer } from '../data/labels';
import { runArms, teachingOf, type Figures } from '../trials';
import { cprdLoss, mcadLoss } from './retriever-losses';

export const FOLDS = 5;
const STEPS = 30;
const RATE = 3e-4;
const DEFAULT_CLAIMS = 150;

/** One claim against the sentences of its document, which are `first` to `first + count` of the sheet's. */
export interface Claim {
  vector: Float32Array;
  first: number;
  count: number;
  fold: number;
  positive: number;
  /** [passage] The encoder's scores, and the slow scorer's for its shortlist, else -Infinity. */
  fast: number[];
  gains: number[];
}

export interface Sheet {
  claims: Claim[];
  passages: Float32Array[];
  warnings: string[];
}

/** `matches` is the slow scorer's probability for each passage. */
export interface Objective {
  /** Whether it may see the true passages. */
  paired: boolean;
  /** Also hold each side to the untrained other side, as MCAD's feature loss does. */
  crossed?: boolean;
  loss(scores: Float32Array, claim: Claim, matches: number[], gradient: FloatArray): number;
}

export const OBJECTIVES = {
  'True pairs alone': {
    paired: true,
    loss: (scores, { positive }, _, gradient) => softLoss(scores, positive, gradient),
  },
  CPRD: {
    paired: true,
    loss: (scores, { positive }, matches, gradient) => cprdLoss(scores, positive, matches, gradient),
  },
  MCAD: {
    paired: false,
    crossed: true,
    loss: (scores, { fast }, matches, gradient) => mcadLoss(scores, fast, matches, CANDIDATES, gradient),
  },
} satisfies Record<string, Objective>;

/** A claim is a question with its answer, and its true passage the one sentence of its context that has the answer. */
export async function scoreSheet(workspace: Workspace, request: FileRequest, task: Task): Promise<Sheet> {
  const { rows, problems } = readDataset(request.data, { encoding: request.encoding });
  const limit = requireWhole('The limit', request.limit ?? DEFAULT_CLAIMS, 1);
  const split = (text: string): string[] => sentencesOf(text).map(({ start, end }) => text.slice(start, end));
  const documents = new Map<string, { passages: Set<string>; claims: [claim: string, source: string][] }>();
  for (const row of rows) {
    if (row.kind !== 'question' || !row.context) continue;
    const own = documents.get(row.group) ?? { passages: new Set(), claims: [] };
    const sources = split(row.context).filter(
      (sentence) => (own.passages.add(sentence), matchesAnswer(sentence, row.answers)),
    );
    if (sources.length === 1) own.claims.push([`${row.question} ${row.answers[0]}`, sources[0]!]);
    documents.set(row.group, own);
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
  const sheet: Sheet = { claims: [], passages: [], warnings: problems };
  for (const [place, document] of usable.entries()) {
    const [texts, first] = [[...document.passages], sheet.passages.length];
    const vectors = await encoder.embed(texts, task);
    sheet.passages.push(...vectors);
    const count = Math.min(document.claims.length, Math.ceil(limit / usable.length));
    for (const [claim, source] of range(count).map(
      (at) => document.claims[Math.floor((at * document.claims.length) / count)]!,
    )) {
      await task.advance('Asking the model', place, usable.length);
      const vector = (await encoder.embed([claim], task))[0]!;
      const fast = vectors.map((other) => dot(vector, other) / COSINE_TEMPERATURE);
      const shortlist = largestIndices(fast, CANDIDATES).map((at) => texts[at]!);
      const key = cache.keyOf(identity, claim, shortlist);
      if (!cache.has(key)) await cache.write(key, await gainsOf(workspace, model, claim, shortlist, task.silent()));
      const scored = cache.read(key) as number[];
      const gains = texts.map((text) => scored[shortlist.indexOf(text)] ?? -Infinity);
      sheet.claims.push({
        vector,
        first,
        count: texts.length,
        fold: place % FOLDS,
        positive: texts.indexOf(source),
        fast,
        gains,
      });
    }
  }
  return sheet;
}

/** From gains to probabilities of a match: fitted to the true pairs, or without them by standardising. */
export async function matcherOf(
  claims: readonly Claim[],
  paired: boolean,
  task: Task,
): Promise<(gain: number) => number> {
  const points = claims.flatMap(({ gains, positive }) =>
    gains.flatMap((gain, at) => (gain > -Infinity ? { gain, label: Number(at === positive) } : [])),
  );
  const centre = mean(points.map(({ gain }) => gain));
  const gain = 1 / (Math.sqrt(mean(points.map((point) => (point.gain - centre) ** 2))) || 1);
  const table = { rows: points.map((point) => Float32Array.of(point.gain)), labels: points.map(({ label }) => label) };
  const [slope, intercept] = paired
    ? await fitLogistic(table, { inverseStrength: 10, balanced: true }, task)
    : [gain, -gain * centre];
  return (value) => (value > -Infinity ? sigmoid(slope! * value + intercept!) : 0);
}

async function fitMap(
  passages: readonly Float32Array[],
  claims: readonly Claim[],
  objective: Objective,
  task: Task,
): Promise<StateDict> {
  const width = passages[0]!.length;
  const matcher = await matcherOf(claims, objective.paired, task);
  const matches = claims.map(({ gains }) => gains.map(matcher));
  const zeros = (): { rows: number; values: Float32Array } => ({
    rows: width,
    values: new Float32Array(width * width),
  });
  const optimiser = new AdamW({ claims: zeros(), passages: zeros() }, { decay: 0.02 });
  for (const step of range(STEPS)) {
    await task.advance('Training the map', step, STEPS);
    optimiser.step(RATE, (weights) => {
      const [a, b] = [matrixOf(claims.map(({ vector }) => vector)), matrixOf(passages)];
      const move = (x: tf.Tensor2D, side: string): tf.Tensor2D =>
        normaliseGroups(tf.add(x, tf.matMul(x, weights[side]!, false, true)), width, 'unit', 1e-12);
      const [movedA, movedB] = [move(a, 'claims'), move(b, 'passages')];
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
      return tf.addN([lossOf(movedA, movedB), ...(objective.crossed ? [lossOf(movedA, b), lossOf(a, movedB)] : [])]);
    });
  }
  return optimiser.snapshot();
}

/** An arm without an objective is the untrained encoder, and "slow" is the slow scorer on its shortlist. */
export async function foldFigures(
  { claims, passages }: Sheet,
  arm: Objective | undefined | 'slow',
  fold: number,
  task: Task,
): Promise<Figures> {
  const map =
    typeof arm === 'object'
      ? await fitMap(
          passages,
          claims.filter((claim) => claim.fold !== fold),
          arm,
          task,
        )
      : undefined;
  const moved = new Map<Float32Array, Float32Array>();
  const passageAt = (at: number): Float32Array =>
    moved.get(passages[at]!) ?? moved.set(passages[at]!, mapped(passages[at]!, map?.passages)).get(passages[at]!)!;
  const outcomes = claims
    .filter((claim) => claim.fold === fold)
    .map(({ vector, first, count, positive, fast, gains }) => {
      const own = mapped(vector, map?.claims);
      const scores =
        arm === 'slow'
          ? gains.map((gain, at) => (gain > -Infinity ? gain : fast[at]! - 1e6))
          : range(count).map((at) => dot(own, passageAt(first + at)));
      const order = largestIndices(scores, count);
      return { rank: order.indexOf(positive) + 1, agrees: order[0] === largestIndices(gains, 1)[0] };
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
  const sheet = await scoreSheet(workspace, request, task);
  const { CPRD, MCAD, ...baseline } = OBJECTIVES;
  const recipes = request.recipe === 'cprd' ? { ...baseline, CPRD } : { MCAD };
  const arms = await runArms<Objective | undefined | 'slow'>(
    { Untrained: undefined, 'Slow scorer': 'slow', ...recipes },
    FOLDS,
    (arm, fold) => foldFigures(sheet, arm, fold - 1, task),
  );
  const notes = [`${sheet.claims.length} claims in ${FOLDS} folds of whole documents, which stand for seeds.`];
  if (request.out === undefined && mean(arms.at(-1)!.measures.MRR!) <= mean(arms[0]!.measures.MRR!)) {
    notes.push('The map is no better than the untrained encoder, so it was not installed.');
  } else {
    const identity = await workspace.model(request.model).identity(task);
    const path = request.out ?? MAP_FILES.installedPath(identity);
    const parameters = await fitMap(sheet.passages, sheet.claims, request.recipe === 'cprd' ? CPRD : MCAD, task);
    await MAP_FILES.write(path, {
      description: { ...identity, encoder: workspace.encoder(request.encoder).name },
      parameters,
    });
    notes.push(`The map is at ${path}.`);
  }
  return teachingOf('the evidence finder', arms, { notes, warnings: sheet.warnings });
}
