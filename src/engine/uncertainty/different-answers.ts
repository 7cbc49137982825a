// "Show me a different answer": samples that are steered hard away from a run's answer, and where each forks from it.

import { InputError } from '../../protocol/errors';
import type { Params } from '../../protocol/messages';
import { answerRange, textOfRole } from '../../protocol/tokens';
import { DIFFERENT_SAMPLES, type Different } from '../../protocol/uncertainty';
import { requireWhole, rounded, sum } from '../core/numbers';
import type { Task } from '../core/task';
import { openPrompt } from '../inference/completions';
import { modelSource } from '../inference/runs';
import type { Workspace } from '../inference/workspace';
import { claimsFor } from '../text/claims';
import { pieceText } from '../text/transcript';
import type { Steering } from './diverse-sampling';
import { clusterAnswers, openJudge } from './judge';
import { drawSamples, MAX_SAMPLES } from './semantic-entropy';

/** No weight is needed here, so the steering can be strong enough to leave a sure answer. */
export const HARD_STEERING: Steering = { strength: 10, maxTopProbability: 0.9999 };

export async function findDifferent(
  workspace: Workspace,
  request: Params<'different'>,
  task: Task,
): Promise<Different> {
  const samples = requireWhole('The number of samples', request.samples ?? DIFFERENT_SAMPLES, 1, MAX_SAMPLES);
  const seed = requireWhole('The seed', request.seed ?? 0, 0);
  const range = answerRange(request.report);
  if (!range) throw new InputError('A different answer needs an answer to differ from, and this run has none.');
  const { completer, ids, prompt } = openPrompt(workspace, request, task);
  const { model, variant } = completer;
  const [answer, claimOf] = [textOfRole(request.report, 'response'), claimsFor(prompt)];
  const answerIds = modelSource(request.source).ids.slice(range.first, range.first + range.count);
  /** Of the tokens that spell `words`, without whatever ended them. */
  const probabilityOf = async (own: number[], words: string): Promise<number> => {
    const last = own.findIndex((_, at) => completer.detokenise(own.slice(0, at + 1)).includes(words));
    const logprobs = await workspace.logprobs(model, ids, own.slice(0, last + 1 || undefined), task, { variant });
    return rounded(Math.exp(sum(logprobs)), 3);
  };
  const judge = openJudge(workspace, request, task);
  const encoder = workspace.encoder(request.encoder);
  const drawn = await drawSamples(completer, ids, prompt, { samples, seed }, encoder, {
    steering: HARD_STEERING,
    avoid: [answer],
  });
  const likeliest = drawn.filter(({ text }) => text !== '').sort((a, b) => b.logprob - a.logprob);
  const [, ...others] = await clusterAnswers(judge, prompt, [answer, ...likeliest.map(({ text }) => text)]);
  const answers: Different['answers'] = [];
  for (const { text, ids: own } of others.map(([first]) => likeliest[first! - 1]!)) {
    const fork = answerIds.findIndex((id, at) => id !== own[at]);
    // A sample that only stops sooner or goes on longer has no fork.
    if (own[fork] === undefined) continue;
    const instead = pieceText(model.tokenizer.bytes(own[fork]));
    answers.push({ text, probability: await probabilityOf(own, text), fork: range.first + fork, instead });
  }
  return {
    probability: await probabilityOf(answerIds, claimOf(answer).sentence),
    answers: answers.sort((a, b) => b.probability - a.probability),
    samples,
    judge: judge.name,
  };
}
