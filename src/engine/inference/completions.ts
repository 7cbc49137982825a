// Text completion: continues a prompt once, or many times in one batch.

import { lastQuestion, parseConversation } from '../../protocol/conversation';
import { InputError } from '../../protocol/errors';
import { plural } from '../../protocol/format';
import type { ModelSource, PromptRequest, Run, Sample, Variant } from '../../protocol/messages';
import type { Sampling } from '../../protocol/report';
import { questionText } from '../../protocol/tokens';
import { availableBytes } from '../core/memory';
import { chunks, sum } from '../core/numbers';
import type { Task } from '../core/task';
import { LlamaNetwork } from '../llama/network';
import { preparePrompt } from '../text/prompt';
import { detokenise } from '../text/tokenizer';
import { traceBytes } from '../trace/shape';
import type { AnyModel } from './choose-model';
import { generate, type Continuation } from './generate';
import { neededBytes } from './limits';
import { modelSource, promptIdsOf } from './runs';
import { createSampler, type Sampler } from './sampler';
import type { Prefilled, Workspace } from './workspace';

const SAMPLES_PER_BATCH = 16;
const GREEDY: Sampling = { temperature: 0, topP: 1, seed: 0 };

/** How one completion is sampled, and when it stops early. */
export interface SamplingPolicy {
  /** Gets the tokens generated so far, which grow in place. */
  sampler(generated: readonly number[]): Sampler;
  isDone?(text: string): boolean;
}

export function samplingPolicy(sampling: Sampling, isDone?: SamplingPolicy['isDone']): SamplingPolicy {
  return { sampler: () => createSampler(sampling), isDone };
}

export class Completer {
  readonly model: AnyModel;

  constructor(
    readonly workspace: Workspace,
    path: string,
    readonly task: Task,
    readonly variant: Variant | ModelSource = {},
  ) {
    this.model = 'ids' in variant ? workspace.modelOf(variant) : workspace.open(path, variant);
  }

  /** The tokens after which an answer is generated. A conversation's own last answer is left out, but not a `response`. */
  promptIds(request: Omit<PromptRequest, 'model'> & { response?: string }): number[] {
    return preparePrompt(this.model.tokenizer, { ...request, unanswered: request.response === undefined }).ids;
  }

  detokenise(ids: readonly number[]): string {
    return detokenise(this.model.tokenizer, ids);
  }

  prefill(ids: readonly number[], newTokens = 0): Promise<Prefilled> {
    return this.workspace.prefill(this.model, ids, this.task, { variant: this.variant, newTokens });
  }

  /** Prefills `ids` once, then generates up to `limit` tokens under each policy. */
  async complete(ids: readonly number[], policies: readonly SamplingPolicy[], limit: number): Promise<Sample[]> {
    const { model } = this;
    const tokens = ids.length + limit;
    const { network, sequence: prompt, trace } = await this.prefill(ids, limit);
    const room = Math.floor((availableBytes() - neededBytes(model, tokens)) / traceBytes(trace.shape, tokens));
    if (room < 1) throw new InputError(`There is not enough memory to draw samples of ${plural(tokens, 'token')}.`);
    const samples = policies.map((policy) => ({ policy, ids: [] as number[], logprob: 0 }));
    // llama.cpp's context holds one sequence, so samples that took turns would each be run again at every step.
    const size = network instanceof LlamaNetwork ? 1 : Math.min(SAMPLES_PER_BATCH, room);
    for (const batch of chunks(samples, size)) {
      const continuations = batch.map((sample): Continuation => ({
        sampler: sample.policy.sampler(sample.ids),
        onToken: (id, logprob) => {
          sample.ids.push(id);
          sample.logprob += logprob;
          return !model.tokenizer.stops.has(id) && !sample.policy.isDone?.(this.detokenise(sample.ids));
        },
      }));
      const sequence = prompt.fork(limit);
      await generate(network, [{ sequence, continuations }], limit, this.task).finally(() => sequence.dispose());
    }
    return samples.map(({ ids: own, logprob }) => ({ ids: own, logprob, text: this.detokenise(own) }));
  }

  /** The greedy reply to an instruction. */
  async reply(prompt: string, limit: number): Promise<string> {
    return (await this.complete(this.promptIds({ prompt }), [samplingPolicy(GREEDY)], limit))[0]!.text.trim();
  }

  /** Whether a reply is likelier to start with yes than with no. */
  async saysYes(prompt: string): Promise<boolean> {
    const { top } = (await this.prefill(this.promptIds({ prompt }))).trace.predictions.at(-1)!;
    const probability = (word: string): number =>
      sum(top.map(({ id, logprob }) => (this.detokenise([id]).trim().toLowerCase() === word ? Math.exp(logprob) : 0)));
    return probability('yes') > probability('no');
  }
}

/** A prompt to complete, and the model to do it with. */
export interface OpenPrompt {
  completer: Completer;
  ids: number[];
  /** The user's latest turn. */
  prompt: string;
  raw: boolean;
}

/** From a new prompt, or from an earlier run with its very tokens, swap, adapter and edits. */
export function openPrompt(workspace: Workspace, request: PromptRequest | Run, task: Task): OpenPrompt {
  if (!('source' in request)) {
    const completer = new Completer(workspace, request.model, task);
    const prompt = lastQuestion(parseConversation(request));
    return { completer, ids: completer.promptIds(request), prompt, raw: request.raw ?? false };
  }
  const [source, { report }] = [modelSource(request.source), request];
  const completer = new Completer(workspace, source.model, task, source);
  return { completer, ids: promptIdsOf(request), prompt: questionText(report), raw: !report.run.template };
}
