import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { mkdir, rename, rm } from 'node:fs/promises';
import { abandonedBeside, explainFileError, temporaryName } from '../platform/files';

export async function sha256(path: string): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(path)) hash.update(chunk as Buffer);
  return hash.digest('hex');
}

/**
 * Gives `use` a folder of its own beside `target`, so that two windows never write to the same file. It takes over the
 * folder of an attempt that failed or was killed, which is how downloads resume. The folder goes once `use` succeeds.
 */
export async function withStaging<T>(target: string, use: (folder: string) => Promise<T>): Promise<T> {
  const folder = temporaryName(target);
  try {
    // The rename fails if another process was quicker.
    for (const old of await abandonedBeside(target)) await rename(old, folder).catch(() => undefined);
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
