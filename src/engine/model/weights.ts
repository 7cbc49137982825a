// Which weights a decoder has. Loading and training each say what a weight is: a packed matrix, or a tensor to learn.

import type { OwnWeight } from '../attention/mechanism';
import { mechanismOf } from '../attention/mechanisms';
import type { ModelConfig } from './config';
import type { Role } from './families/family';

/** With linear maps of type L, norms of type N, and the mechanism's own weights of type O. */
export interface Block<L, N, O> {
  attentionNorm: N | undefined;
  /** Absent where the mechanism mixes tokens in a way of its own. */
  attention: { query: L; key: L; value: L; queryNorm: N | undefined; keyNorm: N | undefined; output: L } | undefined;
  own: Record<string, O>;
  attentionOutputNorm: N | undefined;
  mlp: { norm: N; gate: L | undefined; up: L; down: L; outputNorm: N | undefined } | undefined;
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
  own(name: string, layer: number, weight: OwnWeight): O;
}

export function buildWeights<L, N, O>(config: ModelConfig, source: WeightSource<L, N, O>): Weights<L, N, O> {
  const { width, heads, kvHeads, headDim, mlpWidth, vocabulary, headNorms, outputNorms } = config;
  const isFull = !config.multiscreen;
  const block = (layer: number): Block<L, N, O> => {
    const mechanism = mechanismOf(config.layers[layer]!);
    const linear = (role: Role, outputs: number, inputs = width): L => source.linear(role, layer, outputs, inputs);
    const norm = (role: Role, wanted = false, size = width): N | undefined =>
      wanted ? source.norm(role, layer, size) : undefined;
    const own = Object.entries(mechanism.weights?.(config) ?? {});
    return {
      attentionNorm: norm('attn_norm', isFull),
      attention: mechanism.mix
        ? undefined
        : {
            query: linear('attn_q', heads * headDim),
            key: linear('attn_k', kvHeads * headDim),
            value: linear('attn_v', kvHeads * headDim),
            queryNorm: norm('attn_q_norm', headNorms, headDim),
            keyNorm: norm('attn_k_norm', headNorms, headDim),
            output: linear('attn_output', width, heads * headDim),
          },
      own: Object.fromEntries(own.map(([name, weight]) => [name, source.own(name, layer, weight)])),
      attentionOutputNorm: norm('post_attention_norm', outputNorms),
      mlp: isFull
        ? {
            norm: source.norm('ffn_norm', layer, width),
            gate: config.gatedMlp ? linear('ffn_gate', mlpWidth) : undefined,
            up: linear('ffn_up', mlpWidth),
            down: linear('ffn_down', width, mlpWidth),
            outputNorm: norm('post_ffw_norm', outputNorms),
          }
        : undefined,
    };
  };
  return {
    embeddings: source.linear('token_embd', undefined, vocabulary, width),
    positions: config.learnedPositions
      ? source.linear('position_embd', undefined, config.contextLength, width)
      : undefined,
    blocks: config.layers.map((_, layer) => block(layer)),
    finalNorm: isFull ? source.norm('output_norm', undefined, width) : undefined,
    output: source.linear('output', undefined, vocabulary, width),
  };
}
