import fc from 'fast-check';

fc.configureGlobal({ seed: 20_240_229, numRuns: 60 });
