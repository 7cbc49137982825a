// Fetches any model from the hub by its id.

import { HubApiError, listFiles } from '@huggingface/hub';
import { existsSync } from 'node:fs';
import { mkdir, rename } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { cachePath } from '../platform/paths';
import { InputError, messageOf } from '../protocol/errors';
import { AccessError, downloadFromHub, hubEndpoint, type HubFile } from './hub';
import type { Job } from './job';
import { isModelGguf } from './local-models';
import { withStaging } from './staging';

/** One way to get a repository's model: a GGUF file with its parts, or the safetensors folder. */
export interface HubChoice {
  label: string;
  files: HubFile[];
  bytes: number;
  /** What to open once it is here. */
  path: string;
}

const FOLDER_FILES =
  /^(model(-\d+-of-\d+)?\.safetensors(\.index\.json)?|(generation_|tokenizer_)?config\.json|tokenizer\.json|special_tokens_map\.json|chat_template\.(jinja|json)|vocab\.json|merges\.txt)$/;

/** No part may start with a dot, so a name cannot leave its folder. */
function isPlainPath(path: string): boolean {
  return path.split('/').every((part) => /^\w[\w.+ ()-]*$/.test(part));
}

export function isHubId(text: string): boolean {
  return text.split('/').length === 2 && !text.includes(' ') && isPlainPath(text);
}

export async function listHubChoices(repository: string, token: string | undefined): Promise<HubChoice[]> {
  if (!isHubId(repository)) throw new InputError(`"${repository}" is not a hub id, which looks like owner/name.`);
  const files: HubFile[] = [];
  try {
    for await (const { type, path, size, lfs } of listFiles({
      repo: repository,
      recursive: true,
      hubUrl: hubEndpoint(),
      accessToken: token,
    })) {
      if (type === 'file' && isPlainPath(path))
        files.push({ repository, revision: 'main', name: path, bytes: lfs?.size ?? size, sha256: lfs?.oid });
    }
  } catch (error) {
    if (error instanceof HubApiError && [401, 403, 404].includes(error.statusCode))
      throw new AccessError(`${repository} does not exist, or needs an access token.`);
    throw new InputError(`Could not list ${repository}: ${messageOf(error).split('\n')[0]}.`);
  }
  const root = cachePath('models', ...repository.split('/'));
  const choice = (label: string, own: HubFile[], path: string): HubChoice => ({
    label,
    files: own,
    path,
    bytes: own.reduce((total, { bytes }) => total + bytes, 0),
  });
  const stem = (name: string): string => name.replace(/-\d{5}(-of-\d{5}\.gguf)$/, '$1');
  const choices = files
    .filter(({ name }) => isModelGguf(name))
    .map(({ name }) =>
      choice(
        basename(name),
        files.filter((other) => stem(other.name) === stem(name)),
        join(root, name),
      ),
    );
  const folder = files.filter(({ name }) => FOLDER_FILES.test(name));
  if (folder.some(({ name }) => name.endsWith('.safetensors')))
    choices.push(choice('Safetensors folder', folder, root));
  if (choices.length === 0) throw new InputError(`${repository} has neither GGUF files nor safetensors weights.`);
  return choices;
}

/** Each file appears whole or not at all, so a second attempt fetches only what is missing. */
export async function fetchHubChoice(
  { files, bytes, path }: HubChoice,
  token: string | undefined,
  job: Job,
): Promise<string> {
  let before = 0;
  for (const file of files) {
    const target = cachePath('models', ...file.repository.split('/'), file.name);
    if (!existsSync(target)) {
      await mkdir(dirname(target), { recursive: true });
      await withStaging(target, async (staging) => {
        const onBytes = (done: number): void => job.progress(`Downloading ${file.repository}`, before + done, bytes);
        await downloadFromHub(file, join(staging, 'file'), { token, signal: job.signal, onBytes });
        await rename(join(staging, 'file'), target);
      });
    }
    before += file.bytes;
  }
  return path;
}
