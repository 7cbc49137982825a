import type { Edit } from '../../protocol/edits';
import type { Norm } from '../backend/ops';
import { wrapAsTensor } from '../backend/tfjs/runtime';
import type { QuantisedMatrix } from '../backend/wasm/quantised-matrix';
import type { Adapter } from './adapter';
import type { LayerContext } from './attention/mechanism';
import type { ModelConfig } from './config';
import type { Weights } from './weights';

export interface Linear {
  matrix: QuantisedMatrix;
  bias: Float32Array | undefined;
}

/** A weight that only one attention mechanism has. These are small, and are kept as float32. */
export interface ExtraWeight {
  values: Float32Array;
  rows: number;
}

/** A model that is ready to run. */
export interface Network extends Weights<Linear, Norm, ExtraWeight> {
  config: ModelConfig;
  adapter?: Adapter;
  /** Every forward pass of this network applies them, on forks too. */
  edits?: readonly Edit[];
  dispose(): void;
}

export function layerOf({ config, blocks }: Network, index: number): LayerContext {
  const { extra } = blocks[index]!;
  return {
    index,
    config,
    training: false,
    extraWeight: (name) => wrapAsTensor(extra[name]!.values, extra[name]!.rows),
  };
}
