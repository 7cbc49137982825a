// BERT and RoBERTa: as the sentence encoder, and as a classifier of pairs (NLI). Tokens see their whole text, both ways.

import * as tf from '@tensorflow/tfjs-core';
import { basename, join } from 'node:path';
import { InputError } from '../../protocol/errors';
import type { ActivationName, Norm } from '../backend/ops';
import { selectOps } from '../backend/select';
import { computeValues, viewOf, wrapAsTensor } from '../backend/tfjs/runtime';
import { checkMemory } from '../core/memory';
import { dot, range, softmaxOf, sum } from '../core/numbers';
import type { Task } from '../core/task';
import { ConfigReader } from '../formats/config-reader';
import { readFolderTensors } from '../formats/hub-folder';
import { bytesOf } from '../formats/tensor-types';
import { createPipeline, encodeWith, type Pipeline } from '../text/hf-tokenizer';
import { softmaxInto } from '../transformer/attention/mechanisms/softmax';
import { MAX_LAYERS, MAX_WIDTH } from '../transformer/config';
import { project } from '../transformer/decoder';
import type { Linear } from '../transformer/network';
import { activationFromJson } from './families/family';
import { loadMatrix, readVector } from './load-weights';
import { requireTensor } from './weight-plan';

/** all-MiniLM-L6-v2 was trained on no more, whatever its config allows. */
const SENTENCE_TOKENS = 256;
const BATCH_TOKENS = 256;
const KEPT_VECTORS = 20_000;
const ENCODER_TYPES = ['bert', 'roberta'];

interface Input {
  ids: number[];
  /** Where the second text of a pair starts. */
  second: number;
}

export class Encoder {
  readonly name: string;
  /** A classifier's labels in lower case, or none. */
  readonly labels: string[];
  private readonly sizes: { width: number; heads: number; tokens: number; firstPosition: number };
  private readonly activation: ActivationName;
  private readonly pipeline: Pipeline;
  private readonly matrices: Linear[] = [];
  private readonly tables: [words: Linear, positions: Linear, types: Linear];
  private readonly firstNorm: Norm;
  private readonly blocks: { qkv: Linear[]; out: Linear; norm: Norm; up: Linear; down: Linear; lastNorm: Norm }[];
  private readonly head: [Linear, Linear] | undefined;
  private readonly vectors = new Map<string, Float32Array>();

