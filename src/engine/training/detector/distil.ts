// Trains CHARM with own row by a recipe and plainly, with the same seeds, and says which to keep.

import * as tf from '@tensorflow/tfjs-core';
import type { TrainRequest } from '../../../protocol/detectors';
import { formatCount, showControls } from '../../../protocol/format';
import type { TitledTable } from '../../../protocol/markdown';
import { DEFAULT_SEEDS, type Teaching } from '../../../protocol/teaching';
import { textOfRole } from '../../../protocol/tokens';
import { chunks, mean, range, sigmoid, softmaxOf, sum } from '../../core/numbers';
import { seededRandom, seedOf } from '../../core/random';
import type { Task } from '../../core/task';
import { OWN_ROW_LEVELS, OWN_ROW_VARIANT } from '../../detectors/charm';
import { fitCharm, type Recipe } from '../../detectors/charm/fit';
import { layerShapes, scoreAnswers } from '../../detectors/charm/network';
import { prefixed, type AnswerFeatures, type Example, type Parameters } from '../../detectors/detector';
import { Completer } from '../../inference/completions';
import { layersFrom } from '../../learning/layers';
import { fitLogistic, logLoss } from '../../learning/logistic';
import { measure } from '../../learning/metrics';
import { aurocByItem } from '../../learning/paired';
import { splitWords } from '../../text/words';
import type { Data, Labelled, Split } from '../data/examples';
import { tokenLabelsFor } from '../data/labels';
import { runArms, teachingOf, type Figures } from '../trials';
import { peer, peerShapes, runPeer } from './peer';
import { dps, labelOf, specialists, withTargets } from './recipes';
import { logitsFromVotes, reworded, REWORDINGS } from './verdicts';

const SUSPECTS = 25;
const SUPPORTED_SHARE = 0.8;
const VALIDATION = 'Validation AUROC';

export type Parts = Record<Split, Labelled[]>;

export interface Trial {
  parameters: Parameters;
  figures: Figures;
  /** [training answer] How far DPS has moved from its label. */
  doubts: number[] | undefined;
}

/** `key` must tell this recipe from any other. A trial that is in the cache is not run again. */
export async function runTrial(
  { cache }: Data,
  parts: Parts,
  make: () => Recipe | undefined,
  key: unknown,
  seed: number,
  task: Task,
): Promise<Trial> {
  const name = cache.keyOf(
    Object.values(parts).map((part) => part.map((own) => [own.key, own.labels])),
    key,
    seed,
    'figures by row',
  );
  if (!cache.has(name)) {
    const recipe = make();
    const training = { ...parts, task, advance: (share: number) => task.advance(`Teaching, seed ${seed}`, share, 1) };
    const parameters = await fitCharm(OWN_ROW_VARIANT, OWN_ROW_LEVELS, training, seed, recipe);
    const beliefs = recipe && 'beliefs' in recipe ? (recipe as ReturnType<typeof dps>).beliefs : undefined;
    const doubts = beliefs && parts.train.map((example) => Math.abs(beliefs.get(example)!.target - labelOf(example)));
    await cache.write(name, { parameters, doubts, figures: await figuresOf(parameters, parts, task) } satisfies Trial);
  }
  return cache.read(name) as Trial;
}

