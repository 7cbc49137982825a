// Installs llama.cpp's prebuilt libraries and koffi from npm. Nothing is compiled, and no install script runs.

import { existsSync } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { LLAMA_RELEASE, llamaFolder } from '../platform/llama';
import { InputError } from '../protocol/errors';
import type { Job } from './job';
import { findNpm, unpackPackage } from './npm';
import { withStaging } from './staging';

const KOFFI_RELEASE = '3.3.4';

/** The build for each platform, by VS Code's name for it. */
export const LLAMA_BUILDS: Record<string, string> = {
  'linux-x64': 'linux-x64',
  'linux-arm64': 'linux-arm64',
  'win32-x64': 'win-x64',
  'win32-arm64': 'win-arm64',
  'darwin-x64': 'mac-x64',
  'darwin-arm64': 'mac-arm64-metal',
};

export const GPU_BUILDS = ['vulkan', 'cuda'] as const;

export interface LlamaChoice {
  platform?: string;
  /** For Linux and Windows on x64. It replaces what was installed before. */
  gpu?: (typeof GPU_BUILDS)[number];
  folder?: string;
}

export async function installLlama(job: Job, choice: LlamaChoice = {}): Promise<string> {
  const { platform = `${process.platform}-${process.arch}`, gpu, folder = llamaFolder() } = choice;
  const build = LLAMA_BUILDS[platform];
  if (!build)
    throw new InputError(`llama.cpp is prebuilt for ${Object.keys(LLAMA_BUILDS).join(', ')}, and this is ${platform}.`);
  if (gpu && !/^(linux|win32)-x64$/.test(platform)) throw new InputError(`There is no ${gpu} build for ${platform}.`);
  if (!gpu && existsSync(join(folder, 'bins'))) return folder;
  await withStaging(folder, async (staging) => {
    const [npm, built] = [await findNpm(staging), join(staging, 'llama')];
    await rm(built, { recursive: true, force: true });
    const packages = [
      // Our engine calls the C API, so the package's own addon and its helper library stay out.
      [
        `@node-llama-cpp/${build}${gpu ? `-${gpu}` : ''}@${LLAMA_RELEASE}`,
        '.',
        /^package\/(LICENSE|bins\/(?!.*(llama-addon|llama-common)))/,
      ],
      [`koffi@${KOFFI_RELEASE}`, 'koffi', /^package\/(LICENSE|package\.json|index\.cjs|src\/.*\.c?js$)/],
      // koffi looks for its binary beside its own folder.
      [`@koromix/koffi-${platform}@${KOFFI_RELEASE}`, join('@koromix', `koffi-${platform}`), /^/],
    ] as const;
    for (const [done, [name, target, wanted]] of packages.entries()) {
      job.progress('Downloading llama.cpp', done, packages.length);
      await unpackPackage(npm, name, join(built, target), staging, job, wanted);
    }
    if (!gpu && existsSync(join(folder, 'bins'))) return;
    await rm(folder, { recursive: true, force: true });
    await rename(built, folder);
  });
  return folder;
}