  constructor(readonly folder: string) {
    const json = ConfigReader.fromJson(join(folder, 'config.json'));
    const type = json.text('model_type');
    if (!ENCODER_TYPES.includes(type) || json.text('position_embedding_type', 'absolute') !== 'absolute')
      throw new InputError(`The encoder family "${type}" (${json.path}) is not supported; BERT and RoBERTa are.`);
    const [width, inner] = [
      json.count('hidden_size', undefined, MAX_WIDTH),
      json.count('intermediate_size', undefined, MAX_WIDTH),
    ];
    const [positions, heads] = [json.count('max_position_embeddings'), json.count('num_attention_heads')];
    if (width % heads !== 0) throw new InputError(`In ${json.path}, a width of ${width} does not make ${heads} heads.`);
    // RoBERTa counts positions from after its padding id.
    const firstPosition = type === 'roberta' ? 2 : 0;
    this.name = basename(folder);
    this.sizes = { width, heads, tokens: Math.min(512, positions - firstPosition), firstPosition };
    this.activation = activationFromJson(json, 'hidden_act', 'gelu');
    const tokenizer = ConfigReader.fromJson(join(folder, 'tokenizer.json'));
    this.pipeline = createPipeline(tokenizer.values, tokenizer.path);

    const stored = readFolderTensors(folder);
    const tensors = new Map(
      stored.map((tensor) => [
        tensor.name
          .replace(/^(ro)?berta?\./, '')
          .replace(/gamma$/, 'weight')
          .replace(/beta$/, 'bias'),
        tensor,
      ]),
    );
    const take = (name: string, ...shape: number[]): ReturnType<typeof requireTensor> =>
      requireTensor({ path: folder, family: type, tensors }, name, shape);
    const linear = (name: string, outputs: number, inputs = width, biased = true): Linear => {
      const bias = biased ? readVector(take(`${name}.bias`, outputs)) : undefined;
      this.matrices.push({ matrix: loadMatrix(take(`${name}.weight`, outputs, inputs)), bias });
      return this.matrices.at(-1)!;
    };
    const norm = (name: string): Norm => {
      const [weight, bias] = ['weight', 'bias'].map((part) => readVector(take(`${name}.LayerNorm.${part}`, width)));
      return { weight: weight!, bias, centre: true, epsilon: json.positive('layer_norm_eps', 1e-12) };
    };
    const table = (name: string, rows: number): Linear => linear(`embeddings.${name}_embeddings`, rows, width, false);
    const isClassifier = tensors.has('classifier.weight') || tensors.has('classifier.out_proj.weight');
    const names = json.section('id2label');
    this.labels = isClassifier ? Object.keys(names.values).map((id) => names.text(id).toLowerCase()) : [];
    try {
      checkMemory(this.name, sum(stored.filter(({ type }) => type !== 'I64').map(bytesOf)), 0);
      this.tables = [
        table('word', json.count('vocab_size')),
        table('position', positions),
        table('token_type', json.count('type_vocab_size', 2)),
      ];
      this.firstNorm = norm('embeddings');
      this.blocks = range(json.count('num_hidden_layers', undefined, MAX_LAYERS)).map((layer) => {
        const at = `encoder.layer.${layer}`;
        return {
          qkv: ['query', 'key', 'value'].map((part) => linear(`${at}.attention.self.${part}`, width)),
          out: linear(`${at}.attention.output.dense`, width),
          norm: norm(`${at}.attention.output`),
          up: linear(`${at}.intermediate.dense`, inner),
          down: linear(`${at}.output.dense`, width, inner),
          lastNorm: norm(`${at}.output`),
        };
      });
      const [dense, last] =
        type === 'bert' ? ['pooler.dense', 'classifier'] : ['classifier.dense', 'classifier.out_proj'];
      this.head = this.labels.length > 0 ? [linear(dense, width), linear(last, this.labels.length)] : undefined;
    } catch (error) {
      this.dispose();
      throw error;
    }
  }

  /** Unit vectors: the mean of each text's token states. They are shared, and not to be changed. */
  async embed(texts: readonly string[], task: Task): Promise<Float32Array[]> {
    if (this.vectors.size > KEPT_VECTORS) this.vectors.clear();
    const limit = Math.min(SENTENCE_TOKENS, this.sizes.tokens);
    const waiting = [...new Set(texts)]
      .filter((text) => !this.vectors.has(text))
      .map((text) => {
        const ids = encodeWith(this.pipeline, text, true);
        return { text, ids: ids.length > limit ? [...ids.slice(0, limit - 1), ids.at(-1)!] : ids, second: Infinity };
      });
    while (waiting.length > 0) {
      await task.yieldOrCancel();
      const batch = [waiting.pop()!];
      while (waiting.length > 0 && sum(batch.map(({ ids }) => ids.length)) < BATCH_TOKENS) batch.push(waiting.pop()!);
      this.run(batch).forEach((states, index) =>
        this.vectors.set(batch[index]!.text, unitMean(states, this.sizes.width)),
      );
    }
    return texts.map((text) => this.vectors.get(text)!);
  }

