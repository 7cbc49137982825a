// A GGUF file that runs on llama.cpp. Like `Model`, it reads its tokenizer and its weights when they are first needed.

import { statSync } from 'node:fs';
import { InputError, UnsupportedError } from '../../protocol/errors';
import type { Variant } from '../../protocol/messages';
import type { ModelInfo } from '../../protocol/report';
import { range, sum } from '../core/numbers';
import type { Task } from '../core/task';
import { readGguf, type Gguf } from '../formats/gguf';
import { elementsOf, mainStorage } from '../formats/tensor-types';
import { ggufName } from '../model/checkpoint';
import { fingerprintOfGguf, type Identity } from '../model/fingerprint';
import type { GgufLocation } from '../model/locate';
import { tokenizerWithLayers } from '../model/ollama';
import { ggufTokenizer } from '../text/gguf-tokenizer';
import type { Tokenizer } from '../text/tokenizer';
import type { TraceShape } from '../trace/shape';
import { MAX_LAYERS, MAX_WIDTH } from '../transformer/config';
import { LlamaNetwork } from './network';
import { llamaTokenizer } from './tokenizer';

export class LlamaModel {
  readonly path: string;
  readonly weightBytes: number;
  readonly vocabSize: number;
  private readonly gguf: Gguf;
  private readonly header: Pick<ModelInfo, 'name' | 'family' | 'storage' | 'parameters' | 'contextLength'>;
  /** From the metadata, for memory limits. It takes every layer to have attention; the graph knows better. */
  private readonly estimatedShape: TraceShape;
  private loadedTokenizer: Tokenizer | undefined;
  private theirTokenizer: { dispose(): void } | undefined;
  private network: LlamaNetwork | undefined;

  /** `ownRefusal` is why our decoder did not take the file, to be said too if llama.cpp does not either. */
  constructor(
    private readonly location: GgufLocation,
    private readonly ownRefusal?: string,
  ) {
    const { metadata, tensors } = (this.gguf = readGguf(location.weights));
    const [family, name] = [metadata.text('general.architecture'), ggufName(location, metadata)];
    if (location.ollama?.adapters.length)
      throw new InputError(`${name} has an adapter, which is not applied on llama.cpp.`);
    this.path = location.path;
    this.weightBytes = sum([...new Set(tensors.map(({ path }) => path))].map((path) => statSync(path).size));
    this.vocabSize = tensors.find((tensor) => tensor.name === 'token_embd.weight')?.shape[0] ?? 0;
    const own = metadata.under(`${family}.`);
    const most = (key: string, fallback: number): number =>
      Math.max(1, ...[own.get(key) ?? fallback].flat().map((value) => Number(value) || 0));
    const [dModel, heads] = [Math.min(MAX_WIDTH, most('embedding_length', 1)), most('attention.head_count', 1)];
    const sizes = {
      heads,
      kvHeads: most('attention.head_count_kv', heads),
      headDim: most('attention.key_length', dModel / heads),
    };
    const layers = range(Math.min(MAX_LAYERS, most('block_count', 1))).map(() => ({
      ...sizes,
      window: null,
      scale: 1,
    }));
    this.estimatedShape = { dModel, layers };
    // LongRoPE has another table for long texts, which llama.cpp picks by the size of its context. We keep to the short one.
    const hasLongRope = tensors.some((tensor) => tensor.name === 'rope_factors_long.weight');
    const contextLength = most(hasLongRope ? 'rope.scaling.original_context_length' : 'context_length', 2048);
    const storage = mainStorage(tensors, this.vocabSize);
    this.header = {
      name,
      family,
      storage,
      parameters: sum(tensors.map(elementsOf)),
      contextLength,
    };
  }

  get shape(): TraceShape {
    return this.network?.shape ?? this.estimatedShape;
  }

  get info(): ModelInfo {
    const { dModel, layers } = this.shape;
    const most = (size: 'heads' | 'kvHeads'): number => Math.max(...layers.map((layer) => layer?.[size] ?? 0));
    const windows = layers.map((layer) => layer?.window ?? null);
    return {
      ...this.header,
      layers: layers.length,
      heads: most('heads'),
      kvHeads: most('kvHeads'),
      width: dModel,
      windows,
    };
  }

  get tokenizer(): Tokenizer {
    const { metadata } = this.gguf;
    const read = (): Tokenizer => {
      try {
        return ggufTokenizer(metadata);
      } catch (error) {
        if (!(error instanceof UnsupportedError)) throw error;
        try {
          return (this.theirTokenizer = llamaTokenizer(this.firstPart, metadata));
        } catch (theirs) {
          throw both(error.message, theirs);
        }
      }
    };
    return (this.loadedTokenizer ??= tokenizerWithLayers(metadata, this.location.ollama, read()));
  }

  /** A swap or an adapter runs on our own decoder, so there is none here. */
  async variant({ edits }: Variant, task: Task): Promise<LlamaNetwork> {
    try {
      this.network ??= await LlamaNetwork.load(this.firstPart, this.header, task);
      return edits?.length ? this.network.edited(edits) : this.network;
    } catch (error) {
      throw both(this.ownRefusal, error);
    }
  }

  async identity(task: Task): Promise<Identity> {
    await this.variant({}, task);
    return { model: this.info, fingerprint: fingerprintOfGguf(this.gguf.tensors) };
  }

  dispose(): void {
    this.network?.dispose();
    this.theirTokenizer?.dispose();
    this.network = this.theirTokenizer = this.loadedTokenizer = undefined;
  }

  /** llama.cpp finds a split file's other parts from its first. */
  private get firstPart(): string {
    return this.gguf.metadata.path;
  }
}

function both(ours: string | undefined, theirs: unknown): unknown {
  return ours && theirs instanceof InputError ? new InputError(`${ours} ${theirs.message}`) : theirs;
}
