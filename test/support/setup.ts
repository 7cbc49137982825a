import fc from 'fast-check';
import { scratchFolder } from './files';

// Detectors that the developer has trained must not take part.
process.env.XDG_DATA_HOME = scratchFolder();

fc.configureGlobal({ seed: 20_240_229, numRuns: 60 });
