// Trains a gauge on the model's own samples. Correctness labels are used only to measure it, and to train the probe beside it.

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
import {
  embedClaims,
  GAUGE_FILES,
  logRatioFor,
  predictMixtures,
  projectEmbedding,
  standardised,
} from '../../uncertainty/gauge';
import {
  DIMENSIONS,
  logDensity,
  mdnLoss,
  mdnShapes,
  renyiEntropy,
  runMdn,
  sampledSpread,
} from '../../uncertainty/mixture';
import { labelExamples, openData, type Data, type Labelled, type Split } from '../data/examples';
import { samplesFor } from './sample-cache';

const EPOCHS = 60;
const BATCH_PROMPTS = 32;
const DROPOUT = 0.2;
const MIN_PROMPTS = 5;
/** Under this correlation with the sampled spread, on validation prompts, the gauge is withheld. */
const MIN_CORRELATION = 0.25;

export interface SampledPrompt {
  example: Labelled;
  /** [dModel] The hidden state of the prompt's last token. */
  state: Float32Array;
  /** [sample] The sentence embedding of each sample's claim. */
  embeddings: Float32Array[];
}

export type PromptState = Omit<SampledPrompt, 'embeddings'>;

export function promptStateOf(example: Labelled): PromptState {
  const features = example.load();
  return { example, state: stateOf(features, features.first - 1) };
}

export async function samplePrompts(
  data: Data,
  examples: readonly Labelled[],
  encoder: Encoder,
  task: Task,
): Promise<SampledPrompt[]> {
  const all: SampledPrompt[] = [];
  for (const example of examples) {
    await task.advance('Sampling answers', all.length, examples.length);
    const { prompt, samples } = await samplesFor(data, example.row, task);
    const embeddings = await embedClaims(
      encoder,
      prompt,
      samples.map(({ text }) => text),
      task,
    );
    all.push({ ...promptStateOf(example), embeddings });
  }
  return all;
}

/**
 * Input and target normalisation: hidden states are standardised per channel, and embeddings go through PCA with one
 * shared scale.
 */
async function fitNormalisation(train: readonly SampledPrompt[], task: Task): Promise<StateDict> {
  const [states, embeddings] = [train.map(({ state }) => state), train.flatMap((prompt) => prompt.embeddings)];
  const [stateCentre, answerCentre] = [columnMeans(states), columnMeans(embeddings)];
  const centred = embeddings.map((vector) => vector.map((value, i) => value - answerCentre[i]!));
  const axes = await principalAxes(centred, DIMENSIONS, task);
  if (axes.length < DIMENSIONS)
    throw new InputError(`A gauge needs a sentence encoder of at least ${DIMENSIONS} dimensions.`);
  const std = Math.sqrt(mean(centred.flatMap((vector) => axes.map((axis) => dot(vector, axis) ** 2)))) || 1;
  return {
    'state-centre': stateCentre,
    'state-gain': columnMeans(states, (value, i) => (value - stateCentre[i]!) ** 2).map(
      (variance) => 1 / Math.sqrt(variance + 1e-4),
    ),
    'answer-centre': answerCentre,
    'answer-axes': Float32Array.from(
      axes.flatMap((axis) => [...axis]),
      (value) => value / std,
    ),
  };
}

/** The z-score of each prompt's spread, measured before PCA. */
function spreadZScores(prompts: readonly SampledPrompt[]): Map<SampledPrompt, number> {
  const spreads = prompts.map(({ embeddings }) => sampledSpread(embeddings));
  const centre = mean(spreads);
  const std = Math.sqrt(mean(spreads.map((spread) => (spread - centre) ** 2))) || 1;
  return new Map(prompts.map((prompt, at) => [prompt, (spreads[at]! - centre) / std]));
}

/** Keeps the epoch with the best validation log-likelihood. */
async function fitMdn(
  train: readonly SampledPrompt[],
  validation: readonly SampledPrompt[],
  task: Task,
): Promise<StateDict> {
  const normalisation = await fitNormalisation(train, task);
  const points = new Map(
    [...train, ...validation].map((prompt) => [
      prompt,
      prompt.embeddings.map((vector) => projectEmbedding(normalisation, vector)),
    ]),
  );
  const spreads = spreadZScores(train);
  const random = seededRandom(1);
  const optimiser = new AdamW(initialLayers(mdnShapes(train[0]!.state.length), random), { decay: 0.05, clip: 5 });
  const dropout = dropoutFrom(random, DROPOUT);
  let best = { likelihood: -Infinity, parameters: {} as StateDict };
  for (const epoch of range(EPOCHS)) {
    for (const batch of chunks(shuffled(train, random), BATCH_PROMPTS)) {
      await task.advance('Training the gauge', epoch, EPOCHS);
      optimiser.step(1e-3, (weights) => {
        const outputs = runMdn(
          weights,
          matrixOf(batch.map(({ state }) => standardised(normalisation, state))),
          dropout,
        );
        return overRows(outputs, (row, gradient, at) =>
          mdnLoss(row, points.get(batch[at]!)!, spreads.get(batch[at]!)!, gradient),
        );
      });
    }
    const parameters = { ...normalisation, ...optimiser.snapshot() };
    const predictions = predictMixtures(
      parameters,
      validation.map(({ state }) => state),
    );
    const likelihood = mean(
      validation.flatMap((prompt, at) =>
        points.get(prompt)!.map((point) => logDensity(predictions[at]!.mixture, point)),
      ),
    );
    if (likelihood > best.likelihood) best = { likelihood, parameters };
  }
  return best.parameters;
}

