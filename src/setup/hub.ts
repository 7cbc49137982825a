// Downloads from the Hugging Face hub, or from the mirror that HF_ENDPOINT names.

import { open, readFile, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { hubHome } from '../platform/paths';
import { CancelledError, InputError, messageOf } from '../protocol/errors';
import { sha256 } from './staging';

export interface HubFile {
  repository: string;
  revision: string;
  name: string;
  bytes: number;
  sha256?: string;
}

export interface Transfer {
  signal?: AbortSignal;
  token?: string;
  onBytes(done: number): void;
}

/** The repository is gated, private or absent; the hub does not say which. */
export class AccessError extends InputError {}

/** The connection broke, or the hub is busy. */
class PassingError extends InputError {}

const STALL_MILLISECONDS = 20_000;
/** The pauses between attempts that get no further. */
const RETRY_MILLISECONDS = [250, 1000, 3000];

export function hubEndpoint(): string {
  if (/^(1|on|true|yes)$/i.test(process.env.HF_HUB_OFFLINE ?? '')) throw new InputError('HF_HUB_OFFLINE is set');
  return (process.env.HF_ENDPOINT || 'https://huggingface.co').replace(/\/+$/, '');
}

/** The token that Hugging Face's own tools would use. */
export async function ambientToken(): Promise<string | undefined> {
  const { HF_TOKEN, HF_TOKEN_PATH } = process.env;
  return (
    (HF_TOKEN || (await readFile(HF_TOKEN_PATH || join(hubHome(), 'token'), 'utf8').catch(() => ''))).trim() ||
    undefined
  );
}

/** Node's own `fetch` ignores the proxy variables. */
export const hubFetch: typeof fetch = async (url, options) => {
  const { https_proxy, HTTPS_PROXY, http_proxy, HTTP_PROXY } = process.env;
  if (!(https_proxy || HTTPS_PROXY || http_proxy || HTTP_PROXY)) return fetch(url, options);
  const undici = await import('undici');
  const proxied = { ...options, dispatcher: new undici.EnvHttpProxyAgent() };
  return (undici.fetch as unknown as typeof fetch)(url, proxied);
};

/** Downloads to `path`, going on from whatever is already there, and checks size and hash. */
export async function downloadFromHub(file: HubFile, path: string, transfer: Transfer): Promise<void> {
  await downloadStart(file, path, file.bytes, transfer);
  if ((await sizeOf(path)) > file.bytes || (file.sha256 && (await sha256(path)) !== file.sha256)) {
    await rm(path);
    throw new InputError(`${file.name} does not have the expected SHA-256`);
  }
}

/** -1 if there is no such file. */
export async function sizeOf(path: string): Promise<number> {
  return (await stat(path).catch(() => undefined))?.size ?? -1;
}

/** At least the first `bytes` of a file. A hub that was never reached is not tried again, so that being offline shows at once. */
export async function downloadStart(file: HubFile, path: string, bytes: number, transfer: Transfer): Promise<void> {
  let [failures, isReached] = [0, false];
  for (let have; (have = await sizeOf(path)) < bytes;) {
    try {
      await fetchRest(file, path, [Math.max(0, have), bytes], transfer, () => (isReached = true));
      if ((await sizeOf(path)) < bytes) throw new PassingError(`the download of ${file.name} ended early`);
    } catch (error) {
      if ((await sizeOf(path)) > Math.max(0, have)) failures = 0;
      const pause = RETRY_MILLISECONDS[failures++];
      if (!(error instanceof PassingError) || !isReached || pause === undefined) throw error;
      await sleep(pause, undefined, { signal: transfer.signal }).catch(() => undefined);
    }
  }
}

function refusalOf({ status, statusText }: Response, { repository }: HubFile, token: string | undefined): InputError {
  if (status === 403 && token)
    return new InputError(
      `the hub knows the token, but gives it no access: accept the terms at ${hubEndpoint()}/${repository}, and let the token read gated repositories`,
    );
  if (status === 401 || status === 403) return new AccessError('the hub asks for an access token');
  const message = `the hub answered ${status} ${statusText}`.trim();
  return status === 429 || status >= 500 ? new PassingError(message) : new InputError(message);
}

async function fetchRest(
  file: HubFile,
  path: string,
  [have, total]: [number, number],
  transfer: Transfer,
  onAnswer: () => void,
): Promise<void> {
  const name = file.name.split('/').map(encodeURIComponent).join('/');
  const url = `${hubEndpoint()}/${file.repository}/resolve/${encodeURIComponent(file.revision)}/${name}`;
  const stalled = new AbortController();
  const timer = setTimeout(() => stalled.abort(), STALL_MILLISECONDS);
  const signal = transfer.signal ? AbortSignal.any([transfer.signal, stalled.signal]) : stalled.signal;
  const headers = {
    ...(have > 0 && { Range: `bytes=${have}-` }),
    ...(transfer.token && { Authorization: `Bearer ${transfer.token}` }),
  };
  try {
    const response = await hubFetch(url, { headers, signal });
    onAnswer();
    if (!response.ok || !response.body) throw refusalOf(response, file, transfer.token);
    let done = response.status === 206 ? have : 0;
    const output = await open(path, done > 0 ? 'a' : 'w');
    try {
      for await (const chunk of response.body as unknown as AsyncIterable<Uint8Array>) {
        timer.refresh();
        await output.writeFile(chunk);
        transfer.onBytes((done += chunk.length));
        if (done > total) break;
      }
      await output.sync();
    } finally {
      await output.close();
    }
  } catch (error) {
    if (transfer.signal?.aborted) throw new CancelledError();
    if (stalled.signal.aborted) throw new PassingError('the hub stopped answering');
    if (error instanceof TypeError) throw new PassingError(`the connection failed: ${messageOf(error.cause ?? error)}`);
    throw error;
  } finally {
    clearTimeout(timer);
  }
}
