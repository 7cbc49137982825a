// Detector sets on disk, and finding the one that belongs to a model.

import { InputError } from '../../protocol/errors';
import { readArray } from '../formats/safetensors';
import { ArtifactFormat } from '../model/artifact';
import type { Identity } from '../model/fingerprint';
import { descriptionSchema, type DetectorSet } from './detector-set';

export const DETECTOR_FILES = new ArtifactFormat('detector', 1, descriptionSchema, 'headlight detector train');
const SEEN_GROUPS = 'seen-groups';

/** The detectors for a run, if there are any, and what the user should know about them. */
export interface DetectorChoice {
  set: DetectorSet | undefined;
  warnings: string[];
}

export function writeDetectorFile(path: string, set: DetectorSet): Promise<void> {
  const { seenGroups } = set;
  return DETECTOR_FILES.write(path, set, {
    [SEEN_GROUPS]: { type: 'I32', shape: [seenGroups.length], values: () => seenGroups },
  });
}

export function readDetectorFile(path: string): DetectorSet {
  const { file, ...set } = DETECTOR_FILES.read(path);
  return { ...set, seenGroups: readArray(file, SEEN_GROUPS, 'I32', [null]) };
}

/** Opens `given`, which must belong to the model, or else looks for a detector that does. Null asks for none. */
export function chooseDetector(identity: Identity | undefined, given: string | null | undefined): DetectorChoice {
  if (!identity || given === null) {
    if (given)
      throw new InputError('This trace does not say which weights made it, so no detector can be matched to it.');
    return { set: undefined, warnings: [] };
  }
  const { path, warnings } = DETECTOR_FILES.find(identity, given);
  return { set: path === undefined ? undefined : readDetectorFile(path), warnings };
}
