// BERT and RoBERTa: the forward pass, used for sentence embeddings and to score pairs (NLI, reranking). Blocks are post-norm.

import * as tf from '@tensorflow/tfjs-core';
import { basename } from 'node:path';
import { InputError } from '../../protocol/errors';
import { selectOps } from '../backend/select';
import { computeValues, viewOf, wrapAsTensor } from '../backend/tfjs/runtime';
import { dot, softmaxOf, sum } from '../core/numbers';
import type { Task } from '../core/task';
import { encodeWith } from '../text/hf-tokenizer';
import { softmaxInto } from '../transformer/attention/mechanisms/softmax';
import { linear } from '../transformer/decoder';
import type { Linear } from '../transformer/network';
import { loadEncoder, type EncoderNetwork } from './load-encoder';

/** all-MiniLM-L6-v2 was trained on no more, whatever its config allows. */
const SENTENCE_TOKENS = 256;
const BATCH_TOKENS = 256;
const CACHED_EMBEDDINGS = 20_000;

interface Input {
  ids: number[];
  /** The first token of the second segment (token type 1). */
  secondSegment: number;
}

export interface PairReading {
  /** [label] */
  logits: Float32Array;
  /** [dModel] What the logits are read from. */
  pooled: Float32Array;
}

export class Encoder {
  readonly name: string;
  /** A classifier's labels in lower case, or none. */
  readonly labels: string[];
  private readonly network: EncoderNetwork;
  private readonly cache = new Map<string, Float32Array>();

  constructor(readonly folder: string) {
    this.name = basename(folder);
    this.network = loadEncoder(folder);
    this.labels = this.network.labels;
  }

  /** Mean-pooled, L2-normalised sentence embeddings. They are cached, and must not be changed. */
  async embed(texts: readonly string[], task: Task): Promise<Float32Array[]> {
    if (this.cache.size > CACHED_EMBEDDINGS) this.cache.clear();
    const limit = Math.min(SENTENCE_TOKENS, this.network.maxTokens);
    const waiting = [...new Set(texts)]
      .filter((text) => !this.cache.has(text))
      .map((text) => {
        const ids = encodeWith(this.network.pipeline, text, true);
        return {
          text,
          ids: ids.length > limit ? [...ids.slice(0, limit - 1), ids.at(-1)!] : ids,
          secondSegment: Infinity,
        };
      });
    while (waiting.length > 0) {
      await task.yieldOrCancel();
      const batch = [waiting.pop()!];
      while (waiting.length > 0 && sum(batch.map(({ ids }) => ids.length)) < BATCH_TOKENS) batch.push(waiting.pop()!);
      this.forward(batch).forEach((states, index) =>
        this.cache.set(batch[index]!.text, meanPool(states, this.network.dModel)),
      );
    }
    return texts.map((text) => this.cache.get(text)!);
  }

  /** The probability of each label. */
  classify(first: string, second: string): number[] {
    return softmaxOf(this.readPairs([[first, second]])[0]!.logits);
  }

  /** A classifier on pairs of texts, as one batch. A text that is too long loses its start, since the end holds the answer. */
  readPairs(pairs: readonly (readonly [string, string])[]): PairReading[] {
    const { pipeline, maxTokens, dModel, classifier } = this.network;
    const inputs = pairs.map(([first, second]): Input => {
      const encode = (): number[] =>
        pipeline.encode(first, { text_pair: second, add_special_tokens: true }).ids.filter((id) => id !== undefined);
      let ids = encode();
      while (ids.length > maxTokens) {
        if (first.length > second.length) first = first.slice(Math.ceil(first.length / 8));
        else second = second.slice(Math.ceil(second.length / 8));
        ids = encode();
      }
      return { ids, secondSegment: encodeWith(pipeline, first, true).length };
    });
    const apply = ({ matrix, bias }: Linear, x: Float32Array): Float32Array =>
      matrix.matmul(x, 0, matrix.outputs).map((value, i) => value + bias![i]!);
    const [pooler, output] = classifier!;
    return this.forward(inputs).map((states) => {
      const pooled = apply(pooler, states.slice(0, dModel)).map(Math.tanh);
      return { pooled, logits: apply(output, pooled) };
    });
  }

