// From the path that the user gave to the files that make up a model.

import { existsSync, readdirSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { explainFileError } from '../../platform/files';
import { modelOfBlob, readManifest, type OllamaModel } from '../../platform/ollama-store';
import { downloadedFolders } from '../../platform/paths';
import { InputError } from '../../protocol/errors';
import { ConfigReader } from '../formats/config-reader';
import { MERGE_ADVICE, PEFT_CONFIG } from './lora';

export interface GgufLocation {
  kind: 'gguf';
  /** What opens this model again: the file, or the manifest if that was given. */
  path: string;
  weights: string;
  ollama?: OllamaModel;
}

export interface FolderLocation {
  kind: 'folder';
  path: string;
  /** The folder with the config and the weights, which for an adapter is its base's. */
  weights: string;
  tokenizer: string;
  hasAdapter: boolean;
}

const hasAny = (folder: string, ...names: string[]): boolean => names.some((name) => existsSync(join(folder, name)));
const hasWeights = (folder: string): boolean => hasAny(folder, 'model.safetensors', 'model.safetensors.index.json');

/** Accepts a GGUF file, a folder with one, an Ollama manifest, a Hugging Face or PEFT folder, or a file inside that. */
export function locate(given: string): GgufLocation | FolderLocation {
  const path = resolve(given);
  try {
    if (!statSync(path).isDirectory()) {
      const manifest = readManifest(path);
      if (manifest) return { kind: 'gguf', path, weights: manifest.weights, ollama: manifest };
      if (/\.(safetensors|json)$/i.test(path)) return locateFolder(dirname(path));
      return { kind: 'gguf', path, weights: path, ollama: modelOfBlob(path) };
    }
    const names = readdirSync(path);
    const ggufs = names.filter((name) => /\.gguf$/i.test(name));
    if (ggufs.length === 0 || names.some((name) => name.endsWith('.safetensors'))) return locateFolder(path);
    if (ggufs.length > 1)
      throw new InputError(`${path} holds ${ggufs.length} GGUF files. Name one, such as ${ggufs[0]}.`);
    return locate(join(path, ggufs[0]!));
  } catch (error) {
    throw explainFileError(error, 'read', given);
  }
}

function locateFolder(path: string): FolderLocation {
  const hasAdapter = hasAny(path, PEFT_CONFIG);
  const weights = hasAdapter && !hasWeights(path) ? baseOf(path) : path;
  // A trainer may save the tokenizer only once, above its checkpoints.
  const places = [path, ...(/^checkpoint-\d+$/.test(basename(path)) ? [dirname(path)] : [])];
  const tokenizer =
    places.find((folder) => hasAny(folder, 'tokenizer.json', 'vocab.json', 'tokenizer.model')) ?? weights;
  return { kind: 'folder', path, weights, tokenizer, hasAdapter };
}

/** An adapter names its base by a hub id, or by a path as it was where the training ran. */
function baseOf(adapter: string): string {
  const named = ConfigReader.fromJson(join(adapter, PEFT_CONFIG)).text('base_model_name_or_path', '');
  const nearby = [dirname(adapter), dirname(dirname(adapter))].map((folder) => join(folder, basename(named)));
  const places = named ? [resolve(adapter, named), resolve(named), ...downloadedFolders(named), ...nearby] : [];
  const base = places.find(hasWeights);
  if (base) return base;
  throw new InputError(
    `${adapter} is a PEFT adapter, and the weights of its base, "${named}", are not on this machine as safetensors. Fetch the base, or give its folder as "base_model_name_or_path" in ${PEFT_CONFIG}. ${MERGE_ADVICE}`,
  );
}

/** Changes when the model's files do. */
export function checkpointStamp(given: string): string {
  const location = locate(given);
  const filesIn = (folder: string): string[] =>
    readdirSync(folder)
      .filter((name) =>
        /(config|tokenizer|index|tokens|tokens_map|vocab)\.json$|\.(safetensors|jinja)$|^(merges\.txt|tokenizer\.model)$/.test(
          name,
        ),
      )
      .map((name) => join(folder, name));
  const files =
    location.kind === 'gguf'
      ? [location.weights, location.ollama?.manifest ?? []].flat()
      : [...new Set([location.path, location.weights, location.tokenizer])].flatMap(filesIn);
  const stamps = files
    .map((file) => statSync(file, { throwIfNoEntry: false }))
    .map((stats) => `${stats?.size}:${stats?.mtimeMs}`);
  return [location.path, ...stamps].join('|');
}
