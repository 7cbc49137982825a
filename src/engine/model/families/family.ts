// What describes a model family, and the config keys that most families spell alike.

import { InputError, UnsupportedError } from '../../../protocol/errors';
import type { ActivationName } from '../../backend/ops';
import type { ConfigReader } from '../../formats/config-reader';
import {
  MAX_HEAD_DIM,
  MAX_LAYERS,
  MAX_WIDTH,
  type LayerConfig,
  type ModelConfig,
  type Rope,
  type Sizes,
} from '../../transformer/config';
import type { Role } from '../../transformer/weights';

/** How a file's layout differs from the decoder's. The loader undoes these; the maths never sees them. */
export interface Quirks {
  /** Query and key rows are ordered for rotating adjacent pairs. */
  interleavedRope?: boolean;
  /** Norm weights are stored minus 1. */
  normsMinusOne?: boolean;
  /** Block matrices are stored [inputs x outputs]. */
  transposed?: boolean;
  /** The fused matrix holds q, k and v of head 0, then of head 1, and so on. */
  qkvByHead?: boolean;
  /** The up projection's tensor holds the gate's rows and then its own. */
  fusedGateUp?: boolean;
  /** The first halves of all differential heads come before the second halves. */
  halvesApart?: boolean;
}

export interface Family {
  name: string;
  folder: {
    modelTypes: string[];
    config(json: ConfigReader): ModelConfig;
    /** What comes between the model's own prefix and a block's number. */
    blocks: string;
    tensors: Partial<Record<Role, string>>;
    tiedByDefault?: boolean;
    quirks?: Quirks;
  };
  gguf?: {
    architecture: string;
    /** `metadata` holds the keys under the architecture's name. */
    config(metadata: ConfigReader, sizes: Sizes): ModelConfig;
    quirks?: Quirks;
  };
}

export function folderName({ blocks, tensors }: Family['folder'], role: string, layer?: number): string {
  return (layer === undefined ? '' : `${blocks}.${layer}.`) + (tensors[role as Role] ?? role);
}

/** Where a row of a differential head's projection lies when the halves are stored apart. */
export function rowWithHalvesApart(row: number, rows: number, headDim: number): number {
  const [head, within, half] = [Math.floor(row / headDim), row % headDim, headDim / 2];
  return head * half + (within < half ? within : rows / 2 + within - half);
}

export function sizesFromJson(json: ConfigReader): Sizes {
  const [width, heads] = [
    json.count('hidden_size', undefined, MAX_WIDTH),
    json.count('num_attention_heads', undefined, MAX_WIDTH),
  ];
  return checked(json, {
    layerCount: json.count('num_hidden_layers', undefined, MAX_LAYERS),
    dModel: width,
    heads,
    kvHeads: json.count('num_key_value_heads', heads),
    headDim: json.count('head_dim', width / heads),
    dMlp: json.count('intermediate_size', 4 * width, MAX_WIDTH),
    vocabSize: json.count('vocab_size'),
    contextLength: json.count('max_position_embeddings', 2048),
  });
}

export function sizesFromGguf(metadata: ConfigReader, vocabulary: number): Sizes {
  const width = metadata.count('embedding_length', undefined, MAX_WIDTH);
  const heads = metadata.count('attention.head_count', undefined, MAX_WIDTH);
  return checked(metadata, {
    layerCount: metadata.count('block_count', undefined, MAX_LAYERS),
    dModel: width,
    heads,
    kvHeads: metadata.count('attention.head_count_kv', heads),
    headDim: metadata.count('attention.key_length', width / heads),
    dMlp: metadata.count('feed_forward_length', undefined, MAX_WIDTH),
    vocabSize: vocabulary,
    contextLength: metadata.count('context_length'),
  });
}

function checked({ path }: ConfigReader, sizes: Sizes): Sizes {
  const { heads, kvHeads, headDim } = sizes;
  if (heads % kvHeads !== 0)
    throw new InputError(`In ${path}, ${heads} heads cannot share ${kvHeads} key-value heads evenly.`);
  if (!Number.isInteger(headDim) || headDim > MAX_HEAD_DIM || heads * headDim > MAX_WIDTH) {
    throw new InputError(`In ${path}, ${heads} heads of ${headDim} dimensions are not a possible size.`);
  }
  return sizes;
}

/** Every layer with the usual scale and the given rope; `vary` overrides that for some. */
export function layersOf(
  sizes: Sizes,
  rope: Rope | null,
  vary?: (layer: number) => Partial<LayerConfig>,
): LayerConfig[] {
  return Array.from({ length: sizes.layerCount }, (_, layer) => ({
    window: null,
    scale: sizes.headDim ** -0.5,
    rope,
    ...vary?.(layer),
  }));
}

/** Whether a layer has a sliding window: from `layer_types` where the config has that, else by the family's rule. */
export function isSliding(json: ConfigReader, layer: number, byRule: boolean): boolean {
  if (!json.has('layer_types')) return byRule;
  const type = json.texts('layer_types')[layer];
  if (type === 'sliding_attention' || type === 'full_attention') return type === 'sliding_attention';
  throw new UnsupportedError(`The layer type "${type}" (layer ${layer} of ${json.path}) is not supported.`);
}

const ACTIVATION_NAMES = new Map<string, ActivationName>([
  ['silu', 'silu'],
  ['swish', 'silu'],
  ['gelu', 'gelu'],
  ['gelu_new', 'gelu-tanh'],
  ['gelu_fast', 'gelu-tanh'],
  ['gelu_pytorch_tanh', 'gelu-tanh'],
  ['relu', 'relu'],
]);

export function activationFromJson(json: ConfigReader, key: string, fallback: string): ActivationName {
  const name = json.text(key, fallback);
  const activation = ACTIVATION_NAMES.get(name);
  if (!activation) throw new UnsupportedError(`The activation "${name}" (${json.path}) is not supported.`);
  return activation;
}

/** Refuses settings that change the maths in ways that the decoder lacks. */
export function refuseIfSet(settings: ConfigReader, ...keys: string[]): void {
  const key = keys.find((candidate) => Boolean(settings.get(candidate)));
  if (key) throw new UnsupportedError(`Models with "${key}" (${settings.path}) are not supported.`);
}
