// Matches a checkpoint's tensors to the decoder's weights, and refuses any file in which they do not match exactly.

import { InputError, UnsupportedError } from '../../protocol/errors';
import { BinaryFile } from '../formats/binary-file';
import { bytesOf, typeOf, type StoredTensor } from '../formats/tensor-types';
import { buildWeights, type Role, type Weights } from '../transformer/weights';
import type { Checkpoint } from './checkpoint';
import { rowWithHalvesApart } from './families/family';
import type { LoraUpdate } from './lora';

export interface LinearPlan {
  weight: StoredTensor;
  bias: StoredTensor | undefined;
  outputs: number;
  inputs: number;
  transposed: boolean;
  /** The stored row behind each output, where that is not the same row. */
  sourceRow: ((output: number) => number) | undefined;
  lora: LoraUpdate | undefined;
}

export interface NormPlan {
  weight: StoredTensor;
  bias: StoredTensor | undefined;
}

/** GGUF holds Llama 3's RoPE scaling, and LongRoPE's for short texts, as one divisor per frequency. */
export const ROPE_DIVISORS = ['rope_freqs.weight', 'rope_factors_short.weight'];
const LONG_TEXT_DIVISORS = 'rope_factors_long.weight';

export function requireTensor(
  checkpoint: Pick<Checkpoint, 'path' | 'family' | 'tensors'>,
  name: string,
  shape: number[],
): StoredTensor {
  const tensor = checkpoint.tensors.get(name);
  if (!tensor)
    throw new InputError(`${checkpoint.path} has no tensor ${name}, which a ${checkpoint.family} model needs.`);
  if (tensor.shape.join() !== shape.join()) {
    throw new InputError(
      `In ${tensor.path}, ${tensor.name} has shape [${tensor.shape.join(', ')}], but the config implies [${shape.join(', ')}].`,
    );
  }
  if (shape.at(-1)! % typeOf(tensor).blockSize !== 0) {
    throw new InputError(`In ${tensor.path}, the rows of ${tensor.name} are not whole ${tensor.type} blocks.`);
  }
  return tensor;
}

function checkLora(
  { up, down, upTransposed, downTransposed, magnitude }: LoraUpdate,
  outputs: number,
  inputs: number,
): void {
  const rank = Math.max(1, up.shape[upTransposed ? 0 : 1] ?? 0);
  const check = (tensor: StoredTensor, shape: number[]): void => {
    if (tensor.shape.join() !== shape.join())
      throw new InputError(
        `In ${tensor.path}, ${tensor.name} has shape [${tensor.shape.join(', ')}], but the base model implies [${shape.join(', ')}].`,
      );
    BinaryFile.with(tensor.path, (file) => file.require(tensor.offset + bytesOf(tensor)));
  };
  check(up, upTransposed ? [rank, outputs] : [outputs, rank]);
  check(down, downTransposed ? [inputs, rank] : [rank, inputs]);
  if (magnitude) check(magnitude, [outputs]);
}

