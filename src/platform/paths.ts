import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, isAbsolute, join } from 'node:path';

/** Where downloads and the native engine are kept. */
export function cachePath(...parts: string[]): string {
  return join(userCache(), 'headlight', ...parts);
}

/** Where the things that a user has made, and would miss, are kept. */
export function dataPath(...parts: string[]): string {
  const { XDG_DATA_HOME, APPDATA } = process.env;
  let base = join(
    homedir(),
    ...(process.platform === 'darwin' ? ['Library', 'Application Support'] : ['.local', 'share']),
  );
  if (process.platform === 'win32' && APPDATA) base = APPDATA;
  return join(XDG_DATA_HOME && isAbsolute(XDG_DATA_HOME) ? XDG_DATA_HOME : base, 'headlight', ...parts);
}

function userCache(): string {
  const { XDG_CACHE_HOME, LOCALAPPDATA } = process.env;
  if (XDG_CACHE_HOME && isAbsolute(XDG_CACHE_HOME)) return XDG_CACHE_HOME;
  if (process.platform === 'win32' && LOCALAPPDATA) return LOCALAPPDATA;
  return process.platform === 'darwin' ? join(homedir(), 'Library', 'Caches') : join(homedir(), '.cache');
}

/** The cache of Hugging Face's own libraries. */
export function hubCachePath(home = homedir()): string {
  const { HF_HUB_CACHE, HUGGINGFACE_HUB_CACHE } = process.env;
  return HF_HUB_CACHE || HUGGINGFACE_HUB_CACHE || join(hubHome(home), 'hub');
}

export function hubHome(home = homedir()): string {
  return process.env.HF_HOME || join(process.env.XDG_CACHE_HOME || join(home, '.cache'), 'huggingface');
}

/** Where a hub repository's files may already be: in Hugging Face's cache, its main branch first, or in ours. */
export function downloadedFolders(id: string): string[] {
  if (!/^(\w[\w.-]*\/)?\w[\w.-]*$/.test(id)) return [];
  const repository = join(hubCachePath(), `models--${id.replace('/', '--')}`);
  const [main, snapshots] = [join(repository, 'refs', 'main'), join(repository, 'snapshots')];
  const revisions = [
    ...(existsSync(main) ? [readFileSync(main, 'utf8').trim()] : []),
    ...(existsSync(snapshots) ? readdirSync(snapshots) : []),
  ];
  return [...revisions.map((revision) => join(snapshots, revision)), cachePath('models', id)].filter(existsSync);
}

/** A file of this package, whether the caller runs from `dist/` or from `src/`. */
export function packagePath(...parts: string[]): string {
  let folder = __dirname;
  while (!existsSync(join(folder, 'package.json')) && dirname(folder) !== folder) folder = dirname(folder);
  return join(folder, ...parts);
}

export function expandHome(path: string): string {
  return /^~($|[/\\])/.test(path) ? join(homedir(), path.slice(1)) : path;
}

/** The installed parts of the native backend. The folder appears by a rename, so it is whole if it exists. */
export function nativeEngine(folder = cachePath('tfjs-node-4.22.0')): {
  folder: string;
  module: string;
  binding: string;
} {
  const module = join(folder, 'tfjs-node');
  return { folder, module, binding: join(module, 'lib', 'napi-v8', 'tfjs_binding.node') };
}
