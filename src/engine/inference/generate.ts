// The generation loop: one answer, a batch of prompts, or many samples of one prompt.

import type { AnswerRange } from '../../protocol/tokens';
import { selectOps } from '../backend/select';
import { computeValues } from '../backend/tfjs/runtime';
import { requireWhole } from '../core/numbers';
import type { Task } from '../core/task';
import { LlamaNetwork } from '../llama/network';
import { detokenise, type Tokenizer } from '../text/tokenizer';
import { PredictionReader } from '../trace/prediction';
import { unembed } from '../transformer/decoder';
import { runBatch } from './batch';
import type { AnyNetwork } from './choose-model';
import type { ReadHook } from './hooks';
import { runOnLlama } from './llama-batch';
import { greedy, type Sampler } from './sampler';
import type { Sequence, TracedSequence } from './sequence';

/** One answer being generated. */
export interface Continuation {
  sampler: Sampler;
  /** Returns whether to go on. */
  onToken(id: number, logprob: number): boolean;
}

/** Continuations that have drawn the same tokens so far share a sequence, and so one row of the batch. */
export interface Branch {
  /** Prefilled for generation: its last token is waiting, and the first decode step feeds it. */
  sequence: Sequence;
  continuations: readonly Continuation[];
}

export interface GenerateOptions {
  hooks?: readonly ReadHook[];
  /** Runs between decode steps, when every token but the newest is in the trace. */
  afterStep?: () => Promise<void>;
}

/** Feeds each sequence its waiting token, and returns the logits [sequences x vocabSize] of what follows. */
async function decodeStep(
  network: AnyNetwork,
  sequences: readonly Sequence[],
  hooks: readonly ReadHook[],
  task: Task,
): Promise<Float32Array> {
  if (network instanceof LlamaNetwork) {
    const { context } = network;
    const batch = new Float32Array(sequences.length * context.vocabSize);
    for (const [row, sequence] of sequences.entries()) {
      await runOnLlama(network, sequence, 1, hooks, task);
      batch.set(context.logits(0), row * context.vocabSize);
    }
    return batch;
  }
  const states = await runBatch(network, sequences, 1, hooks, task);
  const logits = computeValues(() => unembed(network, selectOps(sequences.length), states));
  states.dispose();
  return logits;
}

/**
 * Decodes all branches in one batch until each continuation has stopped or has `limit` tokens. Where a branch's
 * continuations draw different tokens, its KV cache is forked. A traced sequence also runs its final token, so that every
 * token of a report has its attention.
 */
export async function generate(
  network: AnyNetwork,
  prompts: readonly Branch[],
  limit: number,
  task: Task,
  { hooks = [], afterStep }: GenerateOptions = {},
): Promise<void> {
  const forks = new Set<Sequence>();
  try {
    for (let step = 0, branches = prompts; branches.length > 0; step++) {
      await task.advance('Writing', step, limit);
      const sequences = branches.map(({ sequence }) => sequence);
      const batch = await decodeStep(network, sequences, hooks, task);
      const vocabSize = batch.length / branches.length;
      const reader = new PredictionReader(branches.map(() => -1));
      reader.read(batch, 0);
      const next: Branch[] = [];
      for (const [row, prediction] of reader.finish().entries()) {
        const { sequence, continuations } = branches[row]!;
        const logits = batch.subarray(row * vocabSize, (row + 1) * vocabSize);
        const logprobOf = (id: number): number => logits[id]! - reader.logSumExp(row);
        const byToken = new Map<number, Continuation[]>();
        for (const continuation of continuations) {
          const id = await continuation.sampler(logits, prediction.top[0]!.id);
          const goesOn = continuation.onToken(id, logprobOf(id)) && step + 1 < limit;
          if (goesOn) byToken.set(id, [...(byToken.get(id) ?? []), continuation]);
          else if (sequence.trace && byToken.size === 0) byToken.set(id, []);
        }
        const drawn = [...byToken].map(([id, going], at) => {
          const own = at === 0 ? sequence : sequence.fork(limit - step);
          if (at > 0) forks.add(own);
          next.push({ sequence: own, continuations: going });
          return { own, id };
        });
        for (const { own, id } of drawn) own.ids.push(id);
        sequence.trace?.predictions.push({ ...prediction, logprob: drawn[0] ? logprobOf(drawn[0].id) : NaN });
        if (drawn.length === 0 && forks.delete(sequence)) sequence.dispose();
      }
      branches = next;
      if (branches.some(({ continuations }) => continuations.length > 0)) await afterStep?.();
    }
  } finally {
    for (const fork of forks) fork.dispose();
  }
}

/** Rewinds a sequence to before its answer, and generates that again greedily, at most as long as it was. */
export async function regenerate(
  network: AnyNetwork,
  tokenizer: Tokenizer,
  sequence: TracedSequence,
  { first, count }: AnswerRange,
  task: Task,
): Promise<string> {
  requireWhole("The answer's start", first, 1, sequence.ids.length - 1);
  requireWhole("The answer's length", count, 1, sequence.ids.length - first);
  await sequence.rewind(sequence.ids.slice(0, first), first - 1, task);
  const continuations = [{ sampler: greedy, onToken: (id: number) => !tokenizer.stops.has(id) }];
  await generate(network, [{ sequence, continuations }], count, task);
  return detokenise(tokenizer, sequence.ids.slice(first));
}
