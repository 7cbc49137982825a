// Finds the models that other tools have already downloaded.

import { existsSync } from 'node:fs';
import { readdir, readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { basename, dirname, join, relative, sep } from 'node:path';
import { cachePath } from '../platform/paths';

export interface LocalModel {
  name: string;
  path: string;
  origin: 'Headlight' | 'Hugging Face' | 'Ollama' | 'LM Studio';
}

/** The files up to `depth` folders down. A folder that is absent or unreadable has none. */
async function filesIn(folder: string, depth: number): Promise<string[]> {
  const entries = await readdir(folder, { withFileTypes: true }).catch(() => []);
  const nested = entries.map(async (entry) => {
    const path = join(folder, entry.name);
    if (!entry.isDirectory()) return [path];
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
    files.filter((file) => /^model\.safetensors(\.index\.json)?$/.test(basename(file))).map((file) => dirname(file)),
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

/** Ollama names a file after its hash. The manifests, at HOST/OWNER/NAME/TAG, say which model it is. */
async function ollamaModels(root: string): Promise<LocalModel[]> {
  const found = (await filesIn(join(root, 'manifests'), 3)).map(async (manifest): Promise<LocalModel[]> => {
    const { layers } = JSON.parse(await readFile(manifest, 'utf8')) as {
      layers: { mediaType: string; digest: string }[];
    };
    const digest = layers.find(({ mediaType }) => mediaType.endsWith('.model'))?.digest ?? '';
    const path = join(root, 'blobs', digest.replace(':', '-'));
    const name = `${basename(dirname(manifest))}:${basename(manifest)}`;
    return /^sha256:[0-9a-f]+$/.test(digest) && existsSync(path) ? [{ name, path, origin: 'Ollama' }] : [];
  });
  return (await Promise.allSettled(found)).flatMap((outcome) => (outcome.status === 'fulfilled' ? outcome.value : []));
}

export async function findLocalModels(home = homedir()): Promise<LocalModel[]> {
  const { HF_HUB_CACHE, HF_HOME, XDG_CACHE_HOME, OLLAMA_MODELS } = process.env;
  const hub = HF_HUB_CACHE || join(HF_HOME || join(XDG_CACHE_HOME || join(home, '.cache'), 'huggingface'), 'hub');
  const ollamaRoots = OLLAMA_MODELS
    ? [OLLAMA_MODELS]
    : [join(home, '.ollama', 'models'), '/usr/share/ollama/.ollama/models'];
  const found = await Promise.all([
    modelsIn(cachePath('models'), 3, 'Headlight'),
    modelsIn(hub, 4, 'Hugging Face'),
    ...ollamaRoots.map(ollamaModels),
    ...[join(home, '.lmstudio'), join(home, '.cache', 'lm-studio')].map((root) =>
      modelsIn(join(root, 'models'), 3, 'LM Studio'),
    ),
  ]);
  return found.flat();
}