/** AUROCs are means over the data sets, since pooling them would reward telling the sets apart. */
async function figuresOf(parameters: Parameters, { validation, test }: Parts, task: Task): Promise<Figures> {
  const logitsOf = async (part: Labelled[], score: (some: AnswerFeatures[]) => number[]): Promise<number[]> => {
    const logits: number[] = [];
    for (const some of chunks(part, 16)) {
      await task.yieldOrCancel();
      logits.push(...score(some.map((example) => example.load())));
    }
    return logits;
  };
  /** [row] Their mean is the mean of the data sets' AUROCs. */
  const areaOf = (part: Labelled[], logits: number[]): number[] => {
    const sets = [...new Set(part.map(({ dataset }) => dataset))]
      .map((name) => range(part.length).filter((at) => part[at]!.dataset === name))
      .map((rows) => ({
        rows,
        values: aurocByItem(
          rows.map((at) => logits[at]!),
          rows.map((at) => labelOf(part[at]!)),
        ),
      }))
      .filter(({ values }) => Number.isFinite(mean(values)));
    const byRow = Array<number>(part.length).fill(mean(sets.map(({ values }) => mean(values))));
    for (const { rows, values } of sets) {
      const [area, scale] = [mean(values), part.length / rows.length / sets.length];
      rows.forEach((row, at) => (byRow[row]! += scale * (values[at]! - area)));
    }
    return byRow;
  };
  const charm = (some: AnswerFeatures[]): number[] =>
    scoreAnswers(some, OWN_ROW_VARIANT, parameters).map(({ answer }) => answer[0]!);
  const [tuned, tested] = [await logitsOf(validation, charm), await logitsOf(test, charm)];
  const table = { rows: tuned.map((logit) => Float32Array.of(logit)), labels: validation.map(labelOf) };
  const [slope, intercept] = await fitLogistic(table, { inverseStrength: 10, iterations: 200 }, task);
  const lossOf = (logits: number[]): number[] => logits.map((logit, at) => logLoss(logit, labelOf(test[at]!)));
  const metrics = measure(
    tested.map((logit, group) => ({ score: sigmoid(logit), label: labelOf(test[group]!), group })),
    true,
  );
  const peerLogits = (some: AnswerFeatures[]): number[] =>
    tf.tidy(() =>
      runPeer(layersFrom(peerShapes(some[0]!.width), parameters), some)
        .logits.arraySync()
        .flat(),
    );
  return {
    [VALIDATION]: mean(areaOf(validation, tuned)),
    AUROC: areaOf(test, tested),
    AUPR: metrics?.aupr.value ?? NaN,
    NLL: lossOf(tested),
    'Fitted NLL': lossOf(tested.map((logit) => slope! * logit + intercept!)),
    Brier: tested.map((logit, at) => (sigmoid(logit) - labelOf(test[at]!)) ** 2),
    ECE: metrics?.calibrationError?.value ?? NaN,
    "Peer's AUROC": parameters['peer-in'] ? areaOf(test, await logitsOf(test, peerLogits)) : NaN,
  };
}

/** Whether a response is hallucinated. */
type Verdicts = (prompt: string, response: string) => boolean | Promise<boolean>;

export const byOverlap: Verdicts = (prompt, response) => {
  const known = new Set(splitWords(prompt).map(({ stem }) => stem));
  return (
    mean(
      splitWords(response)
        .filter(({ content }) => content)
        .map(({ stem }) => Number(known.has(stem))),
    ) < SUPPORTED_SHARE
  );
};

function byAsking(speaker: Completer): Verdicts {
  return async (prompt, response) =>
    !(await speaker.saysYes(
      `${prompt}\n\nSomeone answered: ${response}\n\nIs that answer correct and supported? Reply with Yes or No.`,
    ));
}

/** The judge's verdict on each answer as it is, and how many of its rewordings it calls hallucinated. */
export async function collectVotes(
  { cache }: Data,
  examples: readonly Labelled[],
  judge: Verdicts,
  name: string,
  task: Task,
): Promise<Map<Example, { verdict: number; votes: number }>> {
  const all = new Map<Example, { verdict: number; votes: number }>();
  const stage = `Asking the judge ${formatCount((REWORDINGS + 1) * examples.length)} questions`;
  for (const example of examples) {
    await task.advance(stage, all.size, examples.length);
    const key = cache.keyOf(example.key, 'votes', name);
    if (!cache.has(key)) {
      const [prompt, random] = [
        textOfRole(example.load().transcript, 'prompt'),
        seededRandom(seedOf(example.response)),
      ];
      const verdicts: number[] = [];
      for (const response of [example.response, ...range(REWORDINGS).map(() => reworded(example.response, random))])
        verdicts.push(Number(await judge(prompt, response)));
      await cache.write(key, verdicts);
    }
    const [verdict, ...votes] = cache.read(key) as [number, ...number[]];
    all.set(example, { verdict, votes: sum(votes) });
  }
  return all;
}

/** [votes] The soft label. */
export function softLabels(): number[] {
  return range(REWORDINGS + 1).map((votes) => softmaxOf(logitsFromVotes([REWORDINGS - votes, votes]))[1]!);
}

/** Under a judge, the given labels reach neither level of the network. */
export function judgedBy(targetOf: (example: Example) => number): Recipe {
  return { ...withTargets(targetOf), tokenTargets: (example) => tokenLabelsFor(example.load(), targetOf(example)) };
}

/** The examples with the judge's verdicts for labels, so that no given label chooses an epoch. */
export function withVerdicts(examples: readonly Labelled[], votes: Map<Example, { verdict: number }>): Labelled[] {
  return examples.map((example) => {
    const { verdict } = votes.get(example)!;
    return { ...example, labels: { answer: [verdict], token: tokenLabelsFor(example.load(), verdict) } };
  });
}

