import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { mkdir, readdir, rename, rm } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { explainFileError, temporaryName } from '../platform/files';

export async function sha256(path: string): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(path)) hash.update(chunk as Buffer);
  return hash.digest('hex');
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

/**
 * Gives `use` a folder of its own beside `target`, so that two windows never write to the same file. It takes over the
 * folder of an attempt that failed or was killed, which is how downloads resume. The folder goes once `use` succeeds.
 */
export async function withStaging<T>(target: string, use: (folder: string) => Promise<T>): Promise<T> {
  const [parent, prefix] = [dirname(target), `${basename(target)}.`];
  const folder = temporaryName(target);
  try {
    await mkdir(parent, { recursive: true });
    for (const name of await readdir(parent)) {
      if (!name.startsWith(prefix) || !name.endsWith('.partial')) continue;
      const owner = parseInt(name.slice(prefix.length));
      // The rename fails if another process was quicker.
      if (owner === 0 || !isRunning(owner)) await rename(join(parent, name), folder).catch(() => undefined);
    }
    await mkdir(folder, { recursive: true });
    const result = await use(folder);
    await rm(folder, { recursive: true, force: true });
    return result;
  } catch (error) {
    await rename(folder, `${target}.0.partial`).catch(() =>
      rm(folder, { recursive: true, force: true }).catch(() => undefined),
    );
    throw explainFileError(error, 'write', target);
  }
}
