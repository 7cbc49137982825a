import * as tf from '@tensorflow/tfjs-core';
import type { LensLayer, Params } from '../../protocol/messages';
import { selectOps } from '../backend/select';
import { viewOf, wrapAsTensor } from '../backend/tfjs/runtime';
import { requireWhole, rounded } from '../core/numbers';
import type { Task } from '../core/task';
import { replay } from '../inference/batch';
import { predict } from '../inference/forward';
import { modelSource, type Workspace } from '../inference/workspace';
import { pieceText } from '../text/transcript';
import { alternativesOf } from '../trace/prediction';
import { forward, normaliseFinal } from '../transformer/decoder';

// The logit lens: what the model would predict if it stopped after each layer.

/** Runs the row that predicted a token once more against the trace's keys and values, and reads every block's output as logits. */
export async function lens(workspace: Workspace, { source, token }: Params<'lens'>, task: Task): Promise<LensLayer[]> {
  const model = workspace.model(modelSource(source).model);
  const trace = await workspace.recall(source, task);
  const row = requireWhole('The token', token, 1, trace.length - 1) - 1;
  const network = await model.variant(modelSource(source), task);
  const { dModel: dModel, layerCount } = model.config;
  const states = new Float32Array(layerCount * dModel);
  const pass = replay(trace, row, (layer, hidden) => states.set(viewOf(hidden), layer * dModel));
  (await forward(network, selectOps(1), pass, task)).dispose();
  const normalised = tf.tidy(() => normaliseFinal(network, selectOps(layerCount), wrapAsTensor(states, layerCount)));
  try {
    const predictions = await predict(network, normalised, Array<number>(layerCount).fill(trace.ids[token]!), task);
    return predictions.map(({ logprob, top }) => ({
      probability: rounded(Math.exp(logprob), 4),
      top: alternativesOf(top, (id) => pieceText(model.tokenizer.bytes(id))),
    }));
  } finally {
    normalised.dispose();
  }
}
