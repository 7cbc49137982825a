// Builds everything in dist/.

import { build } from 'esbuild';
import { copyFileSync, existsSync, mkdirSync } from 'node:fs';
import { buildKernels } from './build-kernels.mjs';

const common = { bundle: true, minifyWhitespace: true, minifySyntax: true, logLevel: 'warning', legalComments: 'none' };

mkdirSync('dist', { recursive: true });
await Promise.all([
  buildKernels(),
  build({
    ...common,
    platform: 'node',
    target: 'node20',
    // tfjs-core imports node-fetch only on Node versions without fetch.
    external: ['vscode', 'node-fetch'],
    outdir: 'dist',
    entryPoints: Object.fromEntries(
      Object.entries({
        extension: 'src/extension/main.ts',
        cli: 'src/cli/main.ts',
        engine: 'src/engine/process.ts',
        'kernel-worker': 'src/engine/backend/worker.ts',
      }).filter(([, p]) => existsSync(p)),
    ),
  }),
]);
for (const name of ['tfjs-backend-wasm.wasm', 'tfjs-backend-wasm-simd.wasm']) {
  copyFileSync(`node_modules/@tensorflow/tfjs-backend-wasm/dist/${name}`, `dist/${name}`);
}
