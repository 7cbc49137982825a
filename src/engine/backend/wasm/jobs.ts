// The shared words through which threads divide a job. The main thread writes the job, then sets PENDING. A thread
// reads the job only after it has claimed a task, and a job cannot end while a task is out, so it never sees a stale one.

import type { Kernel } from './kernels';

export const PENDING = 0;
export const FINISHED = 1;
export const FAILED = 2;
export const TASKS = 3;
export const ARENA = 4;
export const KERNEL = 5;
/** How many microseconds idle workers keep spinning after this job, in the hope of another. */
export const SPIN_WAIT = 6;

export const SCRATCH_START = 1 << 20;
export const SCRATCH_BYTES = 4 << 20;

export interface JobQueue {
  state: Int32Array;
  values: Float64Array;
}

export function createJobQueue(): JobQueue {
  return { state: new Int32Array(new SharedArrayBuffer(64)), values: new Float64Array(new SharedArrayBuffer(128)) };
}

/** Takes tasks until none is left. Returns whether it took any. */
export function work(
  { state, values: v }: JobQueue,
  thread: number,
  findKernel: (arena: number, kernel: number) => Kernel,
): boolean {
  const scratch = SCRATCH_START + thread * SCRATCH_BYTES;
  let worked = false;
  for (let pending: number; (pending = Atomics.load(state, PENDING)) > 0;) {
    if (Atomics.compareExchange(state, PENDING, pending, pending - 1) !== pending) continue;
    worked = true;
    const tasks = state[TASKS]!;
    try {
      const kernel = findKernel(state[ARENA]!, state[KERNEL]!);
      kernel(tasks - pending, scratch, v[0]!, v[1]!, v[2]!, v[3]!, v[4]!, v[5]!, v[6]!, v[7]!, v[8]!);
    } catch {
      Atomics.store(state, FAILED, 1);
    }
    if (Atomics.add(state, FINISHED, 1) + 1 === tasks && thread > 0) Atomics.notify(state, FINISHED);
  }
  return worked;
}

/** Waits until `state[word]` is no longer `value`: spinning at first, since waking a thread takes longer than a small task. */
export function awaitChange(state: Int32Array, word: number, value: number, spinMicroseconds: number): void {
  const deadline = performance.now() + spinMicroseconds / 1000;
  do {
    for (let spin = 0; spin < 200; spin++) if (Atomics.load(state, word) !== value) return;
  } while (performance.now() < deadline);
  Atomics.wait(state, word, value);
}
