// Many answers to one prompt. Those that have written the same tokens so far share one sequence, and so one row of work.

import type { Task } from '../core/task';
import { PredictionReader } from '../trace/prediction';
import type { Sequence } from '../trace/sequence';
import type { Network } from '../transformer/network';
import { decodeStep } from './forward';
import type { Sampler } from './sampler';

export interface Draft {
  sampler: Sampler;
  /** Returns whether the answer goes on. */
  onToken(id: number, logprob: number): boolean;
}

interface Branch {
  sequence: Sequence;
  next: number;
  drafts: readonly Draft[];
}

/** `prompt` holds the prompt except for its last token, `last`, and is left as it is. */
export async function writeBranches(
  network: Network,
  prompt: Sequence,
  last: number,
  drafts: readonly Draft[],
  limit: number,
  task: Task,
): Promise<void> {
  const { vocabSize } = network.config;
  const forks = new Set<Sequence>();
  const fork = (sequence: Sequence): Sequence => {
    const copy = sequence.fork(prompt.length + 1 + limit);
    forks.add(copy);
    return copy;
  };
  try {
    let branches: Branch[] = [{ sequence: fork(prompt), next: last, drafts }];
    for (let written = 0; written < limit && branches.length > 0; written++) {
      await task.advance('Writing', written, limit);
      const logits = await decodeStep(
        network,
        branches.map(({ sequence }) => sequence),
        branches.map(({ next }) => next),
        task,
      );
      const reader = new PredictionReader(branches.map(() => -1));
      reader.read(logits, 0);
      const grown: Branch[] = [];
      for (const [row, { top }] of reader.finish().entries()) {
        const own = logits.subarray(row * vocabSize, (row + 1) * vocabSize);
        const byToken = new Map<number, Draft[]>();
        for (const draft of branches[row]!.drafts) {
          const id = await draft.sampler(own, top[0]!.id);
          if (draft.onToken(id, own[id]! - reader.logSumExp(row))) byToken.set(id, [...(byToken.get(id) ?? []), draft]);
        }
        const { sequence } = branches[row]!;
        if (byToken.size === 0) sequence.dispose();
        [...byToken].forEach(([next, going], index) =>
          grown.push({ sequence: index > 0 ? fork(sequence) : sequence, next, drafts: going }),
        );
      }
      branches = grown;
    }
  } finally {
    for (const sequence of forks) sequence.dispose();
  }
}
