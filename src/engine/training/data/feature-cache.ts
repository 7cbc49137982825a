// The disk cache of answers' features and of what training has finished. Shards merge by sharing a folder.

import { DiskCache } from '../../core/disk-cache';

/** Raise this when a change to the code makes cached values wrong. */
const CACHE_VERSION = 3;

export class FeatureCache extends DiskCache {
  constructor(folder: string) {
    super(folder, CACHE_VERSION);
  }
}
