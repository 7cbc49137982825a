import type { DetectorResult, DetectorResults, EvaluateRequest, Evaluation } from '../../../protocol/detectors';
import { plural } from '../../../protocol/format';
import { largest, mean, rounded } from '../../core/numbers';
import type { Task } from '../../core/task';
import type { Level } from '../../detectors/detector';
import { chooseDetector, isDetectorSet, type Scorer } from '../../detectors/detector-file';
import {
  DEFAULT,
  LABELS,
  PORTABLE,
  rawScores,
  scoreWithPortable,
  SIGNALS,
  type AllScores,
} from '../../detectors/detector-set';
import { shippedPortableDetector } from '../../detectors/portable/file';
import type { Quality } from '../../../protocol/report';
import { MARKED_RISK } from '../../../protocol/verdicts';
import { defaultsOf, scoreAnswer } from '../../detectors/risk';
import type { Workspace } from '../../inference/workspace';
import { measure } from '../../learning/metrics';
import { labelExamples, openDetectorData, splitOf, type Labelled } from '../data/examples';

/** Fewer are likely to be rows that look like twins by chance. */
const LEAST_TWINS = 6;

interface Judged {
  example: Labelled;
  scores: AllScores;
}

export async function evaluateDetector(
  workspace: Workspace,
  request: EvaluateRequest,
  task: Task,
): Promise<Evaluation> {
  const data = await openDetectorData(workspace, request, task);
  const { set, scorer, warnings } = chooseDetector(data.identity, request.detector);
  if (request.heldOut)
    for (const dataset of data.datasets) dataset.rows = dataset.rows.filter((row) => splitOf(row) === 'test');
  const { examples, problems } = await labelExamples(data, task);
  const seenGroups = new Set(set?.seenGroups);
  const seen = examples.filter(({ group }) => seenGroups.has(group)).length;
  if (seen > 0)
    warnings.push(
      `${plural(seen, 'row')} of ${examples.length} share a group with the detector's training data, which flatters it. --held-out leaves them out.`,
    );
  if (!set) warnings.push(`${data.model.info.name} has no detector of its own, so the portable one was measured.`);
  return evaluate(examples, scorer, data.model.info.name, [...warnings, ...problems], task);
}

export async function evaluate(
  examples: readonly Labelled[],
  scorer: Scorer,
  model: string,
  warnings: string[],
  task: Task,
): Promise<Evaluation> {
  const judged: Judged[] = [];
  for (const example of examples) {
    await task.advance('Scoring', judged.length, examples.length);
    const features = example.load();
    // Beside a model's own detectors stands the portable one, and beside that the training-free signals.
    const baselines = isDetectorSet(scorer)
      ? { [PORTABLE]: scoreWithPortable(shippedPortableDetector(), features)[PORTABLE]! }
      : rawScores(features, SIGNALS);
    judged.push({ example, scores: { ...scoreAnswer(features, scorer), ...baselines } });
  }
  const isCalibrated = (name: string): boolean =>
    isDetectorSet(scorer) || (scorer !== undefined && [DEFAULT, PORTABLE].includes(name));
  const names = [...new Set(examples.map(({ dataset }) => dataset))];
  const datasets: Evaluation['datasets'] = [];
  for (const name of names) {
    await task.advance('Resampling', datasets.length, names.length);
    const own = judged.filter(({ example }) => example.dataset === name);
    datasets.push({ name, rows: own.length, detectors: await resultsOf(own, isCalibrated, task) });
  }
  return {
    format: 'headlight.evaluation',
    version: 1,
    model,
    defaults: defaultsOf(scorer),
    detectors: datasets.length === 1 ? datasets[0]!.detectors : await resultsOf(judged, isCalibrated, task),
    datasets,
    rows: judged.map(({ example: { id, dataset, labels, response }, scores }) => ({
      id,
      dataset,
      label: labels.answer[0]!,
      response,
      scores: Object.fromEntries(
        Object.entries(scores).flatMap(([name, { answer }]) => (answer ? [[name, rounded(answer[0]!, 9)]] : [])),
      ),
    })),
    warnings,
  };
}

async function resultsOf(
  judged: readonly Judged[],
  isCalibrated: (name: string) => boolean,
  task: Task,
): Promise<DetectorResults> {
  const groups = new Map(
    [...new Set(judged.map(({ example }) => example.group))].map((group, index) => [group, index]),
  );
  const results: DetectorResults = {};
  for (const name of Object.keys(judged[0]?.scores ?? { [DEFAULT]: {} })) {
    await task.yieldOrCancel();
    const at = (level: Level): DetectorResult['answer'] => {
      const points = judged.flatMap(({ example, scores }) =>
        (scores[name]![level] ?? []).map((score, index) => ({
          score,
          label: example.labels[level][index]!,
          group: groups.get(example.group)!,
        })),
      );
      return measure(points, isCalibrated(name));
    };
    const [answer, token] = [at('answer'), at('token')];
    results[name] = {
      label: LABELS[name]!,
      answerAuroc: answer?.auroc.value ?? null,
      tokenAuroc: token?.auroc.value ?? null,
      answer,
      token,
      ...marksOf(judged, name, isCalibrated(name), groups),
    };
  }
  return results;
}

/** What a reader of the tinted text meets: whether twins are told apart, and how many right answers are marked. */
function marksOf(
  judged: readonly Judged[],
  name: string,
  isCalibrated: boolean,
  groups: Map<number, number>,
): Pick<DetectorResult, 'twins' | 'falseAlarms'> {
  const scored = judged.filter(({ scores }) => scores[name]!.token);
  const markedShare = (risks: number[]): number => rounded(mean(risks.map((risk) => Number(risk >= MARKED_RISK))), 3);
  const points = scored.flatMap(({ example: { contrast, labels, group }, scores }) =>
    contrast?.length
      ? {
          score: largest(contrast.map((token) => scores[name]!.token![token]!)),
          label: labels.answer[0]!,
          group: groups.get(group)!,
        }
      : [],
  );
  const auroc = points.length >= LEAST_TWINS ? measure(points, false)?.auroc : undefined;
  const caught = isCalibrated && auroc ? markedShare(points.flatMap(({ score, label }) => (label ? score : []))) : null;
  const right = scored.flatMap(({ example, scores }) =>
    example.labels.answer[0] ? [] : largest([...scores[name]!.token!, ...(scores[name]!.answer ?? [])]),
  );
  return {
    ...(auroc && { twins: { count: points.length, auroc, caught } }),
    ...(isCalibrated && right.length > 0 && { falseAlarms: markedShare(right) }),
  };
}

/** One detector's figures, as a file keeps them. Only data with marked spans has a figure by token. */
export function qualityOf({ datasets }: Evaluation, examples: readonly Labelled[], name: string): Quality[] {
  return datasets.map(({ name: dataset, rows, detectors }) => {
    const hasSpans = examples.every(
      ({ dataset: own, row }) => own !== dataset || (row.kind === 'response' && row.spans),
    );
    const { answerAuroc, tokenAuroc } = detectors[name]!;
    return {
      dataset,
      rows,
      answerAuroc: answerAuroc && rounded(answerAuroc, 3),
      tokenAuroc: hasSpans ? tokenAuroc && rounded(tokenAuroc, 3) : null,
    };
  });
}
