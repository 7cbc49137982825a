// Files of trained numbers that belong to one model, such as its detectors: safetensors with a description and a checksum.

import { createHash } from 'node:crypto';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { ZodType } from 'zod';
import { dataPath, packagePath } from '../../platform/paths';
import { InputError, messageOf } from '../../protocol/errors';
import {
  readArray,
  readDescription,
  readSafetensors,
  writeSafetensors,
  type Safetensors,
  type StateDict,
  type TensorToWrite,
} from '../formats/safetensors';
import { compareModels, type Identity } from './fingerprint';

export interface Artifact<D> {
  description: D;
  parameters: StateDict;
}

function digestOf(parameters: StateDict): string {
  const hash = createHash('sha256');
  for (const name of Object.keys(parameters).sort()) hash.update(name).update(parameters[name]!);
  return hash.digest('hex');
}

/** One kind of such file. Its format is `headlight.KIND`, and its folders are named for the plural. */
export class ArtifactFormat<D extends Identity> {
  constructor(
    private readonly kind: string,
    private readonly version: number,
    private readonly schema: ZodType<D>,
    /** The command that makes one. */
    private readonly command: string,
    private readonly plural = `${kind}s`,
  ) {}

  /** `others` are tensors that are not float32. */
  write(
    path: string,
    { description, parameters }: Artifact<D>,
    others: Record<string, TensorToWrite> = {},
  ): Promise<void> {
    const tensors = { ...others };
    for (const [name, values] of Object.entries(parameters))
      tensors[name] = { type: 'F32', shape: [values.length], values: () => values };
    const metadata = {
      format: `headlight.${this.kind}`,
      version: String(this.version),
      description: JSON.stringify(description),
      sha256: digestOf(parameters),
    };
    return writeSafetensors(path, metadata, tensors);
  }

  read(path: string): Artifact<D> & { file: Safetensors } {
    const { file, description } = this.header(path);
    const names = file.tensors.filter(({ type }) => type === 'F32').map(({ name }) => name);
    const parameters = Object.fromEntries(names.map((name) => [name, readArray(file, name, 'F32', [null])]));
    if (digestOf(parameters) !== file.metadata.text('sha256'))
      throw new InputError(`The ${this.kind} ${path} is damaged: its weights do not match their checksum.`);
    return { file, description, parameters };
  }

  /** Where a new one goes when the user names no place. `find` looks here. */
  installedPath({ model, fingerprint }: Identity): string {
    const digest = createHash('sha256').update(JSON.stringify(fingerprint)).digest('hex').slice(0, 8);
    return dataPath(this.plural, `${model.name.replace(/[^\w.-]+/g, '_')}-${digest}.safetensors`);
  }

  /** `given`, which must belong to the model, or else the user's newest for the model, or else a shipped one. */
  find(identity: Identity, given: string | undefined): { path: string | undefined; warnings: string[] } {
    const warnings: string[] = [];
    const kinship = (path: string): ReturnType<typeof compareModels> => {
      try {
        return compareModels(this.header(path).description, identity);
      } catch (error) {
        warnings.push(`A ${this.kind} was passed over: ${messageOf(error)}`);
        return 'other';
      }
    };
    const found = given === undefined ? this.candidates().map((path) => ({ path, kind: kinship(path) })) : [];
    const path =
      given ?? (found.find(({ kind }) => kind === 'same') ?? found.find(({ kind }) => kind === 'requantised'))?.path;
    if (path === undefined) return { path, warnings };
    const { description } = this.header(path);
    const trainedOn = `${description.model.name} (${description.model.storage})`;
    const kind = compareModels(description, identity);
    if (kind === 'other') {
      throw new InputError(
        `The ${this.kind} ${path} was trained for another model, ${trainedOn}. Train one for ${identity.model.name} with "${this.command}".`,
      );
    }
    if (kind === 'requantised') {
      warnings.push(
        `The ${this.kind} was trained on ${trainedOn}, and this is another quantisation of it (${identity.model.storage}). Its scores may be less accurate.`,
      );
    }
    return { path, warnings };
  }

  private header(path: string): { file: Safetensors; description: D } {
    const file = readSafetensors(path);
    return { file, description: readDescription(file, `headlight.${this.kind}`, this.version, this.schema) };
  }

  private candidates(): string[] {
    return [dataPath(this.plural), packagePath('media', this.plural)].flatMap((folder) =>
      (existsSync(folder) ? readdirSync(folder) : [])
        .filter((name) => name.endsWith('.safetensors'))
        .map((name) => join(folder, name))
        .sort((a, b) => statSync(b).mtimeMs - statSync(a).mtimeMs),
    );
  }
}
