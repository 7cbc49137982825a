// A model as something to talk to: it continues tokens, once or many times side by side.

import { InputError } from '../../protocol/errors';
import { plural } from '../../protocol/format';
import type { PromptRequest, Sample } from '../../protocol/messages';
import type { Sampling } from '../../protocol/report';
import { availableBytes, neededBytes } from '../limits';
import type { Model } from '../model/model';
import { chunks, sum } from '../numbers';
import type { Task } from '../task';
import { preparePrompt } from '../text/prompt';
import { saidText } from '../text/tokenizer';
import { writeBranches, type Draft } from '../trace/branches';
import { createSampler, type Sampler } from '../trace/sampler';
import { traceBytes } from '../trace/trace';
import type { Workspace } from '../workspace';

const SAMPLES_PER_BATCH = 16;
const GREEDY: Sampling = { temperature: 0, topP: 1, seed: 0 };

/** How one continuation is written. */
export interface Pen {
  /** Gets the tokens written so far, which grow in place. */
  sampler(written: readonly number[]): Sampler;
  isDone?(text: string): boolean;
}

export function plainPen(sampling: Sampling, isDone?: Pen['isDone']): Pen {
  return { sampler: () => createSampler(sampling), isDone };
}

export class Speaker {
  readonly model: Model;

  constructor(
    readonly workspace: Workspace,
    path: string,
    readonly task: Task,
  ) {
    this.model = workspace.model(path);
  }

  /** The request's own ids, if it has any, else its prompt in the chat template. */
  idsOf(request: Omit<PromptRequest, 'model'>): number[] {
    return request.ids ?? preparePrompt(this.model.tokenizer, request).ids;
  }

  textOf(ids: readonly number[]): string {
    return saidText(this.model.tokenizer, ids);
  }

  /** Reads `ids` once, then lets each pen write up to `limit` tokens after them. */
  write(ids: readonly number[], pens: readonly Pen[], limit: number): Promise<Sample[]> {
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
            return !model.tokenizer.stops.has(id) && !drawn.pen.isDone?.(this.textOf(drawn.ids));
          },
        }));
        await writeBranches(network, trace, ids.at(-1)!, drafts, limit, task);
      }
      return samples.map(({ ids: own, logprob }) => ({ ids: own, logprob, text: this.textOf(own) }));
    });
  }

  /** The greedy reply to an instruction. */
  async reply(prompt: string, limit: number): Promise<string> {
    return (await this.write(this.idsOf({ prompt }), [plainPen(GREEDY)], limit))[0]!.text.trim();
  }

  /** Whether a reply is likelier to start with yes than with no. */
  saysYes(prompt: string): Promise<boolean> {
    const ids = this.idsOf({ prompt });
    return this.workspace.run(this.model, ids, ids.length, 0, this.task, ({ trace }) => {
      const share = (word: string): number =>
        sum(
          trace.predictions
            .at(-1)!
            .top.map(({ id, logprob }) => (this.textOf([id]).trim().toLowerCase() === word ? Math.exp(logprob) : 0)),
        );
      return share('yes') > share('no');
    });
  }
}
