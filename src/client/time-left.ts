import type { Progress } from '../protocol/messages';

type Stage = Extract<Progress, { kind: 'stage' }>;

/** Estimates only settle after a few seconds, and short stages need none. */
const SETTLING_MILLISECONDS = 4000;

/** Words a stage's progress, with the time left at the pace since it began. */
export class StageClock {
  private start = { stage: '', at: 0, done: 0 };

  describe({ stage, done, total }: Omit<Stage, 'kind'>, now = performance.now()): string {
    if (stage !== this.start.stage) this.start = { stage, at: now, done };
    if (!(total > 0) || done === 0) return stage;
    const share = `${stage}: ${Math.floor((100 * done) / total)}%`;
    const elapsed = now - this.start.at;
    if (elapsed < SETTLING_MILLISECONDS || done <= this.start.done) return share;
    const seconds = ((elapsed / 1000) * (total - done)) / (done - this.start.done);
    return `${share}, about ${seconds < 90 ? `${Math.ceil(seconds)} s` : `${Math.round(seconds / 60)} min`} left`;
  }
}
