// The one place where bytes from a user's file become text.

import { closeSync, openSync, readFileSync, readSync, statSync } from 'node:fs';
import { InputError, messageOf } from '../protocol/errors';
import { formatBytes } from '../protocol/format';
import { explainFileError } from './files';

const MAX_BYTES = 256e6;
const CHUNK_BYTES = 1 << 16;

/** Told when an encoding is guessed. A reader that has nowhere to say so gets no guess, but an error. */
export type Warn = (warning: string) => void;

export function readTextFile(path: string, encoding?: string, warn?: Warn): string {
  const bytes = readWhole(path);
  return [...decoded(() => [bytes], path, encoding, warn)].join('');
}

/** The text of a file of any size, a piece at a time. */
export function textChunks(path: string, encoding?: string, warn?: Warn): Generator<string> {
  // A pipe can be read only once, and finding the encoding takes a pass of its own.
  const piped = attempt(path, () => statSync(path)).isFile() ? undefined : readWhole(path);
  return decoded(() => (piped ? [piped] : byteChunks(path)), path, encoding, warn);
}

function attempt<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw explainFileError(error, 'read', path);
  }
}

function readWhole(path: string): Buffer {
  const { size } = attempt(path, () => statSync(path));
  if (size > MAX_BYTES)
    throw new InputError(`${path} is ${formatBytes(size)}; text files can be up to ${formatBytes(MAX_BYTES)}.`);
  return attempt(path, () => readFileSync(path));
}

export function* byteChunks(path: string): Generator<Buffer> {
  const file = attempt(path, () => openSync(path, 'r'));
  try {
    for (;;) {
      const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
      const length = attempt(path, () => readSync(file, chunk));
      if (length === 0) return;
      yield chunk.subarray(0, length);
    }
  } finally {
    closeSync(file);
  }
}

/** Decodes by byte-order mark, else as `encoding`, else as UTF-8, else as Windows-1252, and turns CRLF into LF. */
function* decoded(source: () => Iterable<Buffer>, name: string, encoding?: string, warn?: Warn): Generator<string> {
  const [start = Buffer.alloc(0)] = source();
  let label = markedEncoding(start) ?? encoding;
  if (label === undefined && warn && looksLikeWindows1252(source())) {
    warn(
      `${name} is not UTF-8, so it was read as Windows-1252, as Excel saves it. If that guess is wrong, name its --encoding.`,
    );
    label = 'windows-1252';
  }
  label ??= 'utf-8';
  let decoder: TextDecoder;
  try {
    decoder = new TextDecoder(label, { fatal: true });
  } catch {
    throw new InputError(`Cannot read ${name} as "${label}". Use an encoding such as utf-8, utf-16le or windows-1252.`);
  }
  const decode = (bytes?: Buffer): string => {
    try {
      // Streaming also sidesteps a shortcut in some Node versions that reads Windows-1252 as Latin-1.
      return decoder.decode(bytes, { stream: bytes !== undefined });
    } catch {
      throw new InputError(
        `${name} is not valid ${label.toUpperCase()} (line ${firstBadLine(source(), label)}). Save it as UTF-8, or name its encoding, as in --encoding windows-1251.`,
      );
    }
  };
  let held = '';
  for (const bytes of source()) {
    const text = held + decode(bytes);
    if (text.includes('\0'))
      throw new InputError(
        `${name} has zero bytes: it is binary, or UTF-16 without a byte-order mark. Save it as UTF-8.`,
      );
    held = text.endsWith('\r') ? '\r' : '';
    yield text.slice(0, text.length - held.length).replaceAll('\r\n', '\n');
  }
  yield held + decode();
}

/**
 * Not UTF-8, nor UTF-8 with a little damage, nor in a code page for another script: such text has long runs of high
 * bytes, or bytes that Windows-1252 leaves undefined.
 */
function looksLikeWindows1252(chunks: Iterable<Buffer>): boolean {
  const decoder = new TextDecoder();
  const count = (text: string, pattern: RegExp): number => text.match(pattern)?.length ?? 0;
  let [invalid, valid, foreign] = [0, 0, 0];
  for (const bytes of chunks) {
    const text = decoder.decode(bytes, { stream: true });
    const spelled = bytes.toString('latin1');
    // A file may hold U+FFFD itself.
    invalid += count(text, /\ufffd/g) - count(spelled, /\xef\xbf\xbd/g);
    valid += count(text, /[^\0-\x7f\ufffd]/g);
    foreign += spelled.match(/[\x81\x8d\x8f\x90\x9d]|[\xa1-\xff]{4,}/g)?.join('').length ?? 0;
  }
  invalid += decoder.decode().length;
  return invalid > valid && invalid > 4 * foreign;
}

function firstBadLine(chunks: Iterable<Buffer>, label: string): number {
  const decoder = new TextDecoder(label);
  let line = 1;
  for (const bytes of chunks) {
    const [good, rest] = decoder.decode(bytes, { stream: true }).split('\ufffd', 2);
    line += good!.split('\n').length - 1;
    if (rest !== undefined) break;
  }
  return line;
}

function markedEncoding(bytes: Buffer): string | undefined {
  const start = bytes.toString('hex', 0, 4);
  if (start === 'fffe0000' || start === '0000feff') return 'utf-32';
  if (start.startsWith('efbbbf')) return 'utf-8';
  if (start.startsWith('fffe')) return 'utf-16le';
  return start.startsWith('feff') ? 'utf-16be' : undefined;
}

/** Python writes NaN and Infinity, which JSON lacks. They are read as null. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    if (!/NaN|Infinity/.test(text)) throw error;
    return JSON.parse(
      text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|NaN|-?Infinity/g, (token) => (token[0] === '"' ? token : 'null')),
    );
  }
}

export function readJsonFile(path: string): unknown {
  const text = readTextFile(path);
  refuseLfsPointer(text, path);
  try {
    return parseJson(text);
  } catch (error) {
    throw new InputError(`${path} is not valid JSON: ${messageOf(error).replace(/\s+/g, ' ')}`);
  }
}

export function refuseLfsPointer(start: string, path: string): void {
  if (start.startsWith('version https://git-lfs')) {
    throw new InputError(`${path} is a Git LFS pointer, not the file itself. Run "git lfs pull" in its folder.`);
  }
}
