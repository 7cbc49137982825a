// What a word loses when its passage is taken away, alone and as a second input beside the risk.

import { range, sum } from '../../../src/engine/core/numbers';
import type { AnswerFeatures } from '../../../src/engine/detectors/detector';
import { readPrompt } from '../../../src/engine/detectors/portable/terms';
import { linearScore } from '../../../src/engine/detectors/linear';
import { fitLogistic } from '../../../src/engine/learning/logistic';
import { auroc } from '../../../src/engine/learning/metrics';
import { pairedBootstrap } from '../../../src/engine/learning/paired';
import { FeatureCache } from '../../../src/engine/training/data/feature-cache';
import type { Table } from '../../../src/protocol/markdown';
import { formatDifference } from '../../../src/protocol/spread';
import type { Rig } from '../common';
import { BY_TOKEN, inSets, TWINS, twinScore, type Scored } from './figures';

const FOLDS = 5;

interface Point {
  group: number;
  label: number;
  /** The logit of the risk. */
  risk: number;
  surprisal: number;
  /** How much less likely the words are without the passage, in nats. */
  loss: number;
}

function withoutPassage({ transcript, first }: AnswerFeatures): string {
  return readPrompt(transcript, first).passage.reduceRight(
    (text, { start, end, gap }) => text.slice(0, start) + text.slice(end + gap.length),
    transcript.text.slice(0, transcript.tokens[first]!.start),
  );
}

/** [token] Undefined for an answer whose text does not encode to its own tokens. */
async function logprobsWithout(
  { workspace, task }: Rig,
  path: string,
  features: AnswerFeatures,
): Promise<number[] | undefined> {
  const model = workspace.model(path);
  const { transcript, first, count } = features;
  const answer = model.tokenizer.encode(
    transcript.text.slice(transcript.tokens[first]!.start, transcript.tokens.at(-1)!.end),
  );
  if (answer.length !== count) return undefined;
  return workspace.logprobs(model, model.tokenizer.encode(withoutPassage(features)), answer, task.silent());
}

/** One for a twin, on the words in which it differs; else one for each token. */
function pointsOf(row: Scored, logprobs: Float32Array, without: number[]): Point[] {
  const { group, contrast, labels } = row.example;
  const point = (tokens: number[], risk: number, label: number): Point => ({
    group,
    label,
    risk: Math.log((risk + 1e-6) / (1 - risk + 1e-6)),
    surprisal: -sum(tokens.map((token) => logprobs[token]!)),
    loss: sum(tokens.map((token) => logprobs[token]! - without[token]!)),
  });
  if (row.example.dataset in BY_TOKEN)
    return labels.token.map((label, token) => point([token], row.scores.default!.token![token]!, label));
  return contrast?.length ? [point(contrast, twinScore(row, 'default'), labels.answer[0]!)] : [];
}

/** Each point is scored by a logistic regression that was fitted on the other groups of its own set. */
async function crossValidated({ task }: Rig, points: Point[], inputsOf: (point: Point) => number[]): Promise<number[]> {
  const foldOf = ({ group }: Point): number => Math.abs(group) % FOLDS;
  const rowOf = (point: Point): Float32Array => Float32Array.from(inputsOf(point));
  const weights: Float32Array[] = [];
  for (const fold of range(FOLDS)) {
    const others = points.filter((point) => foldOf(point) !== fold);
    const table = { rows: others.map(rowOf), labels: others.map(({ label }) => label) };
    weights.push(Float32Array.from(await fitLogistic(table, { inverseStrength: 1 }, task)));
  }
  return points.map((point) => linearScore(weights[foldOf(point)]!, rowOf(point)));
}

async function rowOfSet(rig: Rig, title: string, points: Point[]): Promise<string[]> {
  const scores = [
    points.map(({ loss }) => -loss),
    points.map(({ surprisal }) => surprisal),
    await crossValidated(rig, points, ({ surprisal, loss }) => [Math.log1p(surprisal), Math.asinh(loss)]),
    await crossValidated(rig, points, ({ risk }) => [risk]),
    await crossValidated(rig, points, ({ risk, loss }) => [risk, Math.asinh(loss)]),
  ];
  const aurocOn = (own: number[], items: readonly number[]): number =>
    auroc(
      items.map((item) => own[item]!),
      items.map((item) => points[item]!.label),
    );
  const gain = pairedBootstrap(
    points.map(({ group }) => group),
    (items) => aurocOn(scores.at(-1)!, items) - aurocOn(scores.at(-2)!, items),
  );
  return [title, ...scores.map((own) => aurocOn(own, range(points.length)).toFixed(3)), formatDifference(gain, 3)];
}

export async function contextAblation(rig: Rig, model: string, folder: string, all: Scored[]): Promise<Table> {
  const cache = new FeatureCache(folder);
  const table: Table = [['', 'The loss', 'Log-probability', 'Both', 'The risk', 'The risk and the loss', 'Gain']];
  for (const [set, title] of Object.entries({ ...TWINS, ...BY_TOKEN })) {
    const [rows, points] = [inSets(all, set), [] as Point[]];
    for (const [at, row] of rows.entries()) {
      await rig.task.advance(`Reading ${set} without the context`, at, rows.length);
      const [features, key] = [row.example.load(), cache.keyOf(row.example.key, 'without its context')];
      if (!features.words.hasPassage) continue;
      if (!cache.has(key)) await cache.write(key, (await logprobsWithout(rig, model, features)) ?? null);
      const without = cache.read(key) as number[] | null;
      if (without) points.push(...pointsOf(row, features.logprobs, without));
    }
    if (points.length > 0) table.push(await rowOfSet(rig, `${title} (${points.length})`, points));
  }
  return table;
}
