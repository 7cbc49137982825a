// Trains a gauge on the model's own samples. Right answers are used only to measure it, and to train the probe beside it.

import { InputError } from '../../../protocol/errors';
import type { Params, Result } from '../../../protocol/messages';
import type { Gauge } from '../../../protocol/uncertainty';
import { chunks, dot, mean, range, rounded } from '../../core/numbers';
import { seededRandom, shuffled } from '../../core/random';
import type { Task } from '../../core/task';
import { linearScore } from '../../detectors/linear';
import { stateOf } from '../../detectors/vectors';
import type { StateDict } from '../../formats/safetensors';
import type { Workspace } from '../../inference/workspace';
import { AdamW } from '../../learning/adamw';
import { matrixOf } from '../../learning/autograd';
import { dropoutFrom, initialLayers } from '../../learning/layers';
import { columnMeans, fitTuned, type Table } from '../../learning/logistic';
import { overRows } from '../../learning/losses';
import { auroc, spearman } from '../../learning/metrics';
import { principalAxes } from '../../learning/pca';
import type { Encoder } from '../../model/encoder';
import { embedClaims, fitFor, forecast, GAUGE_FILES, pointOf, standardised } from '../../uncertainty/gauge';
import {
  DIMENSIONS,
  logDensity,
  renyiEntropy,
  runStudent,
  sampledSpread,
  studentLoss,
  studentShapes,
} from '../../uncertainty/mixture';
import { labelExamples, openData, type Data, type Labelled, type Split } from '../data/examples';
import { samplesFor } from './sample-cache';

const EPOCHS = 60;
const BATCH_PROMPTS = 32;
const DROPOUT = 0.2;
const LEAST_PROMPTS = 5;
/** Under this correlation with the sampled spread, on validation prompts, the gauge is withheld. */
const LEAST_FIDELITY = 0.25;

export interface Prompted {
  example: Labelled;
  /** Of the prompt's last token. */
  state: Float32Array;
  /** Of its samples' claims. */
  vectors: Float32Array[];
}

export type Unsampled = Omit<Prompted, 'vectors'>;

export function unsampledOf(example: Labelled): Unsampled {
  const features = example.load();
  return { example, state: stateOf(features, features.first - 1) };
}

export async function promptedOf(
  data: Data,
  examples: readonly Labelled[],
  encoder: Encoder,
  task: Task,
): Promise<Prompted[]> {
  const all: Prompted[] = [];
  for (const example of examples) {
    await task.advance('Sampling answers', all.length, examples.length);
    const { prompt, samples } = await samplesFor(data, example.row, task);
    const vectors = await embedClaims(
      encoder,
      prompt,
      samples.map(({ text }) => text),
      task,
    );
    all.push({ ...unsampledOf(example), vectors });
  }
  return all;
}

/** The scalings of both sides: states channel by channel, and answers along their principal axes by one deviation. */
async function scalingsOf(train: readonly Prompted[], task: Task): Promise<StateDict> {
  const [states, vectors] = [train.map(({ state }) => state), train.flatMap((own) => own.vectors)];
  const [stateCentre, answerCentre] = [columnMeans(states), columnMeans(vectors)];
  const centred = vectors.map((vector) => vector.map((value, i) => value - answerCentre[i]!));
  const axes = await principalAxes(centred, DIMENSIONS, task);
  if (axes.length < DIMENSIONS)
    throw new InputError(`A gauge needs a sentence encoder of at least ${DIMENSIONS} dimensions.`);
  const deviation = Math.sqrt(mean(centred.flatMap((vector) => axes.map((axis) => dot(vector, axis) ** 2)))) || 1;
  return {
    'state-centre': stateCentre,
    'state-gain': columnMeans(states, (value, i) => (value - stateCentre[i]!) ** 2).map(
      (variance) => 1 / Math.sqrt(variance + 1e-4),
    ),
    'answer-centre': answerCentre,
    'answer-axes': Float32Array.from(
      axes.flatMap((axis) => [...axis]),
      (value) => value / deviation,
    ),
  };
}

/** In the encoder's whole space, scaled to a mean of 0 and a deviation of 1. */
function standardSpreads(prompts: readonly Prompted[]): Map<Prompted, number> {
  const spreads = prompts.map(({ vectors }) => sampledSpread(vectors));
  const centre = mean(spreads);
  const deviation = Math.sqrt(mean(spreads.map((spread) => (spread - centre) ** 2))) || 1;
  return new Map(prompts.map((own, at) => [own, (spreads[at]! - centre) / deviation]));
}

