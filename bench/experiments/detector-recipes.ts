// Each detector recipe against its plain rivals, on few rows, and a judge's logits recovered from its votes.

import { mean, range, softmaxOf, sum } from '../../src/engine/core/numbers';
import { seededRandom, seedOf, shuffled } from '../../src/engine/core/random';
import type { Recipe } from '../../src/engine/detectors/charm/fit';
import { chooseDetector } from '../../src/engine/detectors/detector-file';
import { scoreAnswer } from '../../src/engine/detectors/risk';
import { logitsAt } from '../../src/engine/inference/logits';
import { auroc } from '../../src/engine/learning/metrics';
import { readDataset, type QuestionRow } from '../../src/engine/training/data/dataset';
import type { Data } from '../../src/engine/training/data/examples';
import { tokenLabelsFor } from '../../src/engine/training/data/labels';
import {
  byOverlap,
  collectVotes,
  judgedBy,
  runTrial,
  softLabels,
  withVerdicts,
  type Parts,
} from '../../src/engine/training/detector/distil';
import { MUTUAL, peer } from '../../src/engine/training/detector/peer';
import { dps, labelOf, specialists, withTargets } from '../../src/engine/training/detector/recipes';
import { split } from '../../src/engine/training/detector/train';
import { logitsFromVotes, reworded, REWORDINGS } from '../../src/engine/training/detector/verdicts';
import { readingOf } from '../../src/engine/training/distillation/teacher-logits';
import { runArms, teachingOf } from '../../src/engine/training/trials';
import { DEFAULT_SEEDS } from '../../src/protocol/teaching';
import { examplesOf, formatAuroc, printTable, type Experiment, type Rig } from './common';
import { printResults } from './results';

const TRAINING_ROWS = 240;
const FLIPPED_SHARE = 0.15;

type Arms = Record<string, () => Recipe | undefined>;

async function partsOf(rig: Rig, path: string, limit: number, train: number): Promise<[Data, Parts]> {
  const most = { train, validation: train / 3, test: limit };
  const { data, examples } = await examplesOf(rig, path, limit, most);
  return [data, split(examples)];
}

async function compare(
  { task }: Rig,
  title: string,
  data: Data,
  parts: Parts,
  arms: Arms,
  flipped?: number[],
): Promise<void> {
  const results = await runArms(arms, DEFAULT_SEEDS, async (make, seed, name) => {
    const { figures, doubts } = await runTrial(data, parts, make, name, seed, task);
    return { ...figures, 'Finds the flips': doubts && flipped ? auroc(doubts, flipped) : NaN };
  });
  printResults(teachingOf(title, results));
}

async function recipes(rig: Rig, path: string): Promise<void> {
  const [data, parts] = await partsOf(rig, path, 1600, TRAINING_ROWS);
  const { set } = chooseDetector(data.identity, undefined);
  const shipped = (part: Parts['test']): string =>
    formatAuroc(
      part.map((example) => scoreAnswer(example.load(), set).default!.answer![0]!),
      part.map(labelOf),
    );
  printTable('The shipped detector on the same rows', [
    ['Validation AUROC', 'AUROC'],
    [shipped(parts.validation), shipped(parts.test)],
  ]);
  const noisy: Arms = {
    Plain: () => undefined,
    'Label smoothing': () => withTargets((example) => 0.05 + 0.9 * labelOf(example)),
    DPS: () => dps(),
  };
  await compare(rig, 'with the labels as they are', data, parts, {
    ...noisy,
    'Ordinary ensemble': () => specialists(1),
    Specialists: () => specialists(),
    'Specialists, sign as printed': () => specialists(0.3, -1),
    'Own contrastive term alone': () => peer({ ...MUTUAL, across: 0, soft: 0, logits: 0 }),
    'Mutual logits alone': () => peer({ within: 0, across: 0, soft: 0, logits: 1 }),
    'Mutual contrastive learning': () => peer(),
  });
  const flipped = shuffled(
    range(TRAINING_ROWS).map((at) => Number(at < FLIPPED_SHARE * TRAINING_ROWS)),
    seededRandom(1),
  );
  const train = parts.train.map((example, at) => {
    const label = Math.abs(labelOf(example) - flipped[at]!);
    return { ...example, labels: { answer: [label], token: tokenLabelsFor(example.load(), label) } };
  });
  await compare(rig, 'with 15% of the training labels flipped', data, { ...parts, train }, noisy, flipped);
}

