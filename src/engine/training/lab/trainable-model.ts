// A trainable language model: the decoder's own blocks, over tensors with gradients.

import * as tf from '@tensorflow/tfjs-core';
import { join } from 'node:path';
import { writeAtomically } from '../../../platform/files';
import { tensorOps } from '../../backend/tfjs/ops';
import { sum } from '../../core/numbers';
import { gaussian, seededRandom, seedOf } from '../../core/random';
import { ConfigReader } from '../../formats/config-reader';
import { writeSafetensors, type TensorToWrite } from '../../formats/safetensors';
import { elementsOf } from '../../formats/tensor-types';
import { tensorsOf, type Parameter, type Tensors } from '../../learning/adamw';
import { applyRope, embeddingLookup, normaliseGroups, swiglu } from '../../learning/autograd';
import { familyOf } from '../../model/families';
import { folderName, rowWithHalvesApart, type Family } from '../../model/families/family';
import type { WeightSpec } from '../../transformer/attention/mechanism';
import { multiscreenEmbeddings } from '../../transformer/attention/mechanisms/multiscreen';
import { runBlock, type BlockOps } from '../../transformer/block';
import type { ModelConfig } from '../../transformer/config';
import { ropeTableAt } from '../../transformer/rope';
import { buildWeights, type Weights } from '../../transformer/weights';
import { batchAttention } from './batch-attention';
import { USUAL_DEVIATION } from './recipes';

const EMBEDDING_SCALES = 'table_scales';

export class TrainableModel {
  readonly config: ModelConfig;
  /** By their names in the saved model. */
  readonly weights: Record<string, Parameter & { shape: number[] }> = {};
  private readonly names: Weights<string, string, string>;
  private readonly folder: Family['folder'];

  /**
   * Each weight's initialisation is seeded by its name, so that mechanisms start from the same values where they share
   * a weight. A `masked` model reads both ways, and so cannot be saved for the decoder.
   */
  constructor(
    private readonly json: Record<string, unknown>,
    seed: number,
    readonly masked = false,
    initialDeviation = USUAL_DEVIATION,
  ) {
    const settings = new ConfigReader('the lab settings', json);
    this.folder = familyOf(settings).folder;
    const config = (this.config = this.folder.config(settings));
    const add = (name: string, { shape, deviation = initialDeviation, start }: WeightSpec): string => {
      const random = seededRandom(seedOf(`${seed} ${name}`));
      const length = elementsOf({ shape });
      const values = Float32Array.from({ length }, (_, index) => start?.(index) ?? deviation * gaussian(random));
      this.weights[name] ??= { shape, values, rows: length / shape.at(-1)!, noDecay: shape.length === 1 };
      return name;
    };
    const nameOf = (role: string, layer?: number): string => `model.${folderName(this.folder, role, layer)}`;
    this.names = buildWeights(config, {
      linear: (role, layer, ...shape) =>
        add(`${nameOf(role === 'output' ? 'token_embd' : role, layer)}.weight`, { shape }),
      norm: (role, layer, size) => add(`${nameOf(role, layer)}.weight`, { shape: [size], start: () => 1 }),
      extra: (name, layer, weight) => add(nameOf(name, layer), weight),
    });
    if (config.multiscreen) add(EMBEDDING_SCALES, { shape: [2], start: (at) => (at * Math.log(config.dModel)) / 2 });
  }

  get parameterCount(): number {
    return sum(Object.values(this.weights).map(({ values }) => values.length));
  }

  /** [batch * T x vocabSize] for texts of T tokens each. Call it inside `tf.tidy`. */
  logits(tensors: Tensors, texts: readonly (readonly number[])[], training: boolean): tf.Tensor2D {
    const { config, names } = this;
    const positions = texts.flatMap((ids) => ids.map((_, position) => position));
    const ops: BlockOps<string, string> = {
      ...tensorOps,
      applyRope,
      activate: (x, _, up) => swiglu(x, up!),
      linear: (x, name) => tf.matMul(x, tensors[name]!, false, true),
      normalise: (x, name) => tf.mul(normaliseGroups(x, config.dModel, 'rms', config.epsilon), tensors[name]!),
    };
    const { rope } = config.layers[0]!;
    const ropeTable = rope ? ropeTableAt(rope, positions) : undefined;
    const [embedding, unembedding] = this.embeddingMatrices(tensors);
    const resid = names.blocks.reduce(
      (x, block, index) => {
        const layer = { index, config, training, extraWeight: (name: string) => tensors[block.extra[name]!]! };
        return runBlock(
          x,
          block,
          ops,
          layer,
          batchAttention(layer, positions, texts[0]!.length, this.masked),
          ropeTable,
        );
      },
      embeddingLookup(embedding, texts.flat()),
    );
    return tf.matMul(names.finalNorm ? ops.normalise(resid, names.finalNorm) : resid, unembedding, false, true);
  }

  /** Writes the weights and the config. The tokenizer's files are the caller's. */
  async save(folder: string): Promise<void> {
    const stored: Record<string, TensorToWrite> = {};
    const put = (name: string, shape: number[], values: Float32Array): void => {
      stored[name] = { type: 'F32', shape, values: () => values };
    };
    for (const [name, { shape, values }] of Object.entries(this.weights)) {
      const isApart = this.folder.quirks?.halvesApart && /\.[qkv]_proj\./.test(name);
      if (name !== EMBEDDING_SCALES) put(name, shape, isApart ? this.withHalvesApart(values) : values);
    }
    if (this.config.multiscreen) {
      tf.tidy(() => {
        const [embedding, unembedding] = this.embeddingMatrices(tensorsOf(this.weights));
        put(this.names.embeddings, embedding.shape, embedding.dataSync<'float32'>());
        put('lm_head.weight', unembedding.shape, unembedding.dataSync<'float32'>());
      });
    }
    await writeSafetensors(join(folder, 'model.safetensors'), { format: 'pt' }, stored);
    await writeAtomically(join(folder, 'config.json'), `${JSON.stringify(this.json, null, 2)}\n`);
  }

  private embeddingMatrices(tensors: Tensors): [embedding: tf.Tensor2D, unembedding: tf.Tensor2D] {
    const table = tensors[this.names.embeddings]!;
    return this.config.multiscreen ? multiscreenEmbeddings(table, tensors[EMBEDDING_SCALES]!) : [table, table];
  }

  private withHalvesApart(values: Float32Array): Float32Array {
    const { dModel, headDim } = this.config;
    const [rows, apart] = [values.length / dModel, new Float32Array(values.length)];
    for (let row = 0; row < rows; row++)
      apart.set(values.subarray(row * dModel, (row + 1) * dModel), rowWithHalvesApart(row, rows, headDim) * dModel);
    return apart;
  }
}
