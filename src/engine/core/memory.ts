import { freemem, totalmem } from 'node:os';
import { InputError } from '../../protocol/errors';
import { formatBytes } from '../../protocol/format';

// Refuses, before any work, what would not fit the machine's memory.

/** Node, TensorFlow, the kernels' working areas and the report. */
export const OVERHEAD_BYTES = 700e6;

/** `HEADLIGHT_MEMORY_GB` if it is set. macOS and Windows report little as free, yet give up their caches when asked. */
export function availableBytes(): number {
  const given = Number(process.env.HEADLIGHT_MEMORY_GB);
  if (given > 0) return given * 1e9;
  const machine = process.platform === 'linux' ? freemem() + process.memoryUsage.rss() : 0.85 * totalmem();
  return Math.min(machine, process.constrainedMemory() || Infinity);
}

export function checkMemory(what: string, weightBytes: number, traceBytes: number): void {
  const [needed, available] = [OVERHEAD_BYTES + weightBytes + traceBytes, availableBytes()];
  if (needed <= available) return;
  throw new InputError(
    `${what} needs about ${formatBytes(needed)} of memory (${formatBytes(weightBytes)} of weights, ${formatBytes(traceBytes)} of trace), ` +
      `and ${formatBytes(available)} is available. Use a shorter text or a smaller model, or set HEADLIGHT_MEMORY_GB.`,
  );
}
