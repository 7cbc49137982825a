// A kernel thread. It never returns to its event loop, so it picks new arenas off its port when a job names one.

import { parentPort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import { awaitChange, PENDING, SPIN_WAIT, work, type JobQueue } from './jobs';
import { instantiate, type Kernel } from './kernels';

export interface WorkerData {
  queue: JobQueue;
  module: WebAssembly.Module;
  thread: number;
}

const { queue, module, thread } = workerData as WorkerData;
const arenas: Kernel[][] = [];

function findKernel(arena: number, kernel: number): Kernel {
  while (arenas.length <= arena) {
    const memory = receiveMessageOnPort(parentPort!)!.message as WebAssembly.Memory;
    arenas.push(Object.values(instantiate(module, memory)));
  }
  return arenas[arena]![kernel]!;
}

for (;;) {
  work(queue, thread, findKernel);
  awaitChange(queue.state, PENDING, 0, queue.state[SPIN_WAIT]!);
}
