// Guarded generation: the loop of SHARS, from "Building Reliable Long-Form Generation via Step-wise Hallucination Rejection
// Sampling". Each sentence is kept, rewritten or rejected before the next is written.

import { InputError } from '../../protocol/errors';
import type { Params } from '../../protocol/messages';
import { sentencesOf } from '../../protocol/sentences';
import type { Guard } from '../../protocol/uncertainty';
import { requireWhole } from '../core/numbers';
import type { Task } from '../core/task';
import { chooseDetector } from '../detectors/detector-file';
import { Completer, openPrompt, samplingPolicy } from '../inference/completions';
import { checkContext } from '../inference/limits';
import { generationSettings } from '../inference/sampler';
import type { Workspace } from '../inference/workspace';
import { changesAttention } from '../transformer/attention/swap';
import { halluSe } from './halluse';
import { openJudge } from './judge';
import { byResampling, byTokenScores, type Check, type Sentence } from './sentence-checks';

/** In a row. The paper allows 10, with models that get somewhere by trying. */
export const MOST_REJECTIONS = 3;
const RETRY_TEMPERATURE = 0.7;

export interface Author {
  /** The next sentence after `context`, of at most `limit` tokens. `attempt` counts the rejections before it. */
  propose(context: number[], limit: number, attempt: number): Promise<Sentence & { isLast: boolean }>;
  encode(text: string): number[];
}

/** Every round accepts a token or counts a rejection, so there are at most `limit` times `MOST_REJECTIONS`. */
export async function guardedLoop(
  author: Author,
  check: Check,
  limit: number,
): Promise<Pick<Guard, 'answer' | 'sentences' | 'stop'>> {
  const accepted: Sentence = { ids: [], text: '' };
  const sentences: Guard['sentences'] = [];
  let rejected: Sentence[] = [];
  const finish = (stop: Guard['stop']): ReturnType<typeof guardedLoop> =>
    Promise.resolve({ answer: accepted.text.trim(), sentences, stop });
  while (accepted.ids.length < limit) {
    if (rejected.length === MOST_REJECTIONS) return finish('rejections');
    // Rejected sentences stay in sight to move the model on, except while the question has no answer yet.
    const context = [accepted, ...(accepted.ids.length > 0 ? rejected : [])].flatMap(({ ids }) => ids);
    const { isLast, ...candidate } = await author.propose(context, limit - accepted.ids.length, rejected.length);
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
    accepted.ids = [...accepted.ids, ...(spaced ? author.encode(spaced) : candidate.ids)];
    accepted.text += spaced || candidate.text;
    rejected = [];
    if (isLast) return finish('end');
  }
  return finish('length');
}

export async function guard(workspace: Workspace, request: Params<'guard'>, task: Task): Promise<Guard> {
  const { limit, sampling } = generationSettings(request, 0);
  requireWhole('The number of new tokens', limit, 1);
  const { completer: speaker, ids, prompt } = openPrompt(workspace, request, task.within('Writing and checking', 0, 1));
  const { model } = speaker;
  const { tokenizer } = model;
  checkContext(model, ids.length, MOST_REJECTIONS * limit);
  const { helper, strictness = 'balanced' } = request;
  const isSwapped = changesAttention(model.config, speaker.variant.swap);
  const { set } = chooseDetector(await model.identity(task), request.detector ?? (isSwapped ? null : request.detector));
  const detector = request.check ?? (helper ? 'halluse' : set ? 'tokens' : 'resampling');
  if (detector === 'tokens' && !set)
    throw new InputError(`${model.info.name} has no trained detector. Train one, or check by resampling.`);
  if (detector === 'halluse' && !helper)
    throw new InputError('HalluSE needs a helper model that can follow instructions.');
  const judge = detector === 'tokens' ? undefined : openJudge(workspace, request, task);
  const setting = { speaker, prompt, ids, strictness };
  const check = !judge
    ? byTokenScores(setting, set!)
    : detector === 'resampling'
      ? byResampling(setting, judge)
      : halluSe(setting, judge, (instruction, most) =>
          new Completer(workspace.second(), helper!, speaker.task).reply(instruction, most),
        );

  let draws = 0;
  const author: Author = {
    encode: (text) => tokenizer.encode(text),
    async propose(context, most, attempt) {
      await task.advance('Writing and checking', limit - most, limit);
      const temperature = attempt > 0 ? Math.max(sampling.temperature, RETRY_TEMPERATURE) : sampling.temperature;
      const pen = samplingPolicy(
        { ...sampling, temperature, seed: sampling.seed + draws++ },
        (text) => sentencesOf(text).length > 1,
      );
      const { ids: written, text } = (await speaker.complete([...ids, ...context], [pen], most))[0]!;
      const [first, second] = sentencesOf(text);
      const isLast = !second && tokenizer.stops.has(written.at(-1)!);
      const count = second
        ? written.findIndex((_, at) => speaker.detokenise(written.slice(0, at + 1)).length >= first!.end) + 1
        : written.length - Number(isLast);
      return { ids: written.slice(0, count), text: speaker.detokenise(written.slice(0, count)), isLast };
    },
  };
  return { ...(await guardedLoop(author, check, limit)), detector, strictness, judge: judge?.name ?? null };
}
