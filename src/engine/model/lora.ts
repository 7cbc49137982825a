// LoRA adapters, as PEFT and llama.cpp store them. They are merged into the weights as those are loaded.

import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { InputError } from '../../protocol/errors';
import { BinaryFile } from '../formats/binary-file';
import { ConfigReader } from '../formats/config-reader';
import { pickleRefusal, readGguf } from '../formats/gguf';
import { readSafetensors } from '../formats/safetensors';
import { bytesOf, type StoredTensor } from '../formats/tensor-types';
import { weightName } from './tensor-names';

/** A matrix [outputs x inputs] gains scale * up * down. */
export interface LoraUpdate {
  /** [outputs x rank] and [rank x inputs], unless stored the other way round, as for embeddings. */
  up: StoredTensor;
  down: StoredTensor;
  upTransposed: boolean;
  downTransposed: boolean;
  scale: number;
  /** DoRA's length for each output's row. */
  magnitude?: StoredTensor;
}

export interface Lora {
  /** Both by the name of the base's tensor. */
  updates: Map<string, LoraUpdate>;
  /** Tensors that were trained whole, such as biases or an enlarged vocabulary's embeddings. */
  replacements: Map<string, StoredTensor>;
}

export const PEFT_CONFIG = 'adapter_config.json';
export const MERGE_ADVICE = "You can merge it with PEFT's merge_and_unload(), and open the saved model.";

/** Settings under which an adapter is more than a change to the base's matrices. */
const UNMERGEABLE = [
  'layer_replication',
  'alora_invocation_tokens',
  'target_parameters',
  'trainable_token_indices',
  'lora_bias',
  'use_qalora',
];
/** These take their starting point out of the base's weights, so the adapter does not fit the base as published. */
const CHANGES_BASE = /^(pissa|olora|corda|loftq)/i;
const PEFT_PART = /^(.*)\.lora_(A|B|embedding_A|embedding_B|magnitude_vector)(\.default)?(\.weight)?$/;

export const isLoraTensor = (name: string): boolean => PEFT_PART.test(name);

/** `inBase` is the base's own tensors, among which a trainer's full checkpoint keeps the adapter's. */
export function readPeftAdapter(folder: string, inBase: StoredTensor[]): Lora {
  const config = ConfigReader.fromJson(join(folder, PEFT_CONFIG));
  const refuse = (what: string): InputError =>
    new InputError(`${folder} is a PEFT adapter ${what}, which is not supported. ${MERGE_ADVICE}`);
  const type = config.text('peft_type', 'LORA');
  if (type !== 'LORA') throw refuse(`of the type ${type}`);
  const setting = UNMERGEABLE.find((key) => [config.get(key) || []].flat().length > 0);
  if (setting) throw refuse(`with "${setting}"`);
  const start = config.get('init_lora_weights');
  if (typeof start === 'string' && CHANGES_BASE.test(start)) throw refuse(`initialised by ${start}`);

  const [path, pickle] = [join(folder, 'adapter_model.safetensors'), join(folder, 'adapter_model.bin')];
  const own = inBase.filter(({ name }) => isLoraTensor(name));
  if (own.length === 0 && !existsSync(path) && existsSync(pickle)) throw pickleRefusal(pickle);
  const modules = new Map<string, Record<string, StoredTensor>>();
  const replacements = new Map<string, StoredTensor>();
  for (const tensor of own.length > 0 ? own : readSafetensors(path).tensors) {
    const [, module, part] = PEFT_PART.exec(tensor.name) ?? [];
    const name = weightName(module ? `${module}.weight` : tensor.name);
    if (name !== undefined && module) modules.set(module, { ...modules.get(module), [part!]: tensor });
    else if (name !== undefined) replacements.set(name, tensor);
  }
  const updates = [...modules].map(([module, parts]): [string, LoraUpdate] => {
    const isEmbedding = 'embedding_A' in parts;
    const [up, down] = isEmbedding ? [parts.embedding_A, parts.embedding_B] : [parts.B, parts.A];
    if (!up || !down) throw new InputError(`The adapter in ${folder} has only half of the update to ${module}.`);
    if (isEmbedding && parts.magnitude_vector) throw refuse('with DoRA on its embeddings');
    const rank = up.shape[isEmbedding ? 0 : 1] ?? 0;
    const scale = alphaOf(config, module) / (config.flag('use_rslora', false) ? Math.sqrt(rank) : rank);
    const update = { up, down, upTransposed: isEmbedding, downTransposed: isEmbedding, scale };
    return [weightName(`${module}.weight`)!, { ...update, magnitude: parts.magnitude_vector }];
  });
  return { updates: new Map(updates), replacements };
}

/** A key of `alpha_pattern` is a regular expression for the end of a module's name. */
function alphaOf(config: ConfigReader, module: string): number {
  const patterns = config.section('alpha_pattern');
  const key = Object.keys(patterns.values).find((pattern) => {
    try {
      return new RegExp(`(?:^|\\.)(?:${pattern})$`).test(module.replace(/^base_model\.model\./, ''));
    } catch {
      throw new InputError(`In ${config.path}, "${pattern}" under "alpha_pattern" is not a regular expression.`);
    }
  });
  return key === undefined ? config.positive('lora_alpha', 8) : patterns.positive(key);
}

export function readGgufAdapter(path: string): Lora {
  const { metadata, tensors } = readGguf(path);
  const byName = new Map(tensors.map((tensor) => [tensor.name, tensor]));
  const lora: Lora = { updates: new Map(), replacements: new Map() };
  for (const [key, tensor] of byName) {
    const [, name, part] = /^(.*)\.lora_([ab])$/.exec(key) ?? [];
    if (!name) lora.replacements.set(key, tensor);
    const other = name && byName.get(`${name}.lora_${part === 'a' ? 'b' : 'a'}`);
    if (name && !other) throw new InputError(`The adapter ${path} has only half of the update to ${name}.`);
    if (!other || part === 'b') continue;
    const isEmbedding = name === 'token_embd.weight';
    const [up, down] = isEmbedding ? [tensor, other] : [other, tensor];
    const scale = metadata.get('adapter.lora.alpha') ? metadata.positive('adapter.lora.alpha') / (up.shape[1] ?? 0) : 1;
    lora.updates.set(name, { up, down, upTransposed: false, downTransposed: isEmbedding, scale });
  }
  return lora;
}

/** The same for the same adapter, wherever it lies. Training moves every weight, so the start of each tensor is enough. */
export function loraDigest({ updates, replacements }: Lora): string {
  const hash = createHash('sha256');
  const add = (tensor: StoredTensor): unknown =>
    hash.update(BinaryFile.with(tensor.path, (file) => file.read(tensor.offset, Math.min(4096, bytesOf(tensor)))));
  for (const { up, down, scale } of updates.values()) {
    hash.update(String(scale));
    [up, down].forEach(add);
  }
  replacements.forEach(add);
  return hash.digest('hex').slice(0, 16);
}
