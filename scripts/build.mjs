// Builds everything in dist/.

import { build } from 'esbuild';
import { copyFileSync, mkdirSync } from 'node:fs';
import { buildKernels } from './build-kernels.mjs';

const common = { bundle: true, outdir: 'dist', logLevel: 'warning', legalComments: 'eof' };

mkdirSync('dist', { recursive: true });
await Promise.all([
  buildKernels(),
  build({
    ...common,
    platform: 'node',
    target: 'node20',
    // Names stay, for stack traces.
    minifyWhitespace: true,
    minifySyntax: true,
    // tfjs-core imports node-fetch only on Node versions without fetch.
    external: ['vscode', 'node-fetch'],
    entryPoints: {
      extension: 'src/extension/main.ts',
      cli: 'src/cli/main.ts',
      library: 'src/library/index.ts',
      engine: 'src/engine/process.ts',
      'kernel-worker': 'src/engine/backend/wasm/worker.ts',
    },
  }),
  build({ ...common, target: 'es2022', minify: true, entryPoints: { webview: 'src/webview/main.ts' } }),
  build({ ...common, target: 'es2022', format: 'esm', entryPoints: { notebook: 'src/webview/notebook/renderer.ts' } }),
]);
for (const name of ['tfjs-backend-wasm.wasm', 'tfjs-backend-wasm-simd.wasm']) {
  copyFileSync(`node_modules/@tensorflow/tfjs-backend-wasm/dist/${name}`, `dist/${name}`);
}
