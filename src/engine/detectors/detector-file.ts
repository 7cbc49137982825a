// Detector sets on disk, and finding the one that belongs to a model.

import { createHash } from 'node:crypto';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { dataPath, packagePath } from '../../platform/paths';
import { InputError, messageOf } from '../../protocol/errors';
import {
  readArray,
  readDescription,
  readSafetensors,
  writeSafetensors,
  type Safetensors,
  type TensorToWrite,
} from '../formats/safetensors';
import { compareModels, type Identity } from '../model/fingerprint';
import type { Parameters } from './detector';
import { descriptionSchema, type DetectorSet } from './detector-set';

const FORMAT = 'headlight.detector';
const VERSION = 1;
const SEEN_GROUPS = 'seen-groups';

/** The detectors for a run, if there are any, and what the user should know about them. */
export interface DetectorChoice {
  set: DetectorSet | undefined;
  warnings: string[];
}

function digestOf(parameters: Parameters): string {
  const hash = createHash('sha256');
  for (const name of Object.keys(parameters).sort()) hash.update(name).update(parameters[name]!);
  return hash.digest('hex');
}

export async function writeDetectorFile(
  path: string,
  { description, parameters, seenGroups }: DetectorSet,
): Promise<void> {
  const tensors: Record<string, TensorToWrite> = {
    [SEEN_GROUPS]: { type: 'I32', shape: [seenGroups.length], values: () => seenGroups },
  };
  for (const [name, values] of Object.entries(parameters))
    tensors[name] = { type: 'F32', shape: [values.length], values: () => values };
  const metadata = {
    format: FORMAT,
    version: String(VERSION),
    description: JSON.stringify(description),
    sha256: digestOf(parameters),
  };
  await writeSafetensors(path, metadata, tensors);
}

function readHeader(path: string): { file: Safetensors; description: DetectorSet['description'] } {
  const file = readSafetensors(path);
  return { file, description: readDescription(file, FORMAT, VERSION, descriptionSchema) };
}

export function readDetectorFile(path: string): DetectorSet {
  const { file, description } = readHeader(path);
  const names = file.tensors.map(({ name }) => name).filter((name) => name !== SEEN_GROUPS);
  const parameters = Object.fromEntries(names.map((name) => [name, readArray(file, name, 'F32', [null])]));
  if (digestOf(parameters) !== file.metadata.text('sha256'))
    throw new InputError(`The detector ${path} is damaged: its weights do not match their checksum.`);
  return { description, parameters, seenGroups: readArray(file, SEEN_GROUPS, 'I32', [null]) };
}

/** Where a trained detector goes when the user names no place. Analyses of the same model look here. */
export function installedDetectorPath({ model, fingerprint }: Identity): string {
  const digest = createHash('sha256').update(JSON.stringify(fingerprint)).digest('hex').slice(0, 8);
  return dataPath('detectors', `${model.name.replace(/[^\w.-]+/g, '_')}-${digest}.safetensors`);
}

/** The user's own, newest first, and then the shipped ones. */
function candidates(): string[] {
  return [dataPath('detectors'), packagePath('media', 'detectors')].flatMap((folder) =>
    (existsSync(folder) ? readdirSync(folder) : [])
      .filter((name) => name.endsWith('.safetensors'))
      .map((name) => join(folder, name))
      .sort((a, b) => statSync(b).mtimeMs - statSync(a).mtimeMs),
  );
}

/** Opens `given`, which must belong to the model, or else looks for a detector that does. Null asks for none. */
export function chooseDetector(identity: Identity | undefined, given: string | null | undefined): DetectorChoice {
  if (!identity || given === null) {
    if (given)
      throw new InputError('This trace does not say which weights made it, so no detector can be matched to it.');
    return { set: undefined, warnings: [] };
  }
  const warnings: string[] = [];
  const kinship = (path: string): ReturnType<typeof compareModels> => {
    try {
      return compareModels(readHeader(path).description, identity);
    } catch (error) {
      warnings.push(`A detector was passed over: ${messageOf(error)}`);
      return 'other';
    }
  };
  const found = given === undefined ? candidates().map((path) => ({ path, kind: kinship(path) })) : [];
  const path =
    given ?? (found.find(({ kind }) => kind === 'same') ?? found.find(({ kind }) => kind === 'requantised'))?.path;
  if (path === undefined) return { set: undefined, warnings };
  const set = readDetectorFile(path);
  const trainedOn = `${set.description.model.name} (${set.description.model.storage})`;
  const kind = compareModels(set.description, identity);
  if (kind === 'other') {
    throw new InputError(
      `The detector ${path} was trained for another model, ${trainedOn}. Train one for ${identity.model.name} with "headlight detector train".`,
    );
  }
  if (kind === 'requantised') {
    warnings.push(
      `The detector was trained on ${trainedOn}, and this is another quantisation of it (${identity.model.storage}). Its scores may be less accurate.`,
    );
  }
  return { set, warnings };
}
