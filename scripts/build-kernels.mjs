// Compiles the AssemblyScript kernels twice: with fused multiply-add (relaxed SIMD), and for runtimes without it.

import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const SOURCES = 'src/engine/backend/wasm/assembly';
const VARIANTS = {
  'dist/kernels-fma.wasm': 'simd,threads,relaxed-simd',
  'dist/kernels.wasm': 'simd,threads',
};

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

export async function buildKernels() {
  const newest = Math.max(
    modified(new URL(import.meta.url)),
    ...readdirSync(SOURCES).map((n) => modified(join(SOURCES, n))),
  );
  for (const [outFile, features] of Object.entries(VARIANTS)) {
    if (modified(outFile) > newest) continue;
    const { main } = await import('assemblyscript/asc');
    const { error, stderr } = await main([
      join(SOURCES, 'index.ts'),
      ...['--outFile', outFile, '--enable', features, '--runtime', 'stub', '-O3', '--noAssert'],
      ...['--importMemory', '--sharedMemory', '--initialMemory', '1', '--maximumMemory', '65536'],
    ]);
    if (error) throw new Error(`The kernels did not compile:\n${stderr.toString()}`);
  }
}
