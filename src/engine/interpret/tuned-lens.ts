// After "Eliciting Latent Predictions from Transformers with the Tuned Lens": an affine translator for each layer but the last,
// from its residual stream to the final one. Ours is diagonal plus low rank, and acts after the final norm.

import * as tf from '@tensorflow/tfjs-core';
import { createHash } from 'node:crypto';
import { z } from 'zod';
import { InputError } from '../../protocol/errors';
import { wrapAsTensor } from '../backend/tfjs/runtime';
import { largest, range } from '../core/numbers';
import { readArray } from '../formats/safetensors';
import { ArtifactFormat } from '../model/artifact';
import { identitySchema, type Identity } from '../model/fingerprint';

/** With x the normalised residual less `centre`: x * scale + x down up^T + bias. */
export interface Translator {
  /** [dModel] */
  centre: Float32Array;
  scale: Float32Array;
  bias: Float32Array;
  /** [dModel x rank] */
  down: Float32Array;
  up: Float32Array;
}

const VECTORS = ['centre', 'scale', 'bias'] as const;
const MATRICES = ['down', 'up'] as const;

export const LENS_FILES = new ArtifactFormat(
  'lens',
  1,
  identitySchema.extend({
    recipe: z.string(),
    tokens: z.number(),
    rank: z.number().int().positive(),
    codesSha256: z.string(),
  }),
  'headlight lens train',
  'lenses',
);

/** [rows x dModel], ready to unembed. Call it inside `tf.tidy`. */
export function translate(states: tf.Tensor2D, { centre, scale, bias, down, up }: Translator): tf.Tensor2D {
  const x = tf.sub(states, wrapAsTensor(centre, 1));
  const lowRank = tf.matMul(
    tf.matMul(x, wrapAsTensor(down, centre.length)),
    wrapAsTensor(up, centre.length),
    false,
    true,
  );
  return tf.add(tf.add(tf.mul(x, wrapAsTensor(scale, 1)), lowRank), wrapAsTensor(bias, 1));
}

/** To 8 bits, with a step for each row of `rank` values. */
function quantise(values: Float32Array, rank: number): { codes: Uint8Array; steps: Float32Array } {
  const steps = Float32Array.from(
    range(values.length / rank),
    (row) => largest(values.subarray(row * rank, (row + 1) * rank).map(Math.abs)) / 127 || 1,
  );
  return {
    steps,
    codes: Uint8Array.from(values, (value, at) => 128 + Math.round(value / steps[Math.floor(at / rank)]!)),
  };
}

function dequantise(codes: Uint8Array, steps: Float32Array): Float32Array {
  const rank = codes.length / steps.length;
  return Float32Array.from(codes, (code, at) => (code - 128) * steps[Math.floor(at / rank)]!);
}

/** The translator as a file would hold it. */
export function asStored(translator: Translator): Translator {
  const [down, up] = MATRICES.map((name) => {
    const { codes, steps } = quantise(translator[name], translator[name].length / translator.centre.length);
    return dequantise(codes, steps);
  }) as [Float32Array, Float32Array];
  return { ...translator, down, up };
}

function digestOf(codes: Uint8Array): string {
  return createHash('sha256').update(codes).digest('hex');
}

export function writeTranslators(
  path: string,
  description: Identity & { recipe: string; tokens: number },
  translators: readonly Translator[],
): Promise<void> {
  const [layers, width] = [translators.length, translators[0]!.centre.length];
  const rank = translators[0]!.down.length / width;
  const joined = (names: readonly (keyof Translator)[]): Float32Array =>
    Float32Array.from(translators.flatMap((translator) => names.flatMap((name) => [...translator[name]])));
  const { codes, steps } = quantise(joined(MATRICES), rank);
  return LENS_FILES.write(
    path,
    {
      description: { ...description, rank, codesSha256: digestOf(codes) },
      parameters: { vectors: joined(VECTORS), steps },
    },
    { codes: { type: 'U8', shape: [layers, MATRICES.length, width, rank], values: () => codes } },
  );
}

export function readTranslators(path: string): Translator[] {
  const { file, description, parameters } = LENS_FILES.read(path);
  const [layers, width, { rank }] = [description.model.layers - 1, description.model.width, description];
  const codes = readArray(file, 'codes', 'U8', [layers, MATRICES.length, width, rank]);
  const { vectors, steps } = parameters;
  const fits = vectors?.length === layers * VECTORS.length * width && steps?.length === codes.length / rank;
  if (!fits || digestOf(codes) !== description.codesSha256)
    throw new InputError(`The lens ${path} is damaged: its weights do not match their description.`);
  const matrices = dequantise(codes, steps);
  const part = (values: Float32Array, index: number, size: number): Float32Array =>
    values.slice(index * size, (index + 1) * size);
  return range(layers).map((layer) => ({
    centre: part(vectors, 3 * layer, width),
    scale: part(vectors, 3 * layer + 1, width),
    bias: part(vectors, 3 * layer + 2, width),
    down: part(matrices, 2 * layer, width * rank),
    up: part(matrices, 2 * layer + 1, width * rank),
  }));
}
