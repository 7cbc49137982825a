// A kernel thread. It never returns to its event loop, so it picks new banks off its port when a job names one.

import { parentPort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import { awaitChange, PENDING, SPIN_WAIT, work, type JobQueue } from './jobs';
import { instantiate, type Kernel } from './kernels';

export interface WorkerData {
  board: JobQueue;
  module: WebAssembly.Module;
  thread: number;
}

const { board, module, thread } = workerData as WorkerData;
const banks: Kernel[][] = [];

function findKernel(bank: number, kernel: number): Kernel {
  while (banks.length <= bank) {
    const memory = receiveMessageOnPort(parentPort!)!.message as WebAssembly.Memory;
    banks.push(Object.values(instantiate(module, memory)));
  }
  return banks[bank]![kernel]!;
}

for (;;) {
  work(board, thread, findKernel);
  awaitChange(board.state, PENDING, 0, board.state[SPIN_WAIT]!);
}