  /** The probability of each label. A text that is too long loses its start, since the end holds the answer. */
  classify(first: string, second: string): number[] {
    const pair = (a: string, b: string): number[] =>
      this.pipeline.encode(a, { text_pair: b, add_special_tokens: true }).ids.filter((id) => id !== undefined);
    let ids = pair(first, second);
    while (ids.length > this.sizes.tokens) {
      if (first.length > second.length) first = first.slice(Math.ceil(first.length / 8));
      else second = second.slice(Math.ceil(second.length / 8));
      ids = pair(first, second);
    }
    const [states] = this.run([{ ids, second: encodeWith(this.pipeline, first, true).length }]);
    const apply = ({ matrix, bias }: Linear, x: Float32Array): Float32Array =>
      matrix.matmul(x, 0, matrix.outputs).map((value, i) => value + bias![i]!);
    return softmaxOf(apply(this.head![1], apply(this.head![0], states!.slice(0, this.sizes.width)).map(Math.tanh)));
  }

  dispose(): void {
    for (const { matrix } of this.matrices) matrix.allocation.free();
  }

  /** [input][token][width] */
  private run(inputs: readonly Input[]): Float32Array[] {
    const { width, heads, firstPosition } = this.sizes;
    const [words, , types] = this.tables.map(({ matrix }) => matrix.outputs);
    const indices = [
      inputs.flatMap(({ ids }) => ids),
      inputs.flatMap(({ ids }) => ids.map((_, at) => firstPosition + at)),
      inputs.flatMap(({ ids, second }) => ids.map((_, at) => Number(at >= second && types! > 1))),
    ];
    if (indices[0]!.some((id) => id >= words!))
      throw new InputError(`The tokenizer in ${this.folder} is not that of its model.`);
    const rows = indices[0]!.length;
    const ops = selectOps(rows);
    const lengths = inputs.map(({ ids }) => ids.length);
    const states = computeValues(() => {
      const embedded = tf.addN(this.tables.map(({ matrix }, at) => wrapAsTensor(matrix.gather(indices[at]!), rows)));
      return this.blocks.reduce(
        (x, block) => {
          const [q, k, v] = block.qkv.map((part) => viewOf(project(ops, x, part)).slice());
          const attended = wrapAsTensor(attendWithin(q!, k!, v!, lengths, heads, width / heads), rows);
          const middle = ops.normalise(ops.add(x, project(ops, attended, block.out)), block.norm);
          const active = ops.activate(project(ops, middle, block.up), this.activation);
          return ops.normalise(ops.add(middle, project(ops, active, block.down)), block.lastNorm);
        },
        ops.normalise(embedded, this.firstNorm),
      );
    });
    if (!Number.isFinite(sum(states)))
      throw new InputError(`${this.folder} computes NaN, so its weights are damaged. Download it again.`);
    let start = 0;
    return lengths.map((length) => states.subarray(start, (start += length * width)));
  }
}

function unitMean(states: Float32Array, width: number): Float32Array {
  const total = new Float32Array(width);
  for (let i = 0; i < states.length; i++) total[i % width]! += states[i]!;
  const length = Math.sqrt(dot(total, total)) || 1;
  return total.map((value) => value / length);
}

/** Softmax attention of each text on itself. Sentences are short, so plain loops do. */
function attendWithin(
  q: Float32Array,
  k: Float32Array,
  v: Float32Array,
  lengths: number[],
  heads: number,
  size: number,
): Float32Array {
  const [output, width, scale] = [new Float32Array(q.length), heads * size, size ** -0.5];
  let first = 0;
  for (const length of lengths) {
    const scores = new Float64Array(length);
    for (let at = first * width; at < (first + length) * width; at += size) {
      const start = first * width + (at % width);
      for (let key = 0, from = start; key < length; key++, from += width) {
        let score = 0;
        for (let i = 0; i < size; i++) score += q[at + i]! * k[from + i]!;
        scores[key] = scale * score;
      }
      softmaxInto(scores, scores);
      for (let key = 0, from = start; key < length; key++, from += width)
        for (let i = 0, weight = scores[key]!; i < size; i++) output[at + i]! += weight * v[from + i]!;
    }
    first += length;
  }
  return output;
}
