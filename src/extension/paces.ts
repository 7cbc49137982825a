// How fast each model has run on this machine, for estimates of the time before a job.

import type * as vscode from 'vscode';
import { assumedPace } from '../presentation/estimates';
import type { Progress } from '../protocol/messages';
import type { Pace } from '../protocol/view-messages';
import { settings } from './settings';

/** Fewer tokens than these say more about the overhead than about the pace. */
const LEAST_TOKENS: Pace = { prefill: 24, decode: 4 };
const STAGES: Record<string, keyof Pace | undefined> = { 'Reading the prompt': 'prefill', Writing: 'decode' };

export class Paces {
  constructor(private readonly memory: vscode.Memento) {}

  of(model: string, parameters: number): Pace {
    return { ...assumedPace(parameters), ...this.memory.get<Partial<Pace>>(keyOf(model)) };
  }

  /** Times the stages of one analysis. Each ends when the next begins. */
  measure(model: string): (progress: Progress) => void {
    let open: { stage: string; since: number; tokens: number } | undefined;
    return (progress) => {
      if (progress.kind !== 'stage') return;
      const { stage, done, total } = progress;
      if (stage !== open?.stage) {
        const part = STAGES[open?.stage ?? ''];
        if (open && part && open.tokens >= LEAST_TOKENS[part]) {
          const measured = { [part]: (performance.now() - open.since) / 1000 / open.tokens };
          void this.memory.update(keyOf(model), { ...this.memory.get(keyOf(model)), ...measured });
        }
        open = { stage, since: performance.now(), tokens: 0 };
      }
      open.tokens = STAGES[stage] === 'prefill' ? total : done + 1;
    };
  }
}

function keyOf(model: string): string {
  return `pace ${settings.backend()} ${model}`;
}
