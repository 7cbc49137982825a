// Bundles a TypeScript script and runs it, with the arguments after its name.

import { build } from 'esbuild';
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';

const [script, ...given] = process.argv.slice(2);
const outfile = join('out', 'scripts', `${script.replace(/\W/g, '-')}.js`);
await build({
  entryPoints: [script],
  outfile,
  bundle: true,
  platform: 'node',
  external: ['node-fetch'],
  logLevel: 'warning',
});
process.exit(spawnSync(process.execPath, [outfile, ...given], { stdio: 'inherit' }).status ?? 1);
