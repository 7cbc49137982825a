// Ollama's store: blobs named after their hashes, and manifests, at HOST/OWNER/NAME/TAG, that make models of them.

import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, dirname, join, sep } from 'node:path';
import { z } from 'zod';

export interface OllamaModel {
  /** As `ollama list` gives it, such as gemma3:4b. */
  name: string;
  manifest: string;
  /** The paths of its layers. */
  weights: string;
  adapters: string[];
  template?: string;
  system?: string;
  params?: string;
}

const MAX_MANIFEST_BYTES = 1e6;
const manifestSchema = z.object({
  layers: z.array(z.object({ mediaType: z.string(), digest: z.string().regex(/^sha256[:-][0-9a-f]+$/) })),
});

/** Undefined unless `path` is a manifest in a store that has its weights. */
export function readManifest(path: string): OllamaModel | undefined {
  const parts = path.split(sep);
  if (parts.at(-5) !== 'manifests') return undefined;
  try {
    if (statSync(path).size > MAX_MANIFEST_BYTES) return undefined;
    const { layers } = manifestSchema.parse(JSON.parse(readFileSync(path, 'utf8')));
    const blobs = (kind: string): string[] =>
      layers
        .filter(({ mediaType }) => mediaType.endsWith(`.${kind}`))
        .map(({ digest }) => join(path, '../../../../../blobs', digest.replace(':', '-')));
    const [[weights], [template], [system], [params]] = [
      blobs('model'),
      blobs('template'),
      blobs('system'),
      blobs('params'),
    ];
    if (!weights || !existsSync(weights)) return undefined;
    const [host, owner, model, tag] = parts.slice(-4);
    const prefix = owner === 'library' ? '' : host === 'registry.ollama.ai' ? `${owner}/` : `${host}/${owner}/`;
    return {
      name: `${prefix}${model}:${tag}`,
      manifest: path,
      weights,
      adapters: blobs('adapter'),
      template,
      system,
      params,
    };
  } catch {
    return undefined;
  }
}

export function ollamaModels(root: string): OllamaModel[] {
  const inside = (folder: string): string[] => {
    try {
      return readdirSync(folder)
        .sort()
        .map((name) => join(folder, name));
    } catch {
      return [];
    }
  };
  const manifests = inside(join(root, 'manifests')).flatMap(inside).flatMap(inside).flatMap(inside);
  return manifests.flatMap((path) => readManifest(path) ?? []);
}

/** Models made from another share its weights. Those alone stand for the one that adds least to them. */
export function modelOfBlob(path: string): OllamaModel | undefined {
  if (basename(dirname(path)) !== 'blobs' || !basename(path).startsWith('sha256')) return undefined;
  const additions = ({ adapters, system }: OllamaModel): number => 2 * adapters.length + Number(system !== undefined);
  return ollamaModels(dirname(dirname(path)))
    .filter(({ weights }) => weights === path)
    .sort((a, b) => additions(a) - additions(b))[0];
}
