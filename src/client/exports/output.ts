import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { dirname, extname, resolve } from 'node:path';
import { explainFileError } from '../../platform/files';
import { InputError } from '../../protocol/errors';

/** The format that a path asks for. Called before the work starts, so that a typing slip does not waste it. */
export function checkOutput<F extends string>(path: string, formats: readonly F[]): F {
  const format = formats.find((candidate) => extname(path).toLowerCase() === `.${candidate}`);
  if (!format)
    throw new InputError(
      `Cannot tell the format of ${path}: its name must end in ${formats.map((name) => `.${name}`).join(', ')}.`,
    );
  checkWritable(path);
  return format;
}

export function checkWritable(path: string): void {
  if (existsSync(path) && statSync(path).isDirectory()) throw new InputError(`Cannot write ${path}: it is a folder.`);
  let folder = dirname(resolve(path));
  while (!existsSync(folder) && dirname(folder) !== folder) folder = dirname(folder);
  if (!existsSync(folder)) throw new InputError(`Cannot write ${path}: there is no drive ${folder}.`);
  if (!statSync(folder).isDirectory()) throw new InputError(`Cannot write ${path}: ${folder} is not a folder.`);
  try {
    accessSync(folder, constants.W_OK);
  } catch (error) {
    throw explainFileError(error, 'write', path);
  }
}
