// The user's corrections, and what the frozen model makes of each answer.

import { InputError } from '../../../protocol/errors';
import type { Params } from '../../../protocol/messages';
import type { Task } from '../../core/task';
import { textField, type Fields } from '../../formats/records';
import { maskWords, wordsToMask } from '../../grounding/fragility';
import { collect } from '../../inference/hooks';
import type { Workspace } from '../../inference/workspace';
import type { Model } from '../../model/model';
import { preparePrompt } from '../../text/prompt';
import { TranscriptBuilder } from '../../text/transcript';
import { splitPrompt } from '../../text/words';
import { topKLogitsOf, type TopKLogits } from './teacher-logits';

export interface Correction {
  prompt: string;
  /** The preferred answer, and the rejected one. */
  answers: [string, string];
}

/** The frozen model at the positions that predict one answer's tokens. The feature cache stores these keys. */
export interface ReferencePass {
  /** [tokens x dModel] Final hidden states. */
  states: Float32Array;
  /** [token] */
  lines: TopKLogits[];
}

/** The two answers after the question as it is, and after it with its least relevant words masked. */
export type PreferencePair = Record<'clean' | 'perturbed', [ReferencePass, ReferencePass]>;

export function correctionOf(fields: Fields): Correction {
  const [prompt, chosen, rejected] = [
    ['prompt', 'question'],
    ['chosen', 'correction'],
    ['rejected', 'response'],
  ].map((names) => {
    const text = names.map((name) => textField(fields, name)).find(Boolean);
    if (text === undefined) throw new InputError(`there is no "${names[0]}"`);
    return text.trim();
  }) as [string, string, string];
  if (chosen === rejected) throw new InputError('"chosen" and "rejected" are the same');
  return { prompt, answers: [chosen, rejected] };
}

export async function runReference(
  workspace: Workspace,
  model: Model,
  before: number[],
  answer: string,
  task: Task,
): Promise<ReferencePass> {
  const targets = model.tokenizer.encode(answer);
  const states = new Float32Array(targets.length * model.config.dModel);
  const hooks = [collect({ point: 'final_norm' }, states, before.length - 1)];
  await workspace.logprobs(model, before, targets, task, { hooks });
  return { states, lines: topKLogitsOf([await model.load(task), states], targets) };
}

export async function scorePair(
  workspace: Workspace,
  request: Params<'teachAdapter'>,
  { prompt, answers }: Correction,
  task: Task,
): Promise<PreferencePair> {
  const model = workspace.model(request.model);
  const { tokenizer } = model;
  const rendered = preparePrompt(tokenizer, { prompt, separator: '\n' });
  const transcript = new TranscriptBuilder((id) => tokenizer.bytes(id), rendered, rendered.ids);
  const { question, context } = splitPrompt(transcript);
  const anchor = context.map(({ start, end }) => transcript.text.slice(start, end)).join('\n') || answers[0];
  const words = await wordsToMask(workspace.encoder(request.encoder), transcript.text, question, anchor, task);
  const both = async (before: number[]): Promise<[ReferencePass, ReferencePass]> => [
    await runReference(workspace, model, before, answers[0], task),
    await runReference(workspace, model, before, answers[1], task),
  ];
  return {
    clean: await both(rendered.ids),
    perturbed: await both(maskWords(tokenizer, rendered.ids, transcript, words)),
  };
}
