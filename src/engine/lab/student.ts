// A language model that can learn: the decoder's own blocks, over tensors with gradients.

import * as tf from '@tensorflow/tfjs-core';
import { join } from 'node:path';
import { writeAtomically } from '../../platform/files';
import type { OwnWeight } from '../attention/mechanism';
import { screenTables } from '../attention/mechanisms/multiscreen';
import { tensorOps } from '../backend/tensor-ops';
import { writeSafetensors, type TensorToWrite } from '../formats/safetensors';
import { Settings } from '../formats/settings';
import { elementsOf } from '../formats/tensor-types';
import { runBlock, type Steps } from '../model/block';
import type { ModelConfig } from '../model/config';
import { familyOf } from '../model/families';
import { folderName, rowWithHalvesApart, type Family } from '../model/families/family';
import { rotationAt } from '../model/rope';
import { buildWeights, type Weights } from '../model/weights';
import { sum } from '../numbers';
import { gaussian, seededRandom, seedOf } from '../random';
import { tensorsOf, type Learnable, type Tensors } from '../training/adamw';
import { gated, lookUp, rotate, scaleRuns } from '../training/operations';
import { batchRows } from './batch-rows';

const DEVIATION = 0.02;
const TABLE_SCALES = 'table_scales';

export class Student {
  readonly config: ModelConfig;
  /** By their names in the saved model. */
  readonly weights: Record<string, Learnable & { shape: number[] }> = {};
  private readonly names: Weights<string, string, string>;
  private readonly folder: Family['folder'];

  /** A weight starts from the seed and its own name, so that mechanisms start alike wherever they are alike. */
  constructor(
    private readonly json: Record<string, unknown>,
    seed: number,
  ) {
    const settings = new Settings('the lab settings', json);
    this.folder = familyOf(settings).folder;
    const config = (this.config = this.folder.config(settings));
    const add = (name: string, { shape, deviation = DEVIATION, start }: OwnWeight): string => {
      const random = seededRandom(seedOf(`${seed} ${name}`));
      const length = elementsOf({ shape });
      const values = Float32Array.from({ length }, (_, index) => start?.(index) ?? deviation * gaussian(random));
      this.weights[name] ??= { shape, values, rows: length / shape.at(-1)!, undecayed: shape.length === 1 };
      return name;
    };
    const nameOf = (role: string, layer?: number): string => `model.${folderName(this.folder, role, layer)}`;
    this.names = buildWeights(config, {
      linear: (role, layer, ...shape) =>
        add(`${nameOf(role === 'output' ? 'token_embd' : role, layer)}.weight`, { shape }),
      norm: (role, layer, size) => add(`${nameOf(role, layer)}.weight`, { shape: [size], start: () => 1 }),
      own: (name, layer, weight) => add(nameOf(name, layer), weight),
    });
    if (config.multiscreen) add(TABLE_SCALES, { shape: [2], start: (at) => (at * Math.log(config.width)) / 2 });
  }

  get parameterCount(): number {
    return sum(Object.values(this.weights).map(({ values }) => values.length));
  }

  /** [texts * length x vocabulary] for texts of one length. Call it inside `tf.tidy`. */
  logits(tensors: Tensors, texts: readonly (readonly number[])[], training: boolean): tf.Tensor2D {
    const { config, names } = this;
    const positions = texts.flatMap((ids) => ids.map((_, position) => position));
    const steps: Steps<string, string> = {
      ...tensorOps,
      rotate,
      activate: (x, _, gain) => gated(x, gain!),
      linear: (x, name) => tf.matMul(x, tensors[name]!, false, true),
      normalise: (x, name) => tf.mul(scaleRuns(x, config.width, 'rms', config.epsilon), tensors[name]!),
    };
    const { rope } = config.layers[0]!;
    const rotation = rope ? rotationAt(rope, positions) : undefined;
    const [input, output] = this.tables(tensors);
    const hidden = names.blocks.reduce(
      (x, block, index) => {
        const layer = { index, config, training, own: (name: string) => tensors[block.own[name]!]! };
        return runBlock(x, block, steps, layer, batchRows(layer, positions, texts[0]!.length), rotation);
      },
      lookUp(input, texts.flat()),
    );
    return tf.matMul(names.finalNorm ? steps.normalise(hidden, names.finalNorm) : hidden, output, false, true);
  }

  /** Writes the weights and the config. The tokenizer's files are the caller's. */
  async save(folder: string): Promise<void> {
    const stored: Record<string, TensorToWrite> = {};
    const put = (name: string, shape: number[], values: Float32Array): void => {
      stored[name] = { type: 'F32', shape, values: () => values };
    };
    for (const [name, { shape, values }] of Object.entries(this.weights)) {
      const isApart = this.folder.quirks?.halvesApart && /\.[qkv]_proj\./.test(name);
      if (name !== TABLE_SCALES) put(name, shape, isApart ? this.withHalvesApart(values) : values);
    }
    if (this.config.multiscreen) {
      tf.tidy(() => {
        const [input, output] = this.tables(tensorsOf(this.weights));
        put(this.names.embeddings, input.shape, input.dataSync<'float32'>());
        put('lm_head.weight', output.shape, output.dataSync<'float32'>());
      });
    }
    await writeSafetensors(join(folder, 'model.safetensors'), { format: 'pt' }, stored);
    await writeAtomically(join(folder, 'config.json'), `${JSON.stringify(this.json, null, 2)}\n`);
  }

  private tables(tensors: Tensors): [input: tf.Tensor2D, output: tf.Tensor2D] {
    const table = tensors[this.names.embeddings]!;
    return this.config.multiscreen ? screenTables(table, tensors[TABLE_SCALES]!) : [table, table];
  }

  private withHalvesApart(values: Float32Array): Float32Array {
    const { width, headDim } = this.config;
    const [rows, apart] = [values.length / width, new Float32Array(values.length)];
    for (let row = 0; row < rows; row++)
      apart.set(values.subarray(row * width, (row + 1) * width), rowWithHalvesApart(row, rows, headDim) * width);
    return apart;
  }
}
