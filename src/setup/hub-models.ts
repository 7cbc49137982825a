// Fetches any model from the hub by its id.

import { HubApiError, listFiles } from '@huggingface/hub';
import { mkdir, rename, rm, truncate } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { findLlama } from '../platform/llama';
import { cachePath } from '../platform/paths';
import { InputError, messageOf } from '../protocol/errors';
import {
  AccessError,
  ambientToken,
  downloadFromHub,
  downloadStart,
  hubEndpoint,
  hubFetch,
  sizeOf,
  type HubFile,
  type Transfer,
} from './hub';
import type { Job } from './job';
import { isModelGguf } from './local-models';
import { sha256, withStaging } from './staging';

/** One way to get a repository's model: a GGUF file with its parts, or the safetensors folder. */
export interface HubChoice {
  label: string;
  files: HubFile[];
  bytes: number;
  /** What to open once it is here. */
  path: string;
}

const FOLDER_FILES =
  /^((adapter_)?model(-\d+-of-\d+)?\.safetensors(\.index\.json)?|(generation_|tokenizer_|adapter_)?config\.json|tokenizer\.(json|model)|(special_tokens_map|added_tokens)\.json|additional_chat_templates\/\w+\.jinja|chat_template\.(jinja|json)|vocab\.json|merges\.txt)$/;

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
      accessToken: token ?? (await ambientToken()),
      fetch: hubFetch,
    })) {
      // A gated repository can be listed without a token, but has asterisks for its hashes.
      const hash = /^[0-9a-f]{64}$/.test(lfs?.oid ?? '') ? lfs?.oid : undefined;
      if (type === 'file' && isPlainPath(path))
        files.push({ repository, revision: 'main', name: path, bytes: lfs?.size ?? size, sha256: hash });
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

export interface FetchOptions {
  /** Opens a model by its headers alone, and throws if it cannot run. */
  check?: (path: string) => Promise<unknown>;
  /** The hub has accepted the token. */
  onAccess?: () => unknown;
}

/** More than the header of any published GGUF file. */
const HEADER_BYTES = 32e6;

const targetOf = (file: HubFile): string => cachePath('models', ...file.repository.split('/'), file.name);

async function isCurrent(file: HubFile): Promise<boolean> {
  const target = targetOf(file);
  return (await sizeOf(target)) === file.bytes && (!file.sha256 || (await sha256(target)) === file.sha256);
}

/** Each file appears whole or not at all, so a second attempt fetches only what is missing. */
export async function fetchHubChoice(
  listed: HubChoice,
  given: string | undefined,
  job: Job,
  { check, onAccess }: FetchOptions = {},
): Promise<string> {
  const token = given ?? (await ambientToken());
  const { repository } = listed.files[0]!;
  const lacksHashes = token && listed.files.every((file) => !file.sha256);
  const relisted = lacksHashes ? await listHubChoices(repository, token) : [];
  const choice = relisted.find(({ path }) => path === listed.path) ?? listed;
  const transfer = (before: number): Transfer => ({
    token,
    signal: job.signal,
    onBytes: (done) => job.progress(`Downloading ${repository}`, before + done, choice.bytes),
  });
  const missing: HubFile[] = [];
  for (const file of choice.files) if (!(await isCurrent(file))) missing.push(file);
  // Whether llama.cpp runs a GGUF file shows only once it has the weights.
  const checks = { check: /\.gguf$/i.test(choice.path) && findLlama() ? undefined : check, onAccess };
  if (missing.length > 0 && (checks.check || onAccess)) await preview(choice, transfer(0), checks);
  let before = 0;
  for (const file of choice.files) {
    if (missing.includes(file)) {
      await mkdir(dirname(targetOf(file)), { recursive: true });
      await withStaging(targetOf(file), async (staging) => {
        await downloadFromHub(file, join(staging, 'file'), transfer(before));
        await rename(join(staging, 'file'), targetOf(file));
      });
    }
    before += file.bytes;
  }
  return choice.path;
}

/** Shows `check` the config alone, or the GGUF headers in otherwise empty files. Only what is not supported counts. */
async function preview(
  { files, path }: HubChoice,
  transfer: Transfer,
  { check, onAccess }: FetchOptions,
): Promise<void> {
  const isGguf = /\.gguf$/i.test(path);
  await mkdir(dirname(path), { recursive: true });
  const refusal = await withStaging(`${path}.preview`, async (folder) => {
    for (const file of files.filter(({ name }) => isGguf || /^(adapter_)?config\.json$/.test(name))) {
      const place = join(folder, basename(file.name));
      await rm(place, { force: true });
      await downloadStart(file, place, Math.min(file.bytes, HEADER_BYTES), transfer);
      await truncate(place, file.bytes);
    }
    await onAccess?.();
    const failure = await check?.(isGguf ? join(folder, basename(path)) : folder).then(
      () => undefined,
      (error: unknown) => error,
    );
    const isUnsupported = failure instanceof InputError && failure.message.includes('not supported');
    return isUnsupported ? failure.message.replaceAll(folder, files[0]!.repository) : undefined;
  });
  if (refusal) throw new InputError(`${refusal} Its weights were not downloaded.`);
}

/** What a hub id alone stands for: the weights as published, or else the usual quantisation. */
export function usualChoice(choices: HubChoice[]): HubChoice {
  const preferred = [/^Safetensors/, /Q4_K_M/i, /Q4/i, /Q8_0/i].flatMap((pattern) =>
    choices.filter(({ label }) => pattern.test(label)),
  );
  return preferred[0] ?? choices[0]!;
}
