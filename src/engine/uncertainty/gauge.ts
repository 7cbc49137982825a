// The "gauge": a probe that predicts the semantic dispersion (spread) of a model's answers, from one prefill of the prompt.

import * as tf from '@tensorflow/tfjs-core';
import { z } from 'zod';
import { InputError } from '../../protocol/errors';
import type { Params } from '../../protocol/messages';
import { gaugeSchema, type Gauge } from '../../protocol/uncertainty';
import { dot, range, rounded } from '../core/numbers';
import type { Task } from '../core/task';
import type { StateDict } from '../formats/safetensors';
import { swapsAttention } from '../inference/choose-model';
import { openPrompt } from '../inference/completions';
import type { Workspace } from '../inference/workspace';
import { matrixOf } from '../learning/autograd';
import { layersFrom } from '../learning/layers';
import { ArtifactFormat } from '../model/artifact';
import type { Encoder } from '../model/encoder';
import { identitySchema } from '../model/fingerprint';
import { claimsFor } from '../text/claims';
import { DIMENSIONS, logDensity, mdnShapes, mixtureOf, renyiEntropy, runMdn, type Component } from './mixture';

const descriptionSchema = identitySchema.extend({
  encoder: z.string(),
  withheld: gaugeSchema.shape.withheld,
  quality: gaugeSchema.shape.quality,
});

/**
 * Besides the mixture density network's weights: `state-centre` and `state-gain`, `answer-centre` and `answer-axes`, and the held-out
 * `spreads` and `fits` that percentiles are read from.
 */
export const GAUGE_FILES = new ArtifactFormat('gauge', 1, descriptionSchema, 'headlight gauge train');

/** `state` is scaled to a root mean square of 1. */
export function standardised(parameters: StateDict, state: Float32Array): Float32Array {
  return state.map((value, i) => (value - parameters['state-centre']![i]!) * parameters['state-gain']![i]!);
}

/** `spread` is a z-score among the training prompts. */
export function predictMixtures(
  parameters: StateDict,
  states: readonly Float32Array[],
): { mixture: Component[]; spread: number }[] {
  const outputs = tf.tidy(() => {
    const weights = layersFrom(mdnShapes(states[0]!.length), parameters);
    return runMdn(weights, matrixOf(states.map((state) => standardised(parameters, state)))).arraySync();
  });
  return outputs.map((row) => ({ mixture: mixtureOf(row), spread: row.at(-1)! }));
}

export function embedClaims(
  encoder: Encoder,
  prompt: string,
  answers: readonly string[],
  task: Task,
): Promise<Float32Array[]> {
  return encoder.embed(
    answers.map(claimsFor(prompt)).map(({ text }) => text),
    task,
  );
}

/** The PCA coordinates [DIMENSIONS] of a sentence embedding. */
export function projectEmbedding(parameters: StateDict, embedding: Float32Array): number[] {
  const centred = embedding.map((value, i) => value - parameters['answer-centre']![i]!);
  return range(DIMENSIONS).map((axis) => dot(centred, parameters['answer-axes']!.subarray(axis * embedding.length)));
}

/**
 * An answer's "fit": its log-likelihood ratio under the prompt against the mean hidden state. The density alone would
 * give every rare answer a low fit.
 */
export function logRatioFor(
  parameters: StateDict,
): (mixture: readonly Component[], point: readonly number[]) => number {
  const average = predictMixtures(parameters, [parameters['state-centre']!])[0]!.mixture;
  return (mixture, point) => logDensity(mixture, point) - logDensity(average, point);
}

export function percentileOf(values: Float32Array, value: number): number {
  return rounded(values.filter((other) => other < value).length / values.length, 4);
}

export async function readGauge(workspace: Workspace, request: Params<'gauge'>, task: Task): Promise<Gauge> {
  const { completer, ids, prompt, raw } = openPrompt(workspace, request, task);
  const { model } = completer;
  const { path } = GAUGE_FILES.find(await model.identity(task), request.gauge);
  if (path === undefined)
    throw new InputError(
      `${model.info.name} has no gauge. Train one with "headlight gauge train", or sample its meanings, which needs none.`,
    );
  const { description, parameters } = GAUGE_FILES.read(path);
  const dModel = model.info.width;
  const { trace } = await completer.prefill(ids);
  const state = trace.probeResidual.slice((ids.length - 1) * dModel, ids.length * dModel);
  const rms = Math.sqrt(dot(state, state) / dModel) || 1;
  const { mixture, spread } = predictMixtures(parameters, [state.map((value) => value / rms)])[0]!;
  const isRaw = raw && model.tokenizer.chatTemplate !== undefined;
  const withheld = isRaw
    ? 'The gauge learned from prompts in the chat template, and this one is raw.'
    : swapsAttention(model, completer.variant)
      ? "The gauge learned from the model's own attention, and this run has another mechanism."
      : description.withheld;
  let fit: number | null = null;
  if (request.answer && request.encoder !== undefined && withheld === null) {
    const [embedding] = await embedClaims(workspace.encoder(request.encoder), prompt, [request.answer], task);
    if (embedding!.length !== parameters['answer-centre']!.length)
      throw new InputError(`The gauge was trained with another sentence encoder, ${description.encoder}.`);
    fit = percentileOf(parameters.fits!, logRatioFor(parameters)(mixture, projectEmbedding(parameters, embedding!)));
  }
  const percentile = withheld === null ? percentileOf(parameters.spreads!, spread) : null;
  const entropy = rounded(renyiEntropy(mixture));
  return { percentile, withheld, entropy, fit, quality: description.quality };
}