export function scorePrompts(
  parameters: StateDict,
  prompts: readonly SampledPrompt[],
): Record<'predicted' | 'entropies' | 'sampled' | 'fits' | 'mismatchedFits', number[]> {
  const predictions = predictMixtures(
    parameters,
    prompts.map(({ state }) => state),
  );
  const points = prompts.map(({ embeddings }) => embeddings.map((vector) => projectEmbedding(parameters, vector)));
  const logRatioOf = logRatioFor(parameters);
  const fitsWith = (shift: number): number[] =>
    predictions.flatMap(({ mixture }, at) =>
      points[(at + shift) % points.length]!.map((point) => logRatioOf(mixture, point)),
    );
  return {
    predicted: predictions.map(({ spread }) => spread),
    entropies: predictions.map(({ mixture }) => renyiEntropy(mixture)),
    sampled: prompts.map(({ embeddings }) => sampledSpread(embeddings)),
    fits: fitsWith(0),
    mismatchedFits: fitsWith(points.length >> 1),
  };
}

/** Logistic regression from the same state to "the greedy answer is wrong". */
export async function fitPromptProbe(
  train: readonly PromptState[],
  validation: readonly PromptState[],
  task: Task,
): Promise<(state: Float32Array) => number> {
  const tableOf = (prompts: readonly PromptState[]): Table => ({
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
  if (Math.min(countOf('train'), countOf('validation'), countOf('test')) < MIN_PROMPTS) {
    throw new InputError(
      `A gauge needs at least ${MIN_PROMPTS} questions with answers in each of three parts, and this data has ${questions.length} in all. Several hundred work well.`,
    );
  }
  const prompts = await samplePrompts(data, questions, encoder, task);
  const [train, validation, test] = (['train', 'validation', 'test'] as const).map((split) =>
    prompts.filter(({ example }) => example.split === split),
  ) as [SampledPrompt[], SampledPrompt[], SampledPrompt[]];
  const mdn = await fitMdn(train, validation, task);
  const [onValidation, onTest] = [scorePrompts(mdn, validation), scorePrompts(mdn, test)];
  const probe = await fitPromptProbe(train, validation, task);
  const aurocOf = (scores: number[], labels = test.map(({ example }) => example.labels.answer[0]!)): number | null =>
    Number.isNaN(auroc(scores, labels)) ? null : rounded(auroc(scores, labels), 3);
  const quality: Gauge['quality'] = {
    prompts: test.length,
    fidelity: rounded(spearman(onTest.predicted, onTest.sampled), 3),
    auroc: aurocOf(onTest.predicted),
    spreadAuroc: aurocOf(onTest.sampled),
    probeAuroc: aurocOf(test.map(({ state }) => probe(state))),
    fitAuroc: aurocOf(
      [...onTest.fits, ...onTest.mismatchedFits],
      [...onTest.fits.map(() => 1), ...onTest.mismatchedFits.map(() => 0)],
    ),
  };
  const fidelity = spearman(onValidation.predicted, onValidation.sampled);
  const withheld =
    fidelity >= MIN_CORRELATION
      ? null
      : `On ${validation.length} validation prompts its correlation with the spread of real samples was ${fidelity.toFixed(2)}, under ${MIN_CORRELATION}. More questions may help.`;
  const heldOut = (name: 'predicted' | 'fits'): Float32Array =>
    Float32Array.from([...onValidation[name], ...onTest[name]]);
  const path = request.out ?? GAUGE_FILES.installedPath(data.identity);
  await GAUGE_FILES.write(path, {
    description: { ...data.identity, encoder: encoder.name, withheld, quality },
    parameters: { ...mdn, spreads: heldOut('predicted'), fits: heldOut('fits') },
  });
  return { path, withheld, quality, warnings: problems };
}
