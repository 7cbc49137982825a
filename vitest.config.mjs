import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // Tests never reach the hub. Those that download point HF_ENDPOINT at a server of their own.
    env: { HF_HUB_OFFLINE: '1' },
    // These modules import each other without file endings, which only a bundler resolves.
    server: { deps: { inline: [/tfjs-core\/dist\/(?!tf-core)/] } },
    setupFiles: ['test/support/setup.ts'],
    // tfjs-node loads once per process, and the kernels bring their own threads.
    pool: 'forks',
    maxWorkers: 2,
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
});
