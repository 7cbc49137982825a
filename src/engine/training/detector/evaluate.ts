import type { DetectorResult, DetectorResults, EvaluateRequest, Evaluation } from '../../../protocol/detectors';
import { plural } from '../../../protocol/format';
import { rounded } from '../../core/numbers';
import type { Task } from '../../core/task';
import type { Level } from '../../detectors/detector';
import { chooseDetector } from '../../detectors/detector-file';
import { DEFAULT, FALLBACK, LABELS, type AllScores, type DetectorSet } from '../../detectors/detector-set';
import { scoreAnswer } from '../../detectors/risk';
import type { Workspace } from '../../inference/workspace';
import { measure } from '../../learning/metrics';
import { labelExamples, openData, splitOf, type Labelled } from '../data/examples';

interface Judged {
  example: Labelled;
  scores: AllScores;
}

export async function evaluateDetector(
  workspace: Workspace,
  request: EvaluateRequest,
  task: Task,
): Promise<Evaluation> {
  const data = await openData(workspace, request, task);
  const { set, warnings } = chooseDetector(data.identity, request.detector);
  if (request.heldOut)
    for (const dataset of data.datasets) dataset.rows = dataset.rows.filter((row) => splitOf(row) === 'test');
  const { examples, problems } = await labelExamples(data, task);
  const seenGroups = new Set(set?.seenGroups);
  const seen = examples.filter(({ group }) => seenGroups.has(group)).length;
  if (seen > 0)
    warnings.push(
      `${plural(seen, 'row')} of ${examples.length} share a group with the detector's training data, which flatters it. --held-out leaves them out.`,
    );
  if (!set)
    warnings.push(`${data.model.info.name} has no trained detector, so only training-free signals were measured.`);
  return evaluate(examples, set, data.model.info.name, [...warnings, ...problems], task);
}

export async function evaluate(
  examples: readonly Labelled[],
  set: DetectorSet | undefined,
  model: string,
  warnings: string[],
  task: Task,
): Promise<Evaluation> {
  const judged: Judged[] = [];
  for (const example of examples) {
    await task.advance('Scoring', judged.length, examples.length);
    judged.push({ example, scores: scoreAnswer(example.load(), set) });
  }
  const names = [...new Set(examples.map(({ dataset }) => dataset))];
  const datasets: Evaluation['datasets'] = [];
  for (const name of names) {
    await task.advance('Resampling', datasets.length, names.length);
    const own = judged.filter(({ example }) => example.dataset === name);
    datasets.push({ name, rows: own.length, detectors: await resultsOf(own, set !== undefined, task) });
  }
  return {
    format: 'headlight.evaluation',
    version: 1,
    model,
    defaults: set?.description.defaults ?? { answer: FALLBACK.detector.name, token: FALLBACK.detector.name },
    detectors: datasets.length === 1 ? datasets[0]!.detectors : await resultsOf(judged, set !== undefined, task),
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

async function resultsOf(judged: readonly Judged[], calibrated: boolean, task: Task): Promise<DetectorResults> {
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
      return measure(points, calibrated);
    };
    const [answer, token] = [at('answer'), at('token')];
    results[name] = {
      label: LABELS[name]!,
      answerAuroc: answer?.auroc.value ?? null,
      tokenAuroc: token?.auroc.value ?? null,
      answer,
      token,
    };
  }
  return results;
}
