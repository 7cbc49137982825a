// The one place where bytes from a user's file become text.

import { readFileSync, statSync } from 'node:fs';
import { InputError, messageOf } from '../protocol/errors';
import { formatBytes } from '../protocol/format';
import { explainFileError } from './files';

const MAX_BYTES = 256e6;

export function readTextFile(path: string, encoding?: string): string {
  let bytes: Buffer;
  try {
    const { size } = statSync(path);
    if (size > MAX_BYTES) {
      throw new InputError(`${path} is ${formatBytes(size)}; text files can be up to ${formatBytes(MAX_BYTES)}.`);
    }
    bytes = readFileSync(path);
  } catch (error) {
    throw explainFileError(error, 'read', path);
  }
  return decodeText(bytes, path, encoding);
}

/** Decodes by byte-order mark, else as `encoding`, else as UTF-8, and turns CRLF into LF. Code pages are not guessed. */
function decodeText(bytes: Buffer, name: string, encoding?: string): string {
  const label = markedEncoding(bytes) ?? encoding ?? 'utf-8';
  let decoder: TextDecoder;
  try {
    decoder = new TextDecoder(label, { fatal: true });
  } catch {
    throw new InputError(`Cannot read ${name} as "${label}". Use an encoding such as utf-8, utf-16le or windows-1252.`);
  }
  let text: string;
  try {
    // Streaming sidesteps a shortcut in some Node versions that reads Windows-1252 as Latin-1.
    text = decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    const lossy = new TextDecoder(label).decode(bytes);
    const line = lossy.slice(0, lossy.indexOf('\ufffd')).split('\n').length;
    throw new InputError(
      `${name} is not valid ${label.toUpperCase()} (line ${line}). Save it as UTF-8, or name its encoding, as in --encoding windows-1252.`,
    );
  }
  if (text.includes('\0')) {
    throw new InputError(
      `${name} has zero bytes: it is binary, or UTF-16 without a byte-order mark. Save it as UTF-8.`,
    );
  }
  return text.replaceAll('\r\n', '\n');
}

function markedEncoding(bytes: Buffer): string | undefined {
  const start = bytes.toString('hex', 0, 4);
  if (start === 'fffe0000' || start === '0000feff') return 'utf-32';
  if (start.startsWith('efbbbf')) return 'utf-8';
  if (start.startsWith('fffe')) return 'utf-16le';
  return start.startsWith('feff') ? 'utf-16be' : undefined;
}

export function readJsonFile(path: string): unknown {
  const text = readTextFile(path);
  refuseLfsPointer(text, path);
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new InputError(`${path} is not valid JSON: ${messageOf(error).replace(/\s+/g, ' ')}`);
  }
}

export function refuseLfsPointer(start: string, path: string): void {
  if (start.startsWith('version https://git-lfs')) {
    throw new InputError(`${path} is a Git LFS pointer, not the file itself. Run "git lfs pull" in its folder.`);
  }
}
