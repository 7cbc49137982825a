// What a network writes from some position on, on either runtime.

import type { Task } from '../core/task';
import type { AnyNetwork } from '../inference/choose-model';
import { generate } from '../inference/generate';
import { greedy, type Sampler } from '../inference/sampler';
import type { TracedSequence } from '../inference/sequence';
import { detokenise, type Tokenizer } from '../text/tokenizer';

export interface Continued {
  /** Those that predict the first new token. */
  logits: Float32Array;
  text: string;
}

/** The sequence must have run its first `token - 1` tokens or more, and have room for `limit` after them. It is rewound. */
export async function continueGreedily(
  network: AnyNetwork,
  tokenizer: Tokenizer,
  sequence: TracedSequence,
  token: number,
  limit: number,
  task: Task,
): Promise<Continued> {
  let logits: Float32Array | undefined;
  const sampler: Sampler = (own, likeliest) => {
    logits ??= own.slice();
    return greedy(own, likeliest);
  };
  await sequence.rewind(sequence.ids.slice(0, token), token - 1, task);
  const continuations = [{ sampler, onToken: (id: number) => !tokenizer.stops.has(id) }];
  await generate(network, [{ sequence, continuations }], limit, task);
  return { logits: logits!, text: detokenise(tokenizer, sequence.ids.slice(token)) };
}
