// Sentence-level rejection sampling ("guarded generation"): SHARS, from "Building Reliable Long-Form Generation via Step-wise
// Hallucination Rejection Sampling". Each sentence is kept, rewritten or rejected before the next is generated.

import { InputError } from '../../protocol/errors';
import type { Params } from '../../protocol/messages';
import { sentencesOf } from '../../protocol/sentences';
import type { Guard } from '../../protocol/uncertainty';
import { requireWhole } from '../core/numbers';
import type { Task } from '../core/task';
import { chooseDetector } from '../detectors/detector-file';
import { swapsAttention } from '../inference/choose-model';
import { Completer, openPrompt, samplingPolicy } from '../inference/completions';
import { checkContext } from '../inference/limits';
import { generationSettings } from '../inference/sampler';
import type { Workspace } from '../inference/workspace';
import { halluSe, type Helper } from './halluse';
import { openJudge } from './judge';
import { byResampling, byTokenScores, type Check, type Sentence } from './sentence-checks';

/** Consecutive ones. The paper allows 10, with models that can do better on a retry. */
export const MAX_REJECTIONS = 3;
const RETRY_TEMPERATURE = 0.7;

export interface SentenceGenerator {
  /** The next sentence after `context`, of at most `limit` tokens. `attempt` counts the rejections before it. */
  propose(context: number[], limit: number, attempt: number): Promise<Sentence & { isLast: boolean }>;
  encode(text: string): number[];
}

/** Every round accepts a token or counts a rejection, so there are at most `limit` times `MAX_REJECTIONS`. */
export async function rejectionSample(
  generator: SentenceGenerator,
  check: Check,
  limit: number,
): Promise<Pick<Guard, 'answer' | 'sentences' | 'stop'>> {
  const accepted: Sentence = { ids: [], text: '' };
  const sentences: Guard['sentences'] = [];
  let rejected: Sentence[] = [];
  const finish = (stop: Guard['stop']): ReturnType<typeof rejectionSample> =>
    Promise.resolve({ answer: accepted.text.trim(), sentences, stop });
  while (accepted.ids.length < limit) {
    if (rejected.length === MAX_REJECTIONS) return finish('rejections');
    // Rejected sentences stay in the context so that the model moves on, except while nothing has been accepted yet.
    const context = [accepted, ...(accepted.ids.length > 0 ? rejected : [])].flatMap(({ ids }) => ids);
    const { isLast, ...candidate } = await generator.propose(context, limit - accepted.ids.length, rejected.length);
    const text = candidate.text.trim();
    if (text === '') return finish(isLast ? 'end' : 'length');
    const isRepeat = rejected.some((other) => other.text.trim() === text);
    const { reasons, checked, rewrite } = isRepeat
      ? { reasons: ['It was rejected before.'], checked: true }
      : await check({ ...accepted }, candidate);
    if (reasons.length > 0 && !rewrite) {
      sentences.push({ text, verdict: 'rejected', reasons });
      rejected.push(candidate);
      continue;
    }
    const spaced = rewrite && /^\s*/.exec(candidate.text)![0] + rewrite;
    sentences.push(
      spaced
        ? { text, verdict: 'rewritten', rewrite, reasons }
        : { text, verdict: checked ? 'kept' : 'unchecked', reasons },
    );
    accepted.ids = [...accepted.ids, ...(spaced ? generator.encode(spaced) : candidate.ids)];
    accepted.text += spaced || candidate.text;
    rejected = [];
    if (isLast) return finish('end');
  }
  return finish('length');
}

export async function guard(workspace: Workspace, request: Params<'guard'>, task: Task): Promise<Guard> {
  const { limit, sampling } = generationSettings(request, 0);
  requireWhole('The number of new tokens', limit, 1);
  const { completer, ids, prompt } = openPrompt(workspace, request, task.within('Writing and checking', 0, 1));
  const { model } = completer;
  const { tokenizer } = model;
  checkContext(model, ids.length, MAX_REJECTIONS * limit);
  const { helper, strictness = 'balanced' } = request;
  const isSwapped = swapsAttention(model, completer.variant);
  const { set } = chooseDetector(await model.identity(task), request.detector ?? (isSwapped ? null : request.detector));
  const detector = request.check ?? (helper ? 'halluse' : set ? 'tokens' : 'resampling');
  if (detector === 'tokens' && !set)
    throw new InputError(`${model.info.name} has no trained detector. Train one, or check by resampling.`);
  const judge = detector === 'tokens' ? undefined : openJudge(workspace, request, task);
  const checkInputs = { completer, prompt, ids, strictness };
  const ask: Helper | undefined = helper
    ? (instruction, maxTokens) =>
        new Completer(workspace.second(), helper, completer.task).reply(instruction, maxTokens)
    : undefined;
  const check = !judge
    ? byTokenScores(checkInputs, set!)
    : detector === 'resampling'
      ? byResampling(checkInputs, judge)
      : halluSe(checkInputs, judge, ask);

  let draws = 0;
  const generator: SentenceGenerator = {
    encode: (text) => tokenizer.encode(text),
    async propose(context, maxTokens, attempt) {
      await task.advance('Writing and checking', limit - maxTokens, limit);
      const temperature = attempt > 0 ? Math.max(sampling.temperature, RETRY_TEMPERATURE) : sampling.temperature;
      const policy = samplingPolicy(
        { ...sampling, temperature, seed: sampling.seed + draws++ },
        (text) => sentencesOf(text).length > 1,
      );
      const { ids: generated, text } = (await completer.complete([...ids, ...context], [policy], maxTokens))[0]!;
      const [first, second] = sentencesOf(text);
      const isLast = !second && tokenizer.stops.has(generated.at(-1)!);
      const count = second
        ? generated.findIndex((_, at) => completer.detokenise(generated.slice(0, at + 1)).length >= first!.end) + 1
        : generated.length - Number(isLast);
      return { ids: generated.slice(0, count), text: completer.detokenise(generated.slice(0, count)), isLast };
    },
  };
  return { ...(await rejectionSample(generator, check, limit)), detector, strictness, judge: judge?.name ?? null };
}