  dispose(): void {
    this.network.dispose();
  }

  /** The final hidden states, [input][tokens x dModel]. The inputs are packed into one matrix, with no padding. */
  private forward(inputs: readonly Input[]): Float32Array[] {
    const { dModel, heads, positionOffset, activation, embeddings, embeddingNorm, blocks } = this.network;
    const [vocabSize, , tokenTypes] = embeddings.map(({ matrix }) => matrix.outputs);
    const indices = [
      inputs.flatMap(({ ids }) => ids),
      inputs.flatMap(({ ids }) => ids.map((_, at) => positionOffset + at)),
      inputs.flatMap(({ ids, secondSegment }) => ids.map((_, at) => Number(at >= secondSegment && tokenTypes! > 1))),
    ];
    if (indices[0]!.some((id) => id >= vocabSize!))
      throw new InputError(`The tokenizer in ${this.folder} is not that of its model.`);
    const tokens = indices[0]!.length;
    const ops = selectOps(tokens);
    const lengths = inputs.map(({ ids }) => ids.length);
    const states = computeValues(() => {
      const embedded = tf.addN(embeddings.map(({ matrix }, at) => wrapAsTensor(matrix.gather(indices[at]!), tokens)));
      return blocks.reduce(
        (x, block) => {
          const [q, k, v] = block.qkv.map((part) => viewOf(linear(ops, x, part)).slice());
          const z = wrapAsTensor(bidirectionalAttention(q!, k!, v!, lengths, heads, dModel / heads), tokens);
          const residMid = ops.normalise(ops.add(x, linear(ops, z, block.attnOut)), block.attnNorm);
          const mlpPost = ops.activate(linear(ops, residMid, block.up), activation);
          return ops.normalise(ops.add(residMid, linear(ops, mlpPost, block.down)), block.mlpNorm);
        },
        ops.normalise(embedded, embeddingNorm),
      );
    });
    if (!Number.isFinite(sum(states)))
      throw new InputError(`${this.folder} computes NaN, so its weights are damaged. Download it again.`);
    let start = 0;
    return lengths.map((length) => states.subarray(start, (start += length * dModel)));
  }
}

function meanPool(states: Float32Array, dModel: number): Float32Array {
  const total = new Float32Array(dModel);
  for (let i = 0; i < states.length; i++) total[i % dModel]! += states[i]!;
  const norm = Math.sqrt(dot(total, total)) || 1;
  return total.map((value) => value / norm);
}

/**
 * Self-attention within each packed text. q, k, v and the result are [tokens x heads * headDim]. Texts are short, so
 * loops do.
 */
function bidirectionalAttention(
  q: Float32Array,
  k: Float32Array,
  v: Float32Array,
  lengths: number[],
  heads: number,
  headDim: number,
): Float32Array {
  const [output, dModel, scale] = [new Float32Array(q.length), heads * headDim, headDim ** -0.5];
  let first = 0;
  for (const length of lengths) {
    const scores = new Float64Array(length);
    for (let at = first * dModel; at < (first + length) * dModel; at += headDim) {
      const start = first * dModel + (at % dModel);
      for (let key = 0, from = start; key < length; key++, from += dModel) {
        let score = 0;
        for (let i = 0; i < headDim; i++) score += q[at + i]! * k[from + i]!;
        scores[key] = scale * score;
      }
      softmaxInto(scores, scores);
      for (let key = 0, from = start; key < length; key++, from += dModel)
        for (let i = 0, weight = scores[key]!; i < headDim; i++) output[at + i]! += weight * v[from + i]!;
    }
    first += length;
  }
  return output;
}
