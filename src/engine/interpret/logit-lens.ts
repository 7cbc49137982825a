// The logit lens: what the model would predict if it stopped after each layer. The tuned lens translates each first.

import * as tf from '@tensorflow/tfjs-core';
import type { LensLayer, Params, Result } from '../../protocol/messages';
import { selectOps } from '../backend/select';
import { wrapAsTensor } from '../backend/tfjs/runtime';
import { requireWhole, rounded } from '../core/numbers';
import type { Task } from '../core/task';
import { replay } from '../inference/batch';
import type { ReadHook } from '../inference/hooks';
import { predict } from '../inference/logits';
import { ownSource } from '../inference/runs';
import type { Workspace } from '../inference/workspace';
import type { Tokenizer } from '../text/tokenizer';
import { pieceText } from '../text/transcript';
import { alternativesOf } from '../trace/prediction';
import { finalNorm } from '../transformer/decoder';
import type { Network } from '../transformer/network';
import { LENS_FILES, readTranslators, translate, type Translator } from './tuned-lens';

/** Replays the position that predicted a token against the KV cache, and unembeds every block's output. */
export async function lens(
  workspace: Workspace,
  request: Params<'lens'>,
  task: Task,
  translators?: readonly Translator[],
): Promise<LensLayer[]> {
  const source = ownSource(request.source);
  const model = workspace.model(source.model);
  const { tokenizer } = model;
  const network = await model.variant(source, task);
  const { sequence, trace } = await workspace.restore(source, task);
  const token = requireWhole('The token', request.token, 1, trace.length - 1);
  const { dModel, layerCount } = network.config;
  const residuals = new Float32Array(layerCount * dModel);
  const hook: ReadHook = {
    point: 'resid_post',
    read: (residual, { layer }) => residuals.set(residual, layer * dModel),
  };
  await replay(network, sequence, token - 1, [hook], task);
  return unembedLayers(network, tokenizer, residuals, trace.ids[token]!, task, translators);
}

export async function tunedLens(
  workspace: Workspace,
  request: Params<'tunedLens'>,
  task: Task,
): Promise<Result<'tunedLens'>> {
  const model = workspace.model(ownSource(request.source).model);
  const { path, warnings } = LENS_FILES.find(await model.identity(task), request.lens);
  return { layers: path === undefined ? null : await lens(workspace, request, task, readTranslators(path)), warnings };
}

/** `residuals` is [layer][dModel], every block's output at one position. */
export async function unembedLayers(
  network: Network,
  tokenizer: Tokenizer,
  residuals: Float32Array,
  target: number,
  task: Task,
  translators?: readonly Translator[],
): Promise<LensLayer[]> {
  const { layerCount } = network.config;
  const states = tf.tidy(() => {
    const normalised = finalNorm(network, selectOps(layerCount), wrapAsTensor(residuals, layerCount));
    if (!translators) return normalised;
    const rows = tf.split<tf.Tensor2D>(normalised, layerCount);
    return tf.concat(rows.map((row, layer) => (translators[layer] ? translate(row, translators[layer]) : row)));
  });
  try {
    const predictions = await predict(network, states, Array<number>(layerCount).fill(target), task);
    return predictions.map(({ logprob, top }) => ({
      probability: rounded(Math.exp(logprob), 4),
      top: alternativesOf(top, (id) => pieceText(tokenizer.bytes(id))),
    }));
  } finally {
    states.dispose();
  }
}
