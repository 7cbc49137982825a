// Reads a BERT or RoBERTa folder: its config, its tokenizer and its weights.

import { basename, join } from 'node:path';
import { InputError } from '../../protocol/errors';
import type { ActivationName, Norm } from '../backend/ops';
import { checkMemory } from '../core/memory';
import { range, sum } from '../core/numbers';
import { ConfigReader } from '../formats/config-reader';
import { readFolderTensors } from '../formats/hub-folder';
import { bytesOf } from '../formats/tensor-types';
import { createPipeline, type Pipeline } from '../text/hf-tokenizer';
import { MAX_LAYERS, MAX_WIDTH } from '../transformer/config';
import type { Linear } from '../transformer/network';
import { activationFromJson } from './families/family';
import { loadMatrix, readVector } from './load-weights';
import { requireTensor } from './weight-plan';

const ENCODER_TYPES = ['bert', 'roberta'];

export interface EncoderBlock {
  qkv: Linear[];
  attnOut: Linear;
  attnNorm: Norm;
  up: Linear;
  down: Linear;
  mlpNorm: Norm;
}

export interface EncoderNetwork {
  dModel: number;
  heads: number;
  maxTokens: number;
  /** The position id of token 0. */
  positionOffset: number;
  activation: ActivationName;
  pipeline: Pipeline;
  embeddings: [words: Linear, positions: Linear, tokenTypes: Linear];
  embeddingNorm: Norm;
  blocks: EncoderBlock[];
  /** A classifier's labels in lower case, or none. */
  labels: string[];
  classifier: [pooler: Linear, output: Linear] | undefined;
  dispose(): void;
}

export function loadEncoder(folder: string): EncoderNetwork {
  const json = ConfigReader.fromJson(join(folder, 'config.json'));
  const type = json.text('model_type');
  if (!ENCODER_TYPES.includes(type) || json.text('position_embedding_type', 'absolute') !== 'absolute')
    throw new InputError(`The encoder family "${type}" (${json.path}) is not supported; BERT and RoBERTa are.`);
  const [dModel, dMlp] = [
    json.count('hidden_size', undefined, MAX_WIDTH),
    json.count('intermediate_size', undefined, MAX_WIDTH),
  ];
  const [positions, heads] = [json.count('max_position_embeddings'), json.count('num_attention_heads')];
  if (dModel % heads !== 0) throw new InputError(`In ${json.path}, a width of ${dModel} does not make ${heads} heads.`);
  // RoBERTa counts positions from after its padding id.
  const positionOffset = type === 'roberta' ? 2 : 0;
  const activation = activationFromJson(json, 'hidden_act', 'gelu');
  const tokenizer = ConfigReader.fromJson(join(folder, 'tokenizer.json'));
  const pipeline = createPipeline(tokenizer.values, tokenizer.path);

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
  const loaded: Linear[] = [];
  const dispose = (): void => loaded.forEach(({ matrix }) => matrix.allocation.free());
  const linear = (name: string, outputs: number, inputs = dModel, biased = true): Linear => {
    const bias = biased ? readVector(take(`${name}.bias`, outputs)) : undefined;
    loaded.push({ matrix: loadMatrix(take(`${name}.weight`, outputs, inputs)), bias });
    return loaded.at(-1)!;
  };
  const norm = (name: string): Norm => {
    const [weight, bias] = ['weight', 'bias'].map((part) => readVector(take(`${name}.LayerNorm.${part}`, dModel)));
    return { weight: weight!, bias, centre: true, epsilon: json.positive('layer_norm_eps', 1e-12) };
  };
  const embedding = (name: string, rows: number): Linear =>
    linear(`embeddings.${name}_embeddings`, rows, dModel, false);
  const isClassifier = tensors.has('classifier.weight') || tensors.has('classifier.out_proj.weight');
  const names = json.section('id2label');
  const labels = isClassifier ? Object.keys(names.values).map((id) => names.text(id).toLowerCase()) : [];
  try {
    checkMemory(basename(folder), sum(stored.filter(({ type }) => type !== 'I64').map(bytesOf)), 0);
    const embeddings: EncoderNetwork['embeddings'] = [
      embedding('word', json.count('vocab_size')),
      embedding('position', positions),
      embedding('token_type', json.count('type_vocab_size', 2)),
    ];
    const embeddingNorm = norm('embeddings');
    const blocks = range(json.count('num_hidden_layers', undefined, MAX_LAYERS)).map((layer) => {
      const at = `encoder.layer.${layer}`;
      return {
        qkv: ['query', 'key', 'value'].map((part) => linear(`${at}.attention.self.${part}`, dModel)),
        attnOut: linear(`${at}.attention.output.dense`, dModel),
        attnNorm: norm(`${at}.attention.output`),
        up: linear(`${at}.intermediate.dense`, dMlp),
        down: linear(`${at}.output.dense`, dModel, dMlp),
        mlpNorm: norm(`${at}.output`),
      };
    });
    const [pooler, output] =
      type === 'bert' ? ['pooler.dense', 'classifier'] : ['classifier.dense', 'classifier.out_proj'];
    const classifier: EncoderNetwork['classifier'] =
      labels.length > 0 ? [linear(pooler, dModel), linear(output, labels.length)] : undefined;
    const maxTokens = Math.min(512, positions - positionOffset);
    return {
      dModel,
      heads,
      maxTokens,
      positionOffset,
      activation,
      pipeline,
      embeddings,
      embeddingNorm,
      blocks,
      labels,
      classifier,
      dispose,
    };
  } catch (error) {
    dispose();
    throw error;
  }
}
