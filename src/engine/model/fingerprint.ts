// Tells models apart by a few weights, so that the answer does not depend on file names or formats.

import { z } from 'zod';
import { modelInfoSchema } from '../../protocol/report';
import { dot } from '../core/numbers';
import { bytesOf, elementsOf, TENSOR_TYPES, type StoredTensor } from '../formats/tensor-types';
import type { Network } from '../transformer/network';
import { readVector } from './load-weights';

const WEIGHTS = 256;
/** Half a step of bfloat16. Converters leave norms unquantised, while full fine-tuning moves some by a step or more. */
const NORM_TOLERANCE = 1.01 * 2 ** -8;
/** Two bits a weight still give about 0.95; unrelated weights give about 0. */
const LEAST_COSINE = 0.8;

export const fingerprintSchema = z.object({
  norm: z.array(z.number()),
  embedding: z.array(z.number()),
  /** A digest of the LoRA adapter, if there is one: it leaves the other two as they are in its base. */
  lora: z.string().optional(),
});
export type Fingerprint = z.infer<typeof fingerprintSchema>;

export const identitySchema = z.object({ model: modelInfoSchema, fingerprint: fingerprintSchema });
export type Identity = z.infer<typeof identitySchema>;

/** The start of the final norm, and of the middle token's embedding. */
export function fingerprintOf({ finalNorm, embeddings, config }: Network): Fingerprint {
  const embedding = embeddings.matrix.gather([config.vocabSize >> 1]);
  return { norm: [...(finalNorm?.weight.subarray(0, WEIGHTS) ?? [])], embedding: [...embedding.subarray(0, WEIGHTS)] };
}

/** The same from a GGUF file's tensors, without loading it. It is empty, and matches nothing, where we cannot read them. */
export function fingerprintOfGguf(tensors: readonly StoredTensor[]): Fingerprint {
  const middleRow = (name: string): number[] => {
    const tensor = tensors.find((own) => own.name === name && TENSOR_TYPES.some((type) => type.name === own.type));
    if (!tensor) return [];
    const row = { ...tensor, shape: tensor.shape.slice(-1) };
    row.offset += bytesOf(row) * ((elementsOf(tensor) / elementsOf(row)) >> 1);
    return [...readVector(row).subarray(0, WEIGHTS)];
  };
  return { norm: middleRow('output_norm.weight'), embedding: middleRow('token_embd.weight') };
}

export function compareModels(a: Identity, b: Identity): 'same' | 'requantised' | 'other' {
  const [x, y] = [a.fingerprint, b.fingerprint];
  const related =
    x.lora === y.lora &&
    (['layers', 'heads', 'kvHeads', 'width'] as const).every((size) => a.model[size] === b.model[size]) &&
    x.norm.every((value, i) => Math.abs(value - y.norm[i]!) <= NORM_TOLERANCE * Math.abs(value)) &&
    dot(x.embedding, y.embedding) >=
      LEAST_COSINE * Math.sqrt(dot(x.embedding, x.embedding) * dot(y.embedding, y.embedding));
  if (!related) return 'other';
  return a.model.storage === b.model.storage && x.embedding.every((value, i) => value === y.embedding[i])
    ? 'same'
    : 'requantised';
}
