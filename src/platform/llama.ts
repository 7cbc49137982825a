// Where llama.cpp's prebuilt libraries are: installed in the user cache, or carried by a platform's own .vsix.

import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { cachePath, packagePath } from './paths';

/** The release of `@node-llama-cpp/*`. The structs in `engine/llama/library.ts` are those of its llama.cpp. */
export const LLAMA_RELEASE = '3.21.1';

export const LLAMA_ADVICE = 'install it with "headlight install llama", or use the extension built for this platform.';
export const NO_LLAMA = `llama.cpp is not here: ${LLAMA_ADVICE}`;

export function llamaFolder(): string {
  return cachePath(`llama-${LLAMA_RELEASE}-${process.platform}-${process.arch}`);
}

/** The folder appears by a rename, so it is whole if it exists. The user's own comes first, since it may be a GPU build. */
export function findLlama(): { koffi: string; bins: string } | undefined {
  const folder = [llamaFolder(), packagePath('dist', 'llama')].find((own) => existsSync(join(own, 'bins')));
  if (!folder) return undefined;
  return { koffi: join(folder, 'koffi'), bins: join(folder, 'bins', readdirSync(join(folder, 'bins'))[0]!) };
}
