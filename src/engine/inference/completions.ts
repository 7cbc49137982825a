// A model as something to talk to: it continues tokens, once or many times side by side.

import { InputError } from '../../protocol/errors';
import { plural } from '../../protocol/format';
import type { PromptRequest, Sample } from '../../protocol/messages';
import type { Sampling } from '../../protocol/report';
import { availableBytes } from '../core/memory';
import { chunks, sum } from '../core/numbers';
import type { Task } from '../core/task';
import type { Model } from '../model/model';
import { preparePrompt } from '../text/prompt';
import { detokenise } from '../text/tokenizer';
import { traceBytes } from '../trace/trace';
import { writeBranches, type Draft } from './branches';
import { neededBytes } from './limits';
import { createSampler, type Sampler } from './sampler';
import type { Workspace } from './workspace';

const SAMPLES_PER_BATCH = 16;
const GREEDY: Sampling = { temperature: 0, topP: 1, seed: 0 };

/** How one continuation is written. */
export interface SamplingPolicy {
  /** Gets the tokens written so far, which grow in place. */
  sampler(written: readonly number[]): Sampler;
  isDone?(text: string): boolean;
}

export function samplingPolicy(sampling: Sampling, isDone?: SamplingPolicy['isDone']): SamplingPolicy {
  return { sampler: () => createSampler(sampling), isDone };
}

export class Completer {
  readonly model: Model;

  constructor(
    readonly workspace: Workspace,
    path: string,
    readonly task: Task,
  ) {
    this.model = workspace.model(path);
  }

  /** The request's own ids, if it has any, else its prompt in the chat template. */
  promptIds(request: Omit<PromptRequest, 'model'>): number[] {
    return request.ids ?? preparePrompt(this.model.tokenizer, request).ids;
  }

  detokenise(ids: readonly number[]): string {
    return detokenise(this.model.tokenizer, ids);
  }

  /** Reads `ids` once, then lets each pen write up to `limit` tokens after them. */
  complete(ids: readonly number[], pens: readonly SamplingPolicy[], limit: number): Promise<Sample[]> {
    const { model, task } = this;
    const tokens = ids.length + limit;
    return this.workspace.run(model, ids, ids.length - 1, limit, task, async ({ network, trace }) => {
      const room = Math.floor((availableBytes() - neededBytes(model, tokens)) / traceBytes(trace.shape, tokens));
      if (room < 1) throw new InputError(`There is not enough memory to draw samples of ${plural(tokens, 'token')}.`);
      const samples = pens.map((pen) => ({ pen, ids: [] as number[], logprob: 0 }));
      for (const batch of chunks(samples, Math.min(SAMPLES_PER_BATCH, room))) {
        const drafts = batch.map((drawn): Draft => ({
          sampler: drawn.pen.sampler(drawn.ids),
          onToken: (id, logprob) => {
            drawn.ids.push(id);
            drawn.logprob += logprob;
            return !model.tokenizer.stops.has(id) && !drawn.pen.isDone?.(this.detokenise(drawn.ids));
          },
        }));
        await writeBranches(network, trace, ids.at(-1)!, drafts, limit, task);
      }
      return samples.map(({ ids: own, logprob }) => ({ ids: own, logprob, text: this.detokenise(own) }));
    });
  }

  /** The greedy reply to an instruction. */
  async reply(prompt: string, limit: number): Promise<string> {
    return (await this.complete(this.promptIds({ prompt }), [samplingPolicy(GREEDY)], limit))[0]!.text.trim();
  }

  /** Whether a reply is likelier to start with yes than with no. */
  saysYes(prompt: string): Promise<boolean> {
    const ids = this.promptIds({ prompt });
    return this.workspace.run(this.model, ids, ids.length, 0, this.task, ({ trace }) => {
      const share = (word: string): number =>
        sum(
          trace.predictions
            .at(-1)!
            .top.map(({ id, logprob }) =>
              this.detokenise([id]).trim().toLowerCase() === word ? Math.exp(logprob) : 0,
            ),
        );
      return share('yes') > share('no');
    });
  }
}
