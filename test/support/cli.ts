import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { ROOT } from './files';

export function headlight(args, env = {}) {
  return spawnSync(process.execPath, [join(ROOT, 'dist', 'cli.js'), ...args], {
    encoding: 'utf8',
    env: { ...process.env, ...env },
  });
}
