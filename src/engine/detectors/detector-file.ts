// Detector sets on disk, and finding the one that belongs to a model.

import { InputError } from '../../protocol/errors';
import { readArray } from '../formats/safetensors';
import { ArtifactFormat } from '../model/artifact';
import type { Identity } from '../model/fingerprint';
import { descriptionSchema, type DetectorSet } from './detector-set';
import { shippedPortableDetector, type PortableDetector } from './portable/file';

export const DETECTOR_FILES = new ArtifactFormat('detector', 1, descriptionSchema, 'headlight detector train');
const SEEN_GROUPS = 'seen-groups';

export type Scorer = DetectorSet | PortableDetector | undefined;

export function isDetectorSet(scorer: Scorer): scorer is DetectorSet {
  return scorer !== undefined && 'seenGroups' in scorer;
}

/** The detectors for a run, if there are any, and what the user should know about them. */
export interface DetectorChoice {
  /** Those of this very model. */
  set: DetectorSet | undefined;
  /** The set, or else the portable detector. Undefined means training-free signals. */
  scorer: Scorer;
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
    return { set: undefined, scorer: given === null ? undefined : shippedPortableDetector(), warnings: [] };
  }
  const { path, warnings } = DETECTOR_FILES.find(identity, given);
  const set = path === undefined ? undefined : readDetectorFile(path);
  return { set, scorer: set ?? shippedPortableDetector(), warnings };
}
