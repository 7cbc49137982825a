import { setImmediate } from 'node:timers/promises';
import { CancelledError } from '../../protocol/errors';
import type { Progress } from '../../protocol/messages';

const YIELD_MILLISECONDS = 40;

/** One request's link to whoever asked for it: progress goes out, cancellation comes in. */
export class Task {
  private lastYield = performance.now();
  private lastReport = { stage: '', at: 0 };

  constructor(
    readonly report: (progress: Progress) => void = () => undefined,
    private readonly signal?: AbortSignal,
  ) {}

  /** A task that is cancelled with this one, for steps whose own progress would only be noise. */
  silent(): Task {
    return new Task(undefined, this.signal);
  }

  /** A task whose every step shows as one stage of this one. */
  within(stage: string, done: number, total: number): Task {
    return new Task(
      (progress) => progress.kind === 'stage' && this.report({ kind: 'stage', stage, done, total }),
      this.signal,
    );
  }

  /** Yields to the event loop now and then, and throws if the task was cancelled. */
  async yieldOrCancel(): Promise<void> {
    if (performance.now() - this.lastYield > YIELD_MILLISECONDS) {
      await setImmediate();
      this.lastYield = performance.now();
    }
    if (this.signal?.aborted) throw new CancelledError();
  }

  async advance(stage: string, done: number, total: number): Promise<void> {
    const now = performance.now();
    if (stage !== this.lastReport.stage || now - this.lastReport.at > 2 * YIELD_MILLISECONDS) {
      this.lastReport = { stage, at: now };
      this.report({ kind: 'stage', stage, done, total });
    }
    await this.yieldOrCancel();
  }
}
