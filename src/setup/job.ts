/** How a download or an installation reports to, and is stopped by, whoever started it. */
export interface Job {
  /** `total` is 0 when the length of the stage is unknown. */
  progress(stage: string, done: number, total: number): void;
  signal?: AbortSignal;
}