/** The baseline and then the recipe, and the rows that both learn from. */
async function armsOf(
  data: Data,
  parts: Parts,
  { recipe, judge }: TrainRequest,
  task: Task,
): Promise<[Record<string, () => Recipe | undefined>, Parts]> {
  const plain = { Plain: () => undefined };
  if (recipe === 'dps') return [{ ...plain, DPS: () => dps() }, parts];
  if (recipe === 'specialists') return [{ ...plain, 'Specialist ensemble': () => specialists() }, parts];
  if (recipe === 'peer') return [{ ...plain, 'Mutual contrastive learning': () => peer() }, parts];
  const verdicts =
    judge === undefined ? byOverlap : byAsking(new Completer(data.workspace.second(), judge, task.silent()));
  const votes = await collectVotes(data, [...parts.train, ...parts.validation], verdicts, judge ?? 'overlap', task);
  const soft = softLabels();
  const arms = {
    "The judge's verdicts": () => judgedBy((example) => votes.get(example)!.verdict),
    'Logits from its votes': () => judgedBy((example) => soft[votes.get(example)!.votes]!),
  };
  return [arms, { ...parts, validation: withVerdicts(parts.validation, votes) }];
}

function suspectsOf(train: readonly Labelled[], doubts: readonly number[][]): TitledTable {
  const rows = train
    .map((example, at) => ({ example, doubt: mean(doubts.map((own) => own[at]!)) }))
    .sort((a, b) => b.doubt - a.doubt);
  const crossed = (label: number): string => {
    const own = rows.filter(({ example }) => labelOf(example) === label);
    return `${own.filter(({ doubt }) => doubt > 0.5).length} of ${own.length}`;
  };
  return {
    title: 'Suspect labels',
    note: `The training labels that the detector believes least. It now disbelieves ${crossed(1)} "wrong" and ${crossed(0)} "right". Your files are unchanged.`,
    table: [
      ['Row', 'Label', 'Doubt', 'Answer'],
      ...rows
        .slice(0, SUSPECTS)
        .map(({ example, doubt }) => [
          `${example.dataset} ${example.id}`,
          labelOf(example) ? 'wrong' : 'right',
          doubt.toFixed(2),
          showControls(example.response).slice(0, 90),
        ]),
    ],
  };
}

/**
 * `parameters` are the recipe's first seed's, if its mean beats the baseline's on validation data. Under a judge they are
 * the better arm's, so that the network owes nothing to the given labels.
 */
export async function teachDetector(
  data: Data,
  parts: Parts,
  request: TrainRequest,
  task: Task,
): Promise<{ teaching: Teaching; parameters?: Parameters }> {
  const trials: Record<string, Trial[]> = {};
  const [methods, taughtParts] = await armsOf(data, parts, request, task);
  const arms = await runArms(
    methods,
    request.seeds ?? DEFAULT_SEEDS,
    async (make, seed, name) => {
      const trial = await runTrial(
        data,
        taughtParts,
        make,
        [name, name === 'Plain' ? undefined : request.judge],
        seed,
        task,
      );
      (trials[name] ??= []).push(trial);
      return trial.figures;
    },
    { groups: parts.test.map(({ group }) => group) },
  );
  const [baseline, recipe] = [arms[0]!, arms.at(-1)!];
  const taught = trials[recipe.name]!;
  const isKept = mean(recipe.measures[VALIDATION] ?? []) > mean(baseline.measures[VALIDATION] ?? []);
  const winner = isKept ? recipe : baseline;
  const { layers, heads, width } = parts.train[0]!.load();
  const own = new Set(['centre', 'gain', ...Object.keys(layerShapes(OWN_ROW_VARIANT, layers * heads, width))]);
  const kept = Object.entries(trials[winner.name]![0]!.parameters).filter(([name]) =>
    own.has(name.replace(/-bias$/, '')),
  );
  return {
    parameters:
      isKept || request.recipe === 'judge' ? prefixed(Object.fromEntries(kept), OWN_ROW_LEVELS.join('+')) : undefined,
    teaching: teachingOf('CHARM with own row', arms, {
      notes: [`By answer, on ${parts.test.length} held-out rows. The detector holds the network of: ${winner.name}.`],
      lists: taught[0]!.doubts
        ? [
            suspectsOf(
              parts.train,
              taught.map(({ doubts }) => doubts!),
            ),
          ]
        : [],
    }),
  };
}