/** Keeps the epoch under which the validation prompts' samples are likeliest. */
async function fitStudent(train: readonly Prompted[], validation: readonly Prompted[], task: Task): Promise<StateDict> {
  const scalings = await scalingsOf(train, task);
  const points = new Map(
    [...train, ...validation].map((own) => [own, own.vectors.map((vector) => pointOf(scalings, vector))]),
  );
  const spreads = standardSpreads(train);
  const random = seededRandom(1);
  const optimiser = new AdamW(initialLayers(studentShapes(train[0]!.state.length), random), { decay: 0.05, clip: 5 });
  const dropout = dropoutFrom(random, DROPOUT);
  let best = { likelihood: -Infinity, parameters: {} as StateDict };
  for (const epoch of range(EPOCHS)) {
    for (const batch of chunks(shuffled(train, random), BATCH_PROMPTS)) {
      await task.advance('Training the gauge', epoch, EPOCHS);
      optimiser.step(1e-3, (weights) => {
        const outputs = runStudent(weights, matrixOf(batch.map(({ state }) => standardised(scalings, state))), dropout);
        return overRows(outputs, (row, gradient, at) =>
          studentLoss(row, points.get(batch[at]!)!, spreads.get(batch[at]!)!, gradient),
        );
      });
    }
    const parameters = { ...scalings, ...optimiser.snapshot() };
    const forecasts = forecast(
      parameters,
      validation.map(({ state }) => state),
    );
    const likelihood = mean(
      validation.flatMap((own, at) => points.get(own)!.map((point) => logDensity(forecasts[at]!.mixture, point))),
    );
    if (likelihood > best.likelihood) best = { likelihood, parameters };
  }
  return best.parameters;
}

export function readingsOf(
  parameters: StateDict,
  prompts: readonly Prompted[],
): Record<'predicted' | 'entropies' | 'sampled' | 'fits' | 'misfits', number[]> {
  const forecasts = forecast(
    parameters,
    prompts.map(({ state }) => state),
  );
  const points = prompts.map(({ vectors }) => vectors.map((vector) => pointOf(parameters, vector)));
  const fitOf = fitFor(parameters);
  const fitsWith = (shift: number): number[] =>
    forecasts.flatMap(({ mixture }, at) => points[(at + shift) % points.length]!.map((point) => fitOf(mixture, point)));
  return {
    predicted: forecasts.map(({ spread }) => spread),
    entropies: forecasts.map(({ mixture }) => renyiEntropy(mixture)),
    sampled: prompts.map(({ vectors }) => sampledSpread(vectors)),
    fits: fitsWith(0),
    misfits: fitsWith(points.length >> 1),
  };
}

/** Logistic regression from the same state to "the greedy answer is wrong". */
export async function fitPromptProbe(
  train: readonly Unsampled[],
  validation: readonly Unsampled[],
  task: Task,
): Promise<(state: Float32Array) => number> {
  const tableOf = (prompts: readonly Unsampled[]): Table => ({
    rows: prompts.map(({ state }) => state.slice()),
    labels: prompts.map(({ example }) => example.labels.answer[0]!),
  });
  const { weights } = await fitTuned(tableOf(train), tableOf(validation), task);
  return (state) => linearScore(weights, state);
}

export async function trainGauge(
  workspace: Workspace,
  request: Params<'trainGauge'>,
  task: Task,
): Promise<Result<'trainGauge'>> {
  const data = await openData(workspace, request, task);
  const encoder = workspace.encoder(request.encoder);
  const { examples, problems } = await labelExamples(data, task);
  const questions = examples.filter(({ row }) => row.kind === 'question');
  const countOf = (split: Split): number => questions.filter((example) => example.split === split).length;
  if (Math.min(countOf('train'), countOf('validation'), countOf('test')) < LEAST_PROMPTS) {
    throw new InputError(
      `A gauge needs at least ${LEAST_PROMPTS} questions with answers in each of three parts, and this data has ${questions.length} in all. Several hundred work well.`,
    );
  }
  const prompts = await promptedOf(data, questions, encoder, task);
  const [train, validation, test] = (['train', 'validation', 'test'] as const).map((split) =>
    prompts.filter(({ example }) => example.split === split),
  ) as [Prompted[], Prompted[], Prompted[]];
  const student = await fitStudent(train, validation, task);
  const [tuned, tested] = [readingsOf(student, validation), readingsOf(student, test)];
  const probe = await fitPromptProbe(train, validation, task);
  const areaOf = (scores: number[], labels = test.map(({ example }) => example.labels.answer[0]!)): number | null =>
    Number.isNaN(auroc(scores, labels)) ? null : rounded(auroc(scores, labels), 3);
  const quality: Gauge['quality'] = {
    prompts: test.length,
    fidelity: rounded(spearman(tested.predicted, tested.sampled), 3),
    auroc: areaOf(tested.predicted),
    spreadAuroc: areaOf(tested.sampled),
    probeAuroc: areaOf(test.map(({ state }) => probe(state))),
    fitAuroc: areaOf(
      [...tested.fits, ...tested.misfits],
      [...tested.fits.map(() => 1), ...tested.misfits.map(() => 0)],
    ),
  };
  const fidelity = spearman(tuned.predicted, tuned.sampled);
  const withheld =
    fidelity >= LEAST_FIDELITY
      ? null
      : `On ${validation.length} validation prompts its correlation with the spread of real samples was ${fidelity.toFixed(2)}, under ${LEAST_FIDELITY}. More questions may help.`;
  const held = (name: 'predicted' | 'fits'): Float32Array => Float32Array.from([...tuned[name], ...tested[name]]);
  const path = request.out ?? GAUGE_FILES.installedPath(data.identity);
  await GAUGE_FILES.write(path, {
    description: { ...data.identity, encoder: encoder.name, withheld, quality },
    parameters: { ...student, spreads: held('predicted'), fits: held('fits') },
  });
  return { path, withheld, quality, warnings: problems };
}
