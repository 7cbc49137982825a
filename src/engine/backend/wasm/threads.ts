import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import { packagePath } from '../../../platform/paths';
import {
  ARENA,
  awaitChange,
  createJobQueue,
  FAILED,
  FINISHED,
  KERNEL,
  PENDING,
  SCRATCH_START,
  SPIN_WAIT,
  TASKS,
  work,
} from './jobs';
import {
  compileKernels,
  instantiate,
  type Kernel,
  type KernelArguments,
  type KernelName,
  type NormaliserCallback,
} from './kernels';
import type { WorkerData } from './worker';

export const MAX_THREADS = 16;
const SPIN_MICROSECONDS = 300;

function threadCount(): number {
  const asked = Number(process.env.HEADLIGHT_THREADS);
  return Number.isInteger(asked) && asked > 0 ? Math.min(asked, MAX_THREADS) : Math.min(availableParallelism(), 8);
}

/** Runs kernels on the calling thread and on workers. A job is done when `run` returns. */
export class Threads {
  /** Whether workers spin between jobs. That pays while only kernels run, and hurts when TensorFlow wants the cores. */
  spinWait = true;
  readonly count = threadCount();
  /** That of the job in hand. */
  private callback: NormaliserCallback | undefined;
  private readonly queue = createJobQueue();
  private readonly module = compileKernels();
  private readonly numbers = new Map(WebAssembly.Module.exports(this.module).map(({ name }, number) => [name, number]));
  private readonly arenas: Kernel[][] = [];
  private readonly workers = Array.from({ length: this.count - 1 }, (_, index) => {
    const workerData: WorkerData = { queue: this.queue, module: this.module, thread: index + 1 };
    const worker = new Worker(packagePath('dist', 'kernel-worker.js'), { workerData, execArgv: [] });
    worker.unref();
    return worker;
  });
  private readonly findKernel = (arena: number, kernel: number): Kernel => this.arenas[arena]![kernel]!;

  /** Makes a memory known to every thread, and returns its arena number. */
  share(memory: WebAssembly.Memory): number {
    const kernels = instantiate(this.module, memory, (...given) => this.callback!(...given));
    kernels.fillTables();
    for (const worker of this.workers) worker.postMessage(memory);
    return this.arenas.push(Object.values(kernels)) - 1;
  }

  run<K extends KernelName>(
    arena: number,
    name: K,
    tasks: number,
    values: KernelArguments[K],
    callback?: NormaliserCallback,
  ): void {
    this.callback = callback;
    const kernel = this.numbers.get(name)!;
    if (tasks === 1 || callback) {
      for (let task = 0; task < tasks; task++) this.findKernel(arena, kernel)(task, SCRATCH_START, ...values);
      return;
    }
    const { state } = this.queue;
    this.queue.values.set(values);
    state[FINISHED] = state[FAILED] = 0;
    state[TASKS] = tasks;
    state[ARENA] = arena;
    state[KERNEL] = kernel;
    state[SPIN_WAIT] = this.spinWait ? SPIN_MICROSECONDS : 0;
    Atomics.store(state, PENDING, tasks);
    Atomics.notify(state, PENDING, tasks - 1);
    work(this.queue, 0, this.findKernel);
    for (let finished: number; (finished = Atomics.load(state, FINISHED)) < tasks;) {
      awaitChange(state, FINISHED, finished, SPIN_MICROSECONDS);
    }
    if (Atomics.load(state, FAILED)) throw new Error(`The ${name} kernel failed on ${values.join(', ')}.`);
  }
}
