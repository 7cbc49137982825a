// One file for each answer's features, named after everything that they depend on. Shards merge by sharing a folder.

import { createHash } from 'node:crypto';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { writeAtomically } from '../../../platform/files';
import { InputError } from '../../../protocol/errors';

/** Raise this when a change to the code makes cached values wrong. They are recomputed, never migrated. */
const CACHE_VERSION = 2;

export class FeatureCache {
  constructor(private readonly folder: string) {}

  keyOf(...dependencies: unknown[]): string {
    return createHash('sha256')
      .update(JSON.stringify([CACHE_VERSION, ...dependencies]))
      .digest('hex')
      .slice(0, 32);
  }

  has(key: string): boolean {
    return existsSync(this.path(key));
  }

  read(key: string): unknown {
    try {
      return deserialize(readFileSync(this.path(key)));
    } catch {
      rmSync(this.path(key), { force: true });
      throw new InputError(
        `The cached file ${this.path(key)} was damaged and has been removed. Run the command again to recompute it.`,
      );
    }
  }

  write(key: string, value: unknown): Promise<void> {
    return writeAtomically(this.path(key), serialize(value));
  }

  private path(key: string): string {
    return join(this.folder, `${key}.bin`);
  }
}
