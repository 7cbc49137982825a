import fc from 'fast-check';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeEach } from 'vitest';
import { scratchFolder } from './files';

// Detectors that the developer has trained must not take part.
process.env.XDG_DATA_HOME = scratchFolder();

fc.configureGlobal({ seed: 20_240_229, numRuns: 60 });

// A run of synchronous tests would keep the worker from answering Vitest, which gives up after a minute.
beforeEach(() => sleep(0));
