// What a trace keeps of the residual stream: one record of float64 numbers per layer and token.

import { InputError } from '../../protocol/errors';
import { anyArena } from '../backend/wasm/heap';

export const TOP_CHANNELS = 8;

/** Offsets into a record. `powers` starts the sums of x to x^4; `top` starts pairs of channel and value, by magnitude. */
export const FIELD = { powers: 0, min: 4, max: 5, medianMagnitude: 6, top: 7 } as const;
export const RECORD_LENGTH = FIELD.top + 2 * TOP_CHANNELS;

/** The records of a block's output [T x dModel], valid until the next kernel runs. */
export function summariseResidual(residual: Float32Array, dModel: number, layer: number): Float64Array {
  const arena = anyArena().begin();
  const rows = residual.length / dModel;
  const address = arena.stage(8 * rows * RECORD_LENGTH);
  arena.run('summariseResidual', rows, arena.stageCopy(residual), dModel, TOP_CHANNELS, address);
  const records = arena.doubles(address, rows * RECORD_LENGTH);
  for (let row = 0; row < rows; row++) {
    if (!Number.isFinite(records[row * RECORD_LENGTH + FIELD.powers])) throw notFinite(`in layer ${layer}`);
  }
  return records;
}

export function notFinite(where: string): InputError {
  return new InputError(
    `The model computes NaN or infinity ${where}, so its weights are damaged. Download or convert it again.`,
  );
}
