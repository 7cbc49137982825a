// Downloads from the Hugging Face hub, or from the mirror that HF_ENDPOINT names.

import { open, rm, stat } from 'node:fs/promises';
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

const STALL_MILLISECONDS = 20_000;

export function hubEndpoint(): string {
  if (/^(1|on|true|yes)$/i.test(process.env.HF_HUB_OFFLINE ?? '')) throw new InputError('HF_HUB_OFFLINE is set');
  return (process.env.HF_ENDPOINT || 'https://huggingface.co').replace(/\/+$/, '');
}

/** Downloads to `path`, going on from whatever is already there, and checks size and hash. */
export async function downloadFromHub(file: HubFile, path: string, transfer: Transfer): Promise<void> {
  const name = file.name.split('/').map(encodeURIComponent).join('/');
  const url = `${hubEndpoint()}/${file.repository}/resolve/${encodeURIComponent(file.revision)}/${name}`;
  const size = async (): Promise<number> => (await stat(path).catch(() => undefined))?.size ?? -1;
  if ((await size()) < file.bytes) await fetchRest(url, path, Math.max(0, await size()), file.bytes, transfer);
  if ((await size()) < file.bytes) throw new InputError(`the download of ${file.name} ended early`);
  if ((await size()) > file.bytes || (file.sha256 && (await sha256(path)) !== file.sha256)) {
    await rm(path);
    throw new InputError(`${file.name} does not have the expected SHA-256`);
  }
}

async function fetchRest(url: string, path: string, have: number, total: number, transfer: Transfer): Promise<void> {
  const stalled = new AbortController();
  const timer = setTimeout(() => stalled.abort(), STALL_MILLISECONDS);
  const signal = transfer.signal ? AbortSignal.any([transfer.signal, stalled.signal]) : stalled.signal;
  const headers = {
    ...(have > 0 && { Range: `bytes=${have}-` }),
    ...(transfer.token && { Authorization: `Bearer ${transfer.token}` }),
  };
  try {
    const response = await fetch(url, { headers, signal });
    if (response.status === 401 || response.status === 403) throw new AccessError('the hub asks for an access token');
    if (!response.ok || !response.body)
      throw new InputError(`the hub answered ${response.status} ${response.statusText}`.trim());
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
    if (stalled.signal.aborted) throw new InputError('the hub stopped answering');
    if (error instanceof TypeError) throw new InputError(`the connection failed: ${messageOf(error.cause ?? error)}`);
    throw error;
  } finally {
    clearTimeout(timer);
  }
}