async function judged(rig: Rig, path: string): Promise<void> {
  const [data, parts] = await partsOf(rig, path, 640, TRAINING_ROWS / 2);
  const [votes, soft] = [
    await collectVotes(data, [...parts.train, ...parts.validation], byOverlap, 'overlap', rig.task),
    softLabels(),
  ];
  const from = (target: (own: { verdict: number; votes: number }) => number) => () =>
    judgedBy((example) => target(votes.get(example)!));
  await compare(
    rig,
    'from a word-overlap rule',
    data,
    { ...parts, validation: withVerdicts(parts.validation, votes) },
    {
      Verdicts: from(({ verdict }) => verdict),
      'Smoothed verdicts': from(({ verdict }) => 0.05 + 0.9 * verdict),
      'Vote shares': from((own) => own.votes / REWORDINGS),
      'Logits from votes': from((own) => soft[own.votes]!),
    },
  );
}

/** Four-choice questions, whose choices are single tokens. The model's real probabilities are the truth. */
async function votes({ workspace, model: path, task }: Rig, file: string): Promise<void> {
  const model = workspace.model(path);
  const { tokenizer } = model;
  const network = await model.load(task);
  const rows = (readDataset(file).rows as QuestionRow[]).filter(
    ({ answers }) => tokenizer.encode(` ${answers[0]}`).length === 1,
  );
  const cases: { real: number[]; counts: number[]; verdict: number }[] = [];
  for (const { question, answers } of rows.slice(0, 50)) {
    await task.advance('Asking', cases.length, 50);
    const random = seededRandom(seedOf(question));
    const alike = rows.filter((other) => other.question.slice(0, 13) === question.slice(0, 13));
    const choices = [
      ...new Set([answers[0], ...[...shuffled(alike, random), ...rows].map((other) => other.answers[0])]),
    ].slice(0, 4);
    const ask = async (text: string): Promise<number[]> => {
      const ids = tokenizer.encode(`Question: ${text}\nAnswer:`);
      const [logits] = logitsAt(await readingOf(network, ids, task.silent()), ids.length - 1, ids.length);
      return softmaxOf(choices.map((choice) => logits![tokenizer.encode(` ${choice}`)[0]!]!));
    };
    const best = (shares: number[]): number => shares.indexOf(Math.max(...shares));
    const [real, counts] = [await ask(question), [0, 0, 0, 0]];
    for (let vote = 0; vote < REWORDINGS; vote++) counts[best(await ask(reworded(question, random)))]!++;
    cases.push({ real, counts, verdict: best(real) });
  }
  const [fitting, measured] = [cases.slice(0, 25), cases.slice(25)];
  const errorOf = (some: typeof cases, guess: (own: (typeof cases)[number]) => number[]): number =>
    mean(some.map((own) => sum(guess(own).map((share, at) => (share - own.real[at]!) ** 2))));
  const recovered =
    (sigma: number) =>
    ({ counts }: (typeof cases)[number]) =>
      softmaxOf(logitsFromVotes(counts), 1 / sigma);
  const [sigma] = [0.25, 0.5, 0.75, 1, 1.5, 2, 4].sort(
    (a, b) => errorOf(fitting, recovered(a)) - errorOf(fitting, recovered(b)),
  );
  const errors = {
    Verdict: errorOf(measured, ({ verdict }) => range(4).map((at) => Number(at === verdict))),
    Smoothed: errorOf(measured, ({ verdict }) => range(4).map((at) => 0.025 + 0.9 * Number(at === verdict))),
    'Vote shares': errorOf(measured, ({ counts }) => counts.map((count) => count / REWORDINGS)),
    [`Logits from votes, sigma ${sigma}`]: errorOf(measured, recovered(sigma!)),
  };
  printTable('Squared error to the real probabilities', [
    ['Target', 'Error'],
    ...Object.entries(errors).map(([name, error]) => [name, error.toFixed(3)]),
  ]);
}

export const DETECTOR_EXPERIMENTS: Record<string, Experiment> = {
  recipes: { files: ['PARAREL'], run: recipes },
  judged: { files: ['NATURAL-QUESTIONS'], run: judged },
  votes: { files: ['PARAREL'], run: votes },
};
