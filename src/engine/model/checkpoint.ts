// A model on disk, as far as its headers tell: nothing here reads a weight.

import { existsSync, readdirSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { explainFileError } from '../../platform/files';
import { InputError } from '../../protocol/errors';
import { ConfigReader } from '../formats/config-reader';
import { readGguf } from '../formats/gguf';
import { readFolderTensors } from '../formats/hub-folder';
import type { StoredTensor } from '../formats/tensor-types';
import { folderTokenizer } from '../text/folder-tokenizer';
import { ggufTokenizer } from '../text/gguf-tokenizer';
import type { Tokenizer } from '../text/tokenizer';
import type { ModelConfig } from '../transformer/config';
import { familyOf, findFamily } from './families';
import { folderName, refuseIfSet, sizesFromGguf, type Quirks } from './families/family';

export interface Checkpoint {
  path: string;
  name: string;
  family: string;
  config: ModelConfig;
  quirks: Quirks;
  /** Whether the embeddings may stand in for missing output weights, and the other way round. */
  tied: boolean;
  tensors: ReadonlyMap<string, StoredTensor>;
  /** The key in `tensors`, without `.weight` or `.bias`. A name that is no role stays as it is. */
  nameOf(role: string, layer?: number): string;
  readTokenizer(): Tokenizer;
}

/** The prefixes that transformers' wrapper classes put before a decoder's tensors. */
const WRAPPERS = /^((model|language_model|transformer|gpt_neox)\.)+/;
/** Cached masks and frequencies, and the parts of a multimodal model that text never passes through. */
const NOT_WEIGHTS =
  /(rotary_emb\.inv_freq|\.(attn|attention)\.(masked_)?bias)$|^(vision_tower|multi_modal_projector)\./;

interface Location {
  kind: 'gguf' | 'folder';
  path: string;
}

/** Accepts a GGUF file, a folder with one, a Hugging Face folder, or a file inside such a folder. */
function locate(given: string): Location {
  const path = resolve(given);
  try {
    if (!statSync(path).isDirectory()) {
      return /\.(safetensors|json)$/i.test(path) ? { kind: 'folder', path: dirname(path) } : { kind: 'gguf', path };
    }
    const names = readdirSync(path);
    const ggufs = names.filter((name) => /\.gguf$/i.test(name));
    const holdsOnlyGguf = ggufs.length > 0 && !names.some((name) => name.endsWith('.safetensors'));
    if (!holdsOnlyGguf) return { kind: 'folder', path };
    if (ggufs.length > 1)
      throw new InputError(`${path} holds ${ggufs.length} GGUF files. Name one, such as ${ggufs[0]}.`);
    return { kind: 'gguf', path: join(path, ggufs[0]!) };
  } catch (error) {
    throw explainFileError(error, 'read', given);
  }
}

export function openCheckpoint(given: string): Checkpoint {
  const { kind, path } = locate(given);
  return kind === 'gguf' ? openGguf(path) : openFolder(path);
}

/** Works for any family, and for files that hold only a vocabulary. */
export function openTokenizer(given: string): Tokenizer {
  const { kind, path } = locate(given);
  return kind === 'gguf' ? ggufTokenizer(readGguf(path).metadata) : folderTokenizer(path);
}

/** Changes when the model's files do. */
export function checkpointStamp(given: string): string {
  const { kind, path } = locate(given);
  const files = kind === 'gguf' ? [path] : readdirSync(path).map((name) => join(path, name));
  const stamps = files
    .filter((file) => kind === 'gguf' || /(config|tokenizer|index)\.json$|\.(safetensors|jinja)$/.test(file))
    .map((file) => statSync(file, { throwIfNoEntry: false }))
    .map((stats) => `${stats?.size}:${stats?.mtimeMs}`);
  return [path, ...stamps].join('|');
}

function openGguf(path: string): Checkpoint {
  const { metadata, tensors } = readGguf(path);
  if (tensors.length === 0)
    throw new InputError(`${path} holds only a vocabulary and no weights. It can tokenize, but not run.`);
  const architecture = metadata.text('general.architecture');
  const family = findFamily(architecture, path, ({ gguf }) => gguf?.architecture === architecture);
  const byName = new Map(tensors.map((tensor) => [tensor.name, tensor]));
  const own = metadata.under(`${architecture}.`);
  const fileName = basename(path).replace(/(-\d{5}-of-\d{5})?\.gguf$/i, '');
  return {
    path,
    // Ollama names files after their hash. Elsewhere the file's name says more than the one inside it.
    name: fileName.startsWith('sha256') ? metadata.text('general.name', fileName) : fileName,
    family: family.name,
    config: family.gguf!.config(own, sizesFromGguf(own, byName.get('token_embd.weight')?.shape[0] ?? 0)),
    quirks: family.gguf!.quirks ?? {},
    tied: true,
    tensors: byName,
    nameOf: (role, layer) => (layer === undefined ? role : `blk.${layer}.${role}`),
    readTokenizer: () => ggufTokenizer(metadata),
  };
}

function openFolder(path: string): Checkpoint {
  const configPath = join(path, 'config.json');
  if (!existsSync(configPath))
    throw new InputError(`${path} is not a model folder: it has no config.json and no GGUF file.`);
  const json = ConfigReader.fromJson(configPath);
  const { name, folder } = familyOf(json);
  refuseIfSet(json, 'quantization_config', 'quantization');
  const config = folder.config(json);
  const tensors = readFolderTensors(path).map((tensor) => [tensor.name.replace(WRAPPERS, ''), tensor] as const);
  return {
    path,
    name: /models--[^/\\]+?--([^/\\]+)[/\\]snapshots/.exec(path)?.[1] ?? basename(path),
    family: name,
    config,
    quirks: folder.quirks ?? {},
    tied: json.flag('tie_word_embeddings', folder.tiedByDefault ?? false),
    tensors: new Map(tensors.filter(([key]) => !NOT_WEIGHTS.test(key))),
    nameOf: (role, layer) => folderName(folder, role, layer),
    readTokenizer: () => folderTokenizer(path),
  };
}
