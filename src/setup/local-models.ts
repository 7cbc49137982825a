// Finds the models that other tools have already downloaded.

import { readdir, readFile, stat } from 'node:fs/promises';
import { homedir } from 'node:os';
import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import { modelOfBlob, ollamaModels, readManifest } from '../platform/ollama-store';
import { cachePath, downloadedFolders, hubCachePath } from '../platform/paths';

export interface LocalModel {
  name: string;
  path: string;
  origin: 'Headlight' | 'Hugging Face' | 'Ollama' | 'LM Studio' | 'llama.cpp';
}

/** The files up to `depth` folders down. A folder that is absent or unreadable has none. */
async function filesIn(folder: string, depth: number): Promise<string[]> {
  const entries = await readdir(folder, { withFileTypes: true }).catch(() => []);
  const nested = entries.map(async (entry) => {
    const path = join(folder, entry.name);
    const target = entry.isSymbolicLink() ? await stat(path).catch(() => undefined) : entry;
    if (!target?.isDirectory()) return target ? [path] : [];
    return depth > 0 && entry.name !== 'blobs' && !entry.name.endsWith('.partial') ? filesIn(path, depth - 1) : [];
  });
  return (await Promise.all(nested)).flat().sort();
}

/** Not a vision projector, and not a later part of a split file. */
export function isModelGguf(path: string): boolean {
  return /\.gguf$/i.test(path) && !/mmproj|-(?!00001)\d{5}-of-\d{5}\.gguf$/i.test(basename(path));
}

async function modelsIn(root: string, depth: number, origin: LocalModel['origin']): Promise<LocalModel[]> {
  const files = await filesIn(root, depth);
  const folders = new Set(
    files
      .filter((file) => /^(adapter_)?model\.safetensors(\.index\.json)?$/.test(basename(file)))
      .map((file) => dirname(file)),
  );
  const nameOf = (folder: string): string => {
    const parts = relative(root, folder).split(sep);
    return parts[0]!.startsWith('models--') ? parts[0]!.split('--').slice(1).join('/') : parts.join('/');
  };
  return [
    ...files.filter(isModelGguf).map((path) => ({ name: basename(path).replace(/\.gguf$/i, ''), path, origin })),
    ...[...folders].map((path) => ({ name: nameOf(path), path, origin })),
  ];
}

/** By its weights' path where that is enough to tell it from the other models that share them. */
function ollamaModelsIn(root: string): LocalModel[] {
  return ollamaModels(root).map(({ name, manifest, weights }) => ({
    name,
    path: modelOfBlob(weights)?.manifest === manifest ? weights : manifest,
    origin: 'Ollama',
  }));
}

function ollamaRoots(home: string): string[] {
  const { OLLAMA_MODELS } = process.env;
  return OLLAMA_MODELS ? [OLLAMA_MODELS] : [join(home, '.ollama', 'models'), '/usr/share/ollama/.ollama/models'];
}

/** LM Studio's home may have moved, and its settings may put the models elsewhere again. */
async function lmStudioFolders(home: string): Promise<string[]> {
  const read = (...parts: string[]): Promise<string> => readFile(join(...parts), 'utf8');
  const pointer = (await read(home, '.lmstudio-home-pointer').catch(() => '')).trim();
  const homes = [pointer, join(home, '.lmstudio'), join(home, '.cache', 'lm-studio')].filter(Boolean);
  const chosen = homes.map((root) =>
    read(root, 'settings.json')
      .then((text) => (JSON.parse(text) as { downloadsFolder?: unknown }).downloadsFolder)
      .catch(() => undefined),
  );
  const folders = [...(await Promise.all(chosen)), ...homes.map((root) => join(root, 'models'))];
  return [...new Set(folders.flatMap((folder) => (typeof folder === 'string' && folder ? resolve(folder) : [])))];
}

export async function findLocalModels(home = homedir()): Promise<LocalModel[]> {
  const found = await Promise.all([
    modelsIn(cachePath('models'), 3, 'Headlight'),
    modelsIn(hubCachePath(home), 4, 'Hugging Face'),
    Promise.resolve(ollamaRoots(home).flatMap(ollamaModelsIn)),
    ...(await lmStudioFolders(home)).map((folder) => modelsIn(folder, 3, 'LM Studio')),
    modelsIn(process.env.LLAMA_CACHE || join(dirname(cachePath()), 'llama.cpp'), 0, 'llama.cpp'),
  ]);
  return found.flat();
}

/** The model that an Ollama name or a hub id stands for, if it is on this machine. */
export async function findByName(name: string, home = homedir()): Promise<string | undefined> {
  const ollama = ollamaRoots(home)
    .flatMap(ollamaModelsIn)
    .find((model) => [name, `${name}:latest`].includes(model.name));
  if (ollama) return ollama.path;
  for (const folder of downloadedFolders(name)) {
    const files = await filesIn(folder, 1);
    const names = files.map((file) => basename(file));
    const has = (pattern: RegExp): boolean => names.some((own) => pattern.test(own));
    // A download that was broken off lacks its last part, or the tokenizer that comes after the weights.
    const isWhole =
      has(/^adapter_model\.safetensors$/) ||
      (has(/^model(-(\d+)-of-\2)?\.safetensors$/) && has(/^(tokenizer|vocab)\.(json|model)$/));
    const lastPart = (file: string): string => file.replace(/-\d+(-of-(\d+)\.gguf)$/, '-$2$1');
    const path = isWhole ? folder : files.find((file) => isModelGguf(file) && files.includes(lastPart(file)));
    if (path) return path;
  }
  return undefined;
}

/** A name for a path, without opening the model. Ollama's and Hugging Face's caches name theirs by hashes. */
export function modelName(path: string): string {
  const snapshot = /models--[^/\\]+?--([^/\\]+)[/\\]snapshots[/\\][^/\\]+[/\\]?$/.exec(path)?.[1];
  return (readManifest(path) ?? modelOfBlob(path))?.name ?? snapshot ?? basename(path).replace(/\.gguf$/i, '');
}
