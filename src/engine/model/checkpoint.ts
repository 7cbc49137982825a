// A model on disk, as far as its headers tell: nothing here reads a weight.

import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import { InputError } from '../../protocol/errors';
import { ConfigReader } from '../formats/config-reader';
import { readGguf } from '../formats/gguf';
import { readFolderTensors } from '../formats/hub-folder';
import type { StoredTensor } from '../formats/tensor-types';
import { folderTokenizer } from '../text/folder-tokenizer';
import type { Tokenizer } from '../text/tokenizer';
import type { ModelConfig } from '../transformer/config';
import { familyOf, findFamily, textConfig } from './families';
import { folderName, refuseIfSet, sizesFromGguf, type Quirks } from './families/family';
import { locate, type FolderLocation, type GgufLocation } from './locate';
import { isLoraTensor, MERGE_ADVICE, PEFT_CONFIG, readGgufAdapter, readPeftAdapter, type Lora } from './lora';
import { tokenizerWithLayers } from './ollama';
import { weightName } from './tensor-names';

export { checkpointStamp } from './locate';

export interface Checkpoint {
  path: string;
  name: string;
  family: string;
  config: ModelConfig;
  quirks: Quirks;
  /** Whether the embeddings may stand in for missing output weights, and the other way round. */
  tied: boolean;
  tensors: ReadonlyMap<string, StoredTensor>;
  lora?: Lora;
  /** The key in `tensors`, without `.weight` or `.bias`. A name that is no role stays as it is. */
  nameOf(role: string, layer?: number): string;
  readTokenizer(): Tokenizer;
}

/** The vision, audio and draft parts, which Ollama keeps in the same file. */
const NOT_TEXT = /^(v|a|mm|mtp)\./;

export function openCheckpoint(given: string): Checkpoint {
  const location = locate(given);
  return location.kind === 'gguf' ? openGguf(location) : openFolder(location);
}

/** Works for any family, and for files that hold only a vocabulary. */
export function openTokenizer(given: string): Tokenizer {
  const location = locate(given);
  return location.kind === 'gguf'
    ? tokenizerWithLayers(readGguf(location.weights).metadata, location.ollama)
    : folderTokenizer(location.tokenizer, location.weights);
}

/** Ollama names files after their hash. Elsewhere the file's name says more than the one inside it. */
export function ggufName({ path, ollama }: GgufLocation, metadata: ConfigReader): string {
  const fileName = basename(path).replace(/(-\d{5}-of-\d{5})?\.gguf$/i, '');
  return ollama?.name ?? (fileName.startsWith('sha256') ? metadata.text('general.name', fileName) : fileName);
}

function openGguf(location: GgufLocation): Checkpoint {
  const { path, weights, ollama } = location;
  const { metadata, tensors } = readGguf(weights);
  if (tensors.length === 0)
    throw new InputError(`${path} holds only a vocabulary and no weights. It can tokenize, but not run.`);
  if (metadata.get('general.type') === 'adapter')
    throw new InputError(`${path} is a LoRA adapter without its base. Merge the two with llama-export-lora.`);
  const architecture = metadata.text('general.architecture');
  const family = findFamily(architecture, path, ({ gguf }) => gguf?.architecture === architecture);
  const byName = new Map(tensors.filter(({ name }) => !NOT_TEXT.test(name)).map((tensor) => [tensor.name, tensor]));
  const own = metadata.under(`${architecture}.`);
  const [adapter, another] = ollama?.adapters ?? [];
  if (another) throw new InputError(`${ollama!.name} has several adapters, and only one is supported.`);
  const checkpoint: Checkpoint = {
    path,
    name: ggufName(location, metadata),
    family: family.name,
    config: family.gguf!.config(own, sizesFromGguf(own, byName.get('token_embd.weight')?.shape[0] ?? 0)),
    quirks: family.gguf!.quirks ?? {},
    tied: true,
    tensors: byName,
    nameOf: (role, layer) => (layer === undefined ? role : `blk.${layer}.${role}`),
    readTokenizer: () => tokenizerWithLayers(metadata, ollama),
  };
  return adapter ? withLora(checkpoint, readGgufAdapter(adapter)) : checkpoint;
}

function openFolder({ path, weights, tokenizer, hasAdapter }: FolderLocation): Checkpoint {
  const configPath = join(weights, 'config.json');
  if (!existsSync(configPath))
    throw new InputError(`${weights} is not a model folder: it has no config.json and no GGUF file.`);
  const whole = ConfigReader.fromJson(configPath);
  const json = textConfig(whole);
  const { name, folder } = familyOf(json);
  refuseIfSet(whole, 'quantization_config', 'quantization');
  const config = folder.config(json);
  const stored = readFolderTensors(weights);
  if (!hasAdapter && stored.some((tensor) => isLoraTensor(tensor.name)))
    throw new InputError(
      `${path} has LoRA weights, but not the ${PEFT_CONFIG} that gives their scale. ${MERGE_ADVICE}`,
    );
  const tensors = new Map<string, StoredTensor>();
  for (const tensor of stored) {
    // Some savers call the output weights `lm_head` in every family.
    const key = weightName(tensor.name)?.replace(/^lm_head(?=\.)/, folderName(folder, 'output'));
    if (key !== undefined && !isLoraTensor(key)) tensors.set(key, tensor);
  }
  const contextLength = Math.max(config.contextLength, ...config.layers.map(({ rope }) => rope?.contextLength ?? 0));
  const warnings =
    hasAdapter && weights === path && existsSync(join(path, 'adapter_model.safetensors'))
      ? [
          `The LoRA adapter beside the weights was applied. If it is already merged into them, move ${PEFT_CONFIG} away.`,
        ]
      : [];
  const checkpoint: Checkpoint = {
    path,
    name: /models--[^/\\]+?--([^/\\]+)[/\\]snapshots/.exec(path)?.[1] ?? basename(path),
    family: name,
    config: { ...config, contextLength },
    quirks: folder.quirks ?? {},
    tied: json.flag('tie_word_embeddings', folder.tiedByDefault ?? false) || whole.flag('tie_word_embeddings', false),
    tensors,
    nameOf: (role, layer) => folderName(folder, role, layer),
    readTokenizer: () => ({ ...folderTokenizer(tokenizer, weights), warnings }),
  };
  return hasAdapter ? withLora(checkpoint, readPeftAdapter(path, stored)) : checkpoint;
}

function withLora(base: Checkpoint, lora: Lora): Checkpoint {
  const tensors = new Map([...base.tensors, ...lora.replacements]);
  const [input, output] = [`${base.nameOf('token_embd')}.weight`, `${base.nameOf('output')}.weight`];
  const embeddings = tensors.get(input);
  const vocabSize = (lora.replacements.has(input) ? embeddings?.shape[0] : undefined) ?? base.config.vocabSize;
  // An adapter that changes one of two tied matrices leaves the other as it was.
  const isChanged = [input, output].some((name) => lora.updates.has(name) || lora.replacements.has(name));
  const original = vocabSize === base.config.vocabSize ? base.tensors.get(input) : embeddings;
  if (base.tied && isChanged && original && !tensors.has(output)) tensors.set(output, original);
  const stray = [...lora.updates.keys()].find((name) => tensors.get(name)?.shape.length !== 2);
  if (stray) throw new InputError(`The adapter of ${base.path} changes ${stray}, which its base does not have.`);
  return { ...base, config: { ...base.config, vocabSize }, tensors, lora };
}
