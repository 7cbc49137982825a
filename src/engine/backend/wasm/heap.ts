// Memory that kernels can reach. One WebAssembly memory holds at most 4 GB, so the heap is a row of them, called arenas.
// An arena is: lookup tables, each thread's scratch area, a staging area for one operation's inputs and outputs, allocations.

import { InputError } from '../../../protocol/errors';
import { formatBytes } from '../../../protocol/format';
import { SCRATCH_BYTES, SCRATCH_START } from './jobs';
import type { KernelArguments, KernelName, NormaliserCallback } from './kernels';
import { MAX_THREADS, Threads } from './threads';

export const STAGING_BYTES = 64 << 20;
const STAGING_START = SCRATCH_START + MAX_THREADS * SCRATCH_BYTES;
const ALLOCATIONS_START = STAGING_START + STAGING_BYTES;
const PAGE_BYTES = 65536;
const ARENA_BYTES = 2 ** 30;
const MAX_ALLOCATION_BYTES = 2 ** 32 - ALLOCATIONS_START - 2 * PAGE_BYTES;

export function roundUp(value: number, step: number): number {
  return Math.ceil(value / step) * step;
}

let sharedThreads: Threads | undefined;

export function threads(): Threads {
  return (sharedThreads ??= new Threads());
}

interface Gap {
  address: number;
  bytes: number;
}

export class Arena {
  readonly buffer: ArrayBufferLike;
  private readonly number: number;
  /** Unused ranges, in address order. */
  private readonly gaps: Gap[];
  private staged = STAGING_START;

  constructor(allocationBytes: number) {
    // Arenas never grow, so views of them stay valid. Pages cost nothing until they are touched.
    const pages = Math.ceil(Math.max(ARENA_BYTES, ALLOCATIONS_START + allocationBytes) / PAGE_BYTES) + 1;
    const memory = new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true });
    this.buffer = memory.buffer;
    this.number = threads().share(memory);
    this.gaps = [{ address: ALLOCATIONS_START, bytes: (pages - 1) * PAGE_BYTES - ALLOCATIONS_START }];
  }

  run<K extends KernelName>(kernel: K, tasks: number, ...values: KernelArguments[K]): void {
    threads().run(this.number, kernel, tasks, values);
  }

  /** With a callback, the job runs on the calling thread alone, the only one that can call it. */
  runWithCallback<K extends KernelName>(
    callback: NormaliserCallback | undefined,
    kernel: K,
    tasks: number,
    ...values: KernelArguments[K]
  ): void {
    threads().run(this.number, kernel, tasks, values, callback);
  }

  floats(address: number, count: number): Float32Array {
    return new Float32Array(this.buffer, address, count);
  }

  doubles(address: number, count: number): Float64Array {
    return new Float64Array(this.buffer, address, count);
  }

  /** Starts an operation: whatever was staged before may now be overwritten. */
  begin(): this {
    this.staged = STAGING_START;
    return this;
  }

  /** Room in the staging area, with slack after it for kernels that work in whole vectors. */
  stage(bytes: number): number {
    const address = this.staged;
    this.staged += roundUp(bytes, 64) + 64;
    if (this.staged > ALLOCATIONS_START)
      throw new Error(`An operation needs more than ${STAGING_BYTES} bytes of staging.`);
    return address;
  }

  stageCopy(values: ArrayBufferView): number {
    const address = this.stage(values.byteLength);
    new Uint8Array(this.buffer, address, values.byteLength).set(
      new Uint8Array(values.buffer, values.byteOffset, values.byteLength),
    );
    return address;
  }

  allocate(bytes: number): number | undefined {
    const gap = this.gaps.find((candidate) => candidate.bytes >= bytes);
    if (!gap) return undefined;
    gap.address += bytes;
    gap.bytes -= bytes;
    return gap.address - bytes;
  }

  release(freed: Gap): void {
    const after = this.gaps.findIndex((gap) => gap.address > freed.address);
    const index = after < 0 ? this.gaps.length : after;
    this.gaps.splice(index, 0, freed);
    for (const at of [index, index - 1]) {
      const [gap, next] = [this.gaps[at], this.gaps[at + 1]];
      if (!gap || !next || gap.address + gap.bytes !== next.address) continue;
      gap.bytes += next.bytes;
      this.gaps.splice(at + 1, 1);
    }
  }
}

const arenas: Arena[] = [];
let usedBytes = 0;

/** An arena for operations that involve no allocation. */
export function anyArena(): Arena {
  return (arenas[0] ??= new Arena(0));
}

export function heapBytes(): number {
  return usedBytes;
}

/** A range of one arena, aligned to 64 bytes and not cleared. Its owner frees it. */
export class Allocation {
  readonly arena: Arena;
  readonly address: number;
  private bytes: number;

  constructor(bytes: number) {
    if (bytes > MAX_ALLOCATION_BYTES) {
      throw new InputError(
        `One tensor or one layer's trace needs ${formatBytes(bytes)}; the limit is ${formatBytes(MAX_ALLOCATION_BYTES)}.`,
      );
    }
    this.bytes = roundUp(Math.max(bytes, 1), 64);
    for (let index = 0; ; index++) {
      this.arena = arenas[index] ??= new Arena(this.bytes);
      const address = this.arena.allocate(this.bytes);
      if (address === undefined) continue;
      this.address = address;
      break;
    }
    usedBytes += this.bytes;
  }

  view(offset: number, bytes: number): Uint8Array {
    return new Uint8Array(this.arena.buffer, this.address + offset, bytes);
  }

  free(): void {
    if (this.bytes > 0) this.arena.release({ address: this.address, bytes: this.bytes });
    usedBytes -= this.bytes;
    this.bytes = 0;
  }
}
