// Questions that need the model itself, not only its trace: the logit lens, and a run without one head.

import * as tf from '@tensorflow/tfjs-core';
import { InputError } from '../protocol/errors';
import type { Ablation, LensLayer, Params, RunSource } from '../protocol/messages';
import { copyToTensor, peek, wrapAsTensor } from './backend/backend';
import { selectOps } from './backend/kernel-ops';
import { checkRun } from './limits';
import { decode, type Pass } from './model/decoder';
import type { Model } from './model/model';
import { requireWhole, rounded } from './numbers';
import { alternativesOf } from './report';
import type { Task } from './task';
import { pieceText } from './text/transcript';
import { predict, readTokens } from './trace/forward';
import { generate, type Writer } from './trace/generate';
import { Trace } from './trace/trace';
import type { Workspace } from './workspace';

function modelOf(workspace: Workspace, source: RunSource): Model {
  if (source.kind === 'trace')
    throw new InputError('This needs the model, and a trace file holds only what the model did.');
  return workspace.model(source.model);
}

/** Runs the row that predicted a token once more against the trace's keys and values, and reads every block's output as logits. */
export async function lens(workspace: Workspace, { source, token }: Params<'lens'>, task: Task): Promise<LensLayer[]> {
  const model = modelOf(workspace, source);
  const trace = await workspace.recall(source, task);
  const row = requireWhole('The token', token, 1, trace.length - 1) - 1;
  const network = await model.load(task);
  const { width, layerCount } = model.config;
  const states = new Float32Array(layerCount * width);
  const pass: Pass = {
    ids: [trace.ids[row]!],
    positions: [row],
    attend: (layer) => copyToTensor(trace.layers[layer]!.attend(row, row + 1, false), 1),
    observe: (layer, hidden) => states.set(peek(hidden), layer * width),
  };
  (await decode(network, selectOps(1), pass, task)).dispose();
  const normalised = tf.tidy(() =>
    selectOps(layerCount).normalise(wrapAsTensor(states, layerCount), network.finalNorm),
  );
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

export async function ablate(
  workspace: Workspace,
  { source, layer, head, answer }: Params<'ablate'>,
  task: Task,
): Promise<Ablation> {
  const model = modelOf(workspace, source);
  const { tokenizer } = model;
  const { ids, shape, predictions } = await workspace.recall(source, task, [{ layer, head }]);
  checkRun(model, ids.length, 0, 2);
  const network = await model.load(task);
  const without = new Trace(shape, ids.length);
  without.silenced = { layer, head };
  try {
    await readTokens(network, without, ids, ids.length - 1, task);
    const result: Ablation = {
      layer,
      head,
      logprobs: [null, ...without.predictions.map(({ logprob }) => rounded(logprob))],
      changes: without.predictions.flatMap(({ top: [best] }, row) =>
        best!.id === predictions[row]!.top[0]!.id
          ? []
          : [{ token: row + 1, text: pieceText(tokenizer.bytes(best!.id)) }],
      ),
      answer: null,
    };
    if (!answer) return result;
    const first = requireWhole("The answer's start", answer.first, 1, ids.length - 1);
    const pieces: Uint8Array[] = [];
    const writer: Writer = {
      sequence: without,
      next: ids[first - 1]!,
      sampler: (_, best) => best,
      onToken: (id) => void (tokenizer.stops.has(id) || pieces.push(tokenizer.bytes(id))),
    };
    await without.truncate(first - 1, task);
    await generate(
      network,
      [writer],
      requireWhole("The answer's length", answer.count, 1, ids.length - first),
      tokenizer.stops,
      task,
    );
    return { ...result, answer: Buffer.concat(pieces).toString('utf8') };
  } finally {
    without.dispose();
  }
}
