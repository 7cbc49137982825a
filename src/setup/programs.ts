// Runs the few outside programs that setting up needs, never through a shell.

import { execFile } from 'node:child_process';
import { CancelledError, InputError } from '../protocol/errors';

/** Returns what the program printed. `folder` is one of ours, so that nothing in the user's project is picked up. */
export function runProgram(command: readonly string[], folder: string, signal?: AbortSignal): Promise<string> {
  const [program = '', ...args] = command;
  const env = { ...process.env, TMPDIR: folder, TEMP: folder, TMP: folder };
  return new Promise((resolve, reject) => {
    const child = execFile(
      program,
      args,
      { cwd: folder, env, signal, windowsHide: true, maxBuffer: 64e6 },
      (error, stdout, stderr) => {
        process.off('exit', stop);
        if (!error) return resolve(stdout);
        if (signal?.aborted) return reject(new CancelledError());
        const lines = stderr.split('\n').filter((line) => line.trim() !== '');
        const cause =
          error.code === 'ENOENT'
            ? 'it is not installed'
            : (lines.findLast((line) => /error/i.test(line)) ?? lines.at(-1));
        reject(new InputError(`${program} failed: ${cause?.trim() ?? `exit code ${error.code}`}`));
      },
    );
    const stop = (): void => void child.kill();
    process.once('exit', stop);
  });
}

/** The first of the commands that answers `--version`. `what` names it in the error if none does. */
export async function findProgram(what: string, commands: string[][], folder: string): Promise<string[]> {
  for (const command of commands) {
    const works = await runProgram([...command, '--version'], folder).then(
      () => true,
      () => false,
    );
    if (works) return command;
  }
  throw new InputError(`${what} was not found`);
}
