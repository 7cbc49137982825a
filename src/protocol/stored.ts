// The checks that every stored format goes through when it is opened.

import type { ZodType } from 'zod';
import { InputError } from './errors';

function kindOf(format: string): string {
  return format.replace('headlight.', '');
}

/** `given` is the file's version, or undefined if the file is of another format altogether. */
export function requireVersion(path: string, format: string, given: unknown, version: number): void {
  const kind = kindOf(format);
  if (given === undefined) throw new InputError(`${path} is not a Headlight ${kind}.`);
  if (given === version) return;
  throw new InputError(
    `${path} is ${/^[aeiou]/.test(kind) ? 'an' : 'a'} ${kind} of version ${JSON.stringify(given)}; this Headlight reads version ${version}. Update Headlight.`,
  );
}

export function damaged(path: string, format: string, why: string): InputError {
  return new InputError(`The ${kindOf(format)} ${path} is damaged: ${why}.`);
}

/** `value` is parsed JSON, or its text. */
export function parseStored<T>(path: string, format: string, schema: ZodType<T>, value: unknown): T {
  let json = value;
  try {
    if (typeof value === 'string') json = JSON.parse(value);
  } catch {
    throw damaged(path, format, 'its description is not JSON');
  }
  const result = schema.safeParse(json);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  throw damaged(path, format, `${issue!.path.join('.')}: ${issue!.message}`.replace(/\s+/g, ' '));
}
