import { randomBytes } from 'node:crypto';
import { mkdir, open, readdir, rename, rm, type FileHandle } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { InputError } from '../protocol/errors';

const CAUSES: Record<string, string> = {
  ENOENT: 'no such file or folder',
  EACCES: 'permission denied',
  EPERM: 'permission denied',
  EISDIR: 'it is a folder',
  ENOTDIR: 'part of the path is not a folder',
  EEXIST: 'part of the path is not a folder',
  ENOSPC: 'the disk is full',
  EDQUOT: 'the disk quota is used up',
  EFBIG: 'the file would be too large',
  EROFS: 'the disk is read-only',
  ENAMETOOLONG: 'the name is too long',
  ELOOP: 'its links form a loop',
};

/** Turns the file-system errors that a user can mend into an InputError. Others are returned as they are. */
export function explainFileError(error: unknown, action: 'read' | 'write', path: string): unknown {
  const cause = error instanceof Error && 'code' in error ? CAUSES[String(error.code)] : undefined;
  return cause ? new InputError(`Cannot ${action} ${path}: ${cause}.`) : error;
}

/** A name beside `path` that no other process uses. */
export function temporaryName(path: string): string {
  return `${path}.${process.pid}-${randomBytes(4).toString('hex')}.partial`;
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

/** The temporary names of `path` whose process has gone, or has given them up by renaming them to process 0. */
export async function abandonedBeside(path: string): Promise<string[]> {
  const [folder, prefix] = [dirname(path), `${basename(path)}.`];
  const names = await readdir(folder).catch(() => []);
  return names.flatMap((name) => {
    const [, owner] = (name.startsWith(prefix) && /^(\d+)(-\w{8})?\.partial$/.exec(name.slice(prefix.length))) || [];
    return owner === undefined || (owner !== '0' && isRunning(Number(owner))) ? [] : join(folder, name);
  });
}

/** Writes beside `path`, then renames, so that `path` is at every moment either the old file or the whole new one. */
export async function writeAtomically(
  path: string,
  content: string | Uint8Array | ((file: FileHandle) => Promise<void>),
): Promise<void> {
  const temporary = temporaryName(path);
  try {
    await mkdir(dirname(path), { recursive: true });
    // Only what is written in pieces is large enough for a killed attempt's remains to matter.
    if (typeof content === 'function') for (const old of await abandonedBeside(path)) await rm(old, { force: true });
    const file = await open(temporary, 'wx');
    try {
      await (typeof content === 'function' ? content(file) : file.writeFile(content));
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(temporary, path);
  } catch (error) {
    await rm(temporary, { force: true }).catch(() => undefined);
    throw explainFileError(error, 'write', path);
  }
}
