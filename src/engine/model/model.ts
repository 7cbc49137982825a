import type { Variant } from '../../protocol/messages';
import type { ModelInfo } from '../../protocol/report';
import { sum } from '../core/numbers';
import type { Task } from '../core/task';
import { bytesOf, elementsOf, mainStorage } from '../formats/tensor-types';
import type { Tokenizer } from '../text/tokenizer';
import { swapped } from '../transformer/attention/swap';
import type { ModelConfig } from '../transformer/config';
import type { Network } from '../transformer/network';
import { openAdapter } from './adapter-file';
import { openCheckpoint, type Checkpoint } from './checkpoint';
import { fingerprintOf, type Identity } from './fingerprint';
import { loadWeights } from './load-weights';
import { loraDigest } from './lora';
import { checkWeights } from './weight-plan';

/** A checked model. Its tokenizer and its weights are read when first needed, so that a refusal costs neither. */
export class Model {
  readonly path: string;
  readonly config: ModelConfig;
  readonly info: ModelInfo;
  readonly weightBytes: number;
  private readonly checkpoint: Checkpoint;
  private loadedTokenizer: Tokenizer | undefined;
  private digest: string | undefined;
  private network: Network | undefined;

  constructor(path: string) {
    this.checkpoint = openCheckpoint(path);
    checkWeights(this.checkpoint);
    const { name, family, config, lora } = this.checkpoint;
    const tensors = [...this.checkpoint.tensors.values()];
    this.path = this.checkpoint.path;
    this.config = config;
    // A matrix that an adapter changes is held as float32.
    const held = [...this.checkpoint.tensors].map(([key, tensor]) =>
      lora?.updates.has(key) ? { ...tensor, type: 'F32' } : tensor,
    );
    this.weightBytes = sum(held.map(bytesOf));
    this.info = {
      name,
      family,
      storage: mainStorage(tensors, config.vocabSize),
      parameters: sum(tensors.map(elementsOf)),
      layers: config.layerCount,
      heads: config.heads,
      kvHeads: config.kvHeads,
      width: config.dModel,
      contextLength: config.contextLength,
      windows: config.layers.map(({ window }) => window),
    };
  }

  get vocabSize(): number {
    return this.config.vocabSize;
  }

  get tokenizer(): Tokenizer {
    return (this.loadedTokenizer ??= this.checkpoint.readTokenizer());
  }

  async load(task: Task): Promise<Network> {
    return (this.network ??= await loadWeights(this.checkpoint, task));
  }

  /** It shares the model's weights, and is not to be disposed of. */
  async variant({ swap, adapter, edits }: Variant, task: Task): Promise<Network> {
    const network = await this.load(task);
    const config = swapped(network.config, swap);
    return {
      ...network,
      config,
      edits,
      adapter: adapter === undefined ? undefined : openAdapter(adapter, await this.identity(task)),
    };
  }

  async identity(task: Task): Promise<Identity> {
    const fingerprint = fingerprintOf(await this.load(task));
    const { lora } = this.checkpoint;
    return {
      model: this.info,
      fingerprint: lora ? { ...fingerprint, lora: (this.digest ??= loraDigest(lora)) } : fingerprint,
    };
  }

  dispose(): void {
    this.network?.dispose();
    this.network = undefined;
  }
}
