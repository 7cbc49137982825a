// The SIMD kernels, in AssemblyScript. Each export runs one task of a job: its first two arguments are the task's
// number and the address of the calling thread's scratch area. Tasks of one job write to disjoint memory, so results
// do not depend on which thread takes which task. `../kernels.ts` declares the remaining arguments.

export { attend, attentionPattern } from './attention';
export { dequantise, multiplyPanels, multiplyRows, multiplyTransposed, packPanel, prepareRows } from './linear';
export { gatherMessages, scatterMessages } from './messages';
export { activate, add, normalise, rotate } from './rowwise';
export { fillTables, probe } from './simd';
export { summariseResidual, summariseLogits } from './summaries';