/** Builds the weights from whatever `linear`, `norm` and `own` make of each plan. */
export function assembleWeights<L, N, O>(
  checkpoint: Checkpoint,
  linear: (plan: LinearPlan) => L,
  norm: (plan: NormPlan) => N,
  own: (tensor: StoredTensor) => O,
): Weights<L, N, O> {
  const { config, quirks, tensors } = checkpoint;
  const { dModel, heads, kvHeads, headDim, vocabSize } = config;
  const unused = new Set(tensors.keys());
  const has = (role: Role, layer?: number): boolean => tensors.has(`${checkpoint.nameOf(role, layer)}.weight`);

  const take = (name: string, shape: number[]): StoredTensor => {
    unused.delete(name);
    return requireTensor(checkpoint, name, shape);
  };
  const pair = (role: Role, layer: number | undefined, shape: number[], biasSize: number): NormPlan => {
    const name = checkpoint.nameOf(role, layer);
    return {
      weight: take(`${name}.weight`, shape),
      bias: tensors.has(`${name}.bias`) ? take(`${name}.bias`, [biasSize]) : undefined,
    };
  };
  const plan = (role: Role, layer: number | undefined, outputs: number, inputs: number): LinearPlan => {
    const transposed = layer !== undefined && quirks.transposed === true;
    const stored = pair(role, layer, transposed ? [inputs, outputs] : [outputs, inputs], outputs);
    const lora = checkpoint.lora?.updates.get(`${checkpoint.nameOf(role, layer)}.weight`);
    if (lora) checkLora(lora, outputs, inputs);
    return { ...stored, outputs, inputs, transposed, sourceRow: undefined, lora };
  };

  const projections = (layer: number): LinearPlan[] => {
    const sizes = [heads * headDim, kvHeads * headDim, kvHeads * headDim];
    const pairs = config.layers[layer]!.rope?.frequencies.length ?? 0;
    const fromAdjacentPairs = (row: number): number => {
      const i = row % headDim;
      return i >= 2 * pairs ? row : row - i + 2 * (i % pairs) + Math.floor(i / pairs);
    };
    return (['attn_q', 'attn_k', 'attn_v'] as const).map((role, part) => {
      const outputs = sizes[part]!;
      const apart = quirks.halvesApart ? (row: number): number => rowWithHalvesApart(row, outputs, headDim) : undefined;
      const within = apart ?? (quirks.interleavedRope && role !== 'attn_v' ? fromAdjacentPairs : undefined);
      if (!has('attn_qkv', layer)) return { ...plan(role, layer, outputs, dModel), sourceRow: within };
      const fused = plan('attn_qkv', layer, (heads + 2 * kvHeads) * headDim, dModel);
      const start = part === 0 ? 0 : sizes[0]! + (part - 1) * outputs;
      const byHead = (row: number): number => (3 * Math.floor(row / headDim) + part) * headDim + (row % headDim);
      return { ...fused, outputs, sourceRow: quirks.qkvByHead ? byHead : (row) => start + (within?.(row) ?? row) };
    });
  };

  const embeddingRole = checkpoint.tied && !has('token_embd') && has('output') ? 'output' : 'token_embd';
  const embeddings = linear(plan(embeddingRole, undefined, vocabSize, dModel));
  const sharesOutput = embeddingRole === 'output' || (checkpoint.tied && !has('output'));
  const weights = buildWeights<L, N, O>(config, {
    linear(role, layer, outputs, inputs) {
      if (role === 'token_embd' || (role === 'output' && sharesOutput)) return embeddings;
      if (quirks.fusedGateUp && (role === 'ffn_gate' || role === 'ffn_up')) {
        const start = role === 'ffn_up' ? outputs : 0;
        return linear({ ...plan('ffn_up', layer, 2 * outputs, inputs), outputs, sourceRow: (row) => start + row });
      }
      const part = ['attn_q', 'attn_k', 'attn_v'].indexOf(role);
      return linear(part < 0 ? plan(role, layer, outputs, inputs) : projections(layer!)[part]!);
    },
    norm: (role, layer, size) => norm(pair(role, layer, [size], size)),
    extra: (name, layer, { shape }) => own(take(checkpoint.nameOf(name, layer), shape)),
  });
  for (const name of [...ROPE_DIVISORS, LONG_TEXT_DIVISORS])
    if (tensors.has(name)) take(name, [config.layers[0]!.rope?.frequencies.length ?? 0]);
  for (const name of unused) {
    throw new UnsupportedError(
      `${checkpoint.path} has a tensor that ${checkpoint.family} models do not (${name}), so it is a variant that is not supported.`,
    );
  }
  return weights;
}

/** Checks every tensor's name, shape and type, and that the files are long enough to hold them. */
export function checkWeights(checkpoint: Checkpoint): void {
  assembleWeights(
    checkpoint,
    () => null,
    () => null,
    () => null,
  );
  const ends = new Map<string, number>();
  for (const tensor of checkpoint.tensors.values()) {
    ends.set(tensor.path, Math.max(ends.get(tensor.path) ?? 0, tensor.offset + bytesOf(tensor)));
  }
  for (const [path, end] of ends) BinaryFile.with(path, (file) => file.require(end));
}
