// Questions that need the model itself, not only its trace: the logit lens, and a run without one head.

import * as tf from '@tensorflow/tfjs-core';
import { InputError, NEEDS_MODEL } from '../protocol/errors';
import type { Ablation, LensLayer, Params, RunSource } from '../protocol/messages';
import type { AnswerRange } from '../protocol/tokens';
import { peek, wrapAsTensor } from './backend/backend';
import { selectOps } from './backend/kernel-ops';
import { checkRun } from './limits';
import { decode, normaliseFinal } from './model/decoder';
import type { Network } from './model/load-weights';
import { requireWhole, rounded } from './numbers';
import { alternativesOf } from './report';
import type { Task } from './task';
import { saidText, type Tokenizer } from './text/tokenizer';
import { pieceText } from './text/transcript';
import { predict, readTokens } from './trace/forward';
import { generate, type Writer } from './trace/generate';
import { replay } from './trace/pass';
import { Trace } from './trace/trace';
import type { Workspace } from './workspace';

export function modelSource(source: RunSource): Extract<RunSource, { kind: 'model' }> {
  if (source.kind === 'trace') throw new InputError(NEEDS_MODEL);
  return source;
}

/** Runs the row that predicted a token once more against the trace's keys and values, and reads every block's output as logits. */
export async function lens(workspace: Workspace, { source, token }: Params<'lens'>, task: Task): Promise<LensLayer[]> {
  const model = workspace.model(modelSource(source).model);
  const trace = await workspace.recall(source, task);
  const row = requireWhole('The token', token, 1, trace.length - 1) - 1;
  const network = await model.variant(modelSource(source), task);
  const { width, layerCount } = model.config;
  const states = new Float32Array(layerCount * width);
  const pass = replay(trace, row, (layer, hidden) => states.set(peek(hidden), layer * width));
  (await decode(network, selectOps(1), pass, task)).dispose();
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

export async function ablate(
  workspace: Workspace,
  { source, layer, head, answer }: Params<'ablate'>,
  task: Task,
): Promise<Ablation> {
  const model = workspace.model(modelSource(source).model);
  const { tokenizer } = model;
  const { ids, shape, predictions } = await workspace.recall(source, task, [{ layer, head }]);
  checkRun(model, ids.length, 0, 2);
  const network = await model.variant(modelSource(source), task);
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
    return answer ? { ...result, answer: await answerAgain(network, tokenizer, without, answer, task) } : result;
  } finally {
    without.dispose();
  }
}

/** Cuts the trace back to before its answer, and writes that again greedily, at most as long as it was. */
export async function answerAgain(
  network: Network,
  tokenizer: Tokenizer,
  trace: Trace,
  { first, count }: AnswerRange,
  task: Task,
): Promise<string> {
  // The trace need not hold the answer's last token.
  requireWhole("The answer's start", first, 1, trace.length);
  requireWhole("The answer's length", count, 1, trace.length + 1 - first);
  const ids: number[] = [];
  const writer: Writer = {
    sequence: trace,
    next: trace.ids[first - 1]!,
    sampler: (_, best) => best,
    onToken: (id) => ids.push(id),
  };
  await trace.truncate(first - 1, task);
  await generate(network, [writer], count, tokenizer.stops, task);
  return saidText(tokenizer, ids);
}
