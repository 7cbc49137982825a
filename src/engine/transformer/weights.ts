// Which weights a decoder has. Loading and training each say what a weight is: a packed matrix, or a tensor to learn.

import type { WeightSpec } from './attention/mechanism';
import { mechanismOf } from './attention/mechanisms';
import type { ModelConfig } from './config';

/** With linear maps of type L, norms of type N, and the mechanism's own weights of type O. */
export interface Block<L, N, O> {
  attentionNorm: N | undefined;
  /** Absent where the mechanism mixes tokens in a way of its own. */
  attention: { query: L; key: L; value: L; queryNorm: N | undefined; keyNorm: N | undefined; output: L } | undefined;
  extra: Record<string, O>;
  attentionOutputNorm: N | undefined;
  mlp: { norm: N | undefined; gate: L | undefined; up: L; down: L; outputNorm: N | undefined } | undefined;
}

export interface Weights<L, N, O> {
  embeddings: L;
  positions: L | undefined;
  blocks: Block<L, N, O>[];
  finalNorm: N | undefined;
  /** The same object as `embeddings` when they are tied. */
  output: L;
}

export interface WeightSource<L, N, O> {
  linear(role: Role, layer: number | undefined, outputs: number, inputs: number): L;
  norm(role: Role, layer: number | undefined, size: number): N;
  extra(name: string, layer: number, weight: WeightSpec): O;
}

export function buildWeights<L, N, O>(config: ModelConfig, source: WeightSource<L, N, O>): Weights<L, N, O> {
  const { dModel, heads, kvHeads, headDim, dMlp, vocabSize, qkNorm, qkNormAcrossHeads, sandwichNorm } = config;
  const isFull = !config.multiscreen;
  const block = (layer: number): Block<L, N, O> => {
    const mechanism = mechanismOf(config.layers[layer]!);
    const linear = (role: Role, outputs: number, inputs = dModel): L => source.linear(role, layer, outputs, inputs);
    const norm = (role: Role, wanted = false, size = dModel): N | undefined =>
      wanted ? source.norm(role, layer, size) : undefined;
    const own = Object.entries(mechanism.extraWeights?.(config) ?? {});
    return {
      attentionNorm: norm('attn_norm', isFull && !config.postNormOnly),
      attention: mechanism.mixTokens
        ? undefined
        : {
            query: linear('attn_q', heads * headDim),
            key: linear('attn_k', kvHeads * headDim),
            value: linear('attn_v', kvHeads * headDim),
            queryNorm: norm('attn_q_norm', qkNorm, (qkNormAcrossHeads ? heads : 1) * headDim),
            keyNorm: norm('attn_k_norm', qkNorm, (qkNormAcrossHeads ? kvHeads : 1) * headDim),
            output: linear('attn_output', dModel, heads * headDim),
          },
      extra: Object.fromEntries(own.map(([name, weight]) => [name, source.extra(name, layer, weight)])),
      attentionOutputNorm: norm('post_attention_norm', sandwichNorm),
      mlp: isFull
        ? {
            norm: norm('ffn_norm', !config.postNormOnly),
            gate: config.gatedMlp ? linear('ffn_gate', dMlp) : undefined,
            up: linear('ffn_up', dMlp),
            down: linear('ffn_down', dModel, dMlp),
            outputNorm: norm('post_ffw_norm', sandwichNorm),
          }
        : undefined,
    };
  };
  return {
    embeddings: source.linear('token_embd', undefined, vocabSize, dModel),
    positions: config.learnedPositions
      ? source.linear('position_embd', undefined, config.contextLength, dModel)
      : undefined,
    blocks: config.layers.map((_, layer) => block(layer)),
    finalNorm: isFull ? source.norm('output_norm', undefined, dModel) : undefined,
    output: source.linear('output', undefined, vocabSize, dModel),
  };
}

/** The weights that a decoder can have, under GGUF's names. */
export type Role =
  | 'token_embd'
  | 'position_embd'
  | 'output_norm'
  | 'output'
  | 'attn_norm'
  | 'attn_q'
  | 'attn_k'
  | 'attn_v'
  | 'attn_qkv'
  | 'attn_q_norm'
  | 'attn_k_norm'
  | 'attn_output'
  | 'post_attention_norm'
  | 'ffn_norm'
  | 'ffn_gate'
  | 'ffn_up'
  | 'ffn_down'
  | 'post_ffw_norm';
