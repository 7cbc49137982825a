// One file for each value, named after everything that it depends on. There is no index, so processes can share a folder.

import { createHash } from 'node:crypto';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { writeAtomically } from '../../platform/files';
import { InputError } from '../../protocol/errors';

export class DiskCache {
  /** Values of another `version` are recomputed, never migrated. */
  constructor(
    private readonly folder: string,
    private readonly version: unknown,
  ) {}

  keyOf(...dependencies: unknown[]): string {
    return createHash('sha256')
      .update(JSON.stringify([this.version, ...dependencies]))
      .digest('hex')
      .slice(0, 32);
  }

  has(key: string): boolean {
    return existsSync(this.path(key));
  }

  /** Undefined for a value that is absent or damaged. */
  find(key: string): unknown {
    try {
      return deserialize(readFileSync(this.path(key)));
    } catch {
      rmSync(this.path(key), { force: true });
      return undefined;
    }
  }

  /** For a value that must be there. */
  read(key: string): unknown {
    const value = this.find(key);
    if (value !== undefined) return value;
    throw new InputError(
      `The cached file ${this.path(key)} was damaged and has been removed. Run the command again to recompute it.`,
    );
  }

  write(key: string, value: unknown): Promise<void> {
    return writeAtomically(this.path(key), serialize(value));
  }

  private path(key: string): string {
    return join(this.folder, `${key}.bin`);
  }
}
