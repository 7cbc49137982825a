// What every command needs: its options, a model, an engine, and Ctrl+C.

import { InvalidArgumentError, Option } from 'commander';
import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { EngineClient, type CallOptions } from '../client/engine-client';
import { expandHome } from '../platform/paths';
import { readTextFile } from '../platform/text-file';
import { parseMessagesText, type ConversationRequest } from '../protocol/conversation';
import { InputError } from '../protocol/errors';
import type { BackendChoice } from '../protocol/messages';
import { defaultOrStandIn } from '../setup/catalogue';
import { AccessError } from '../setup/hub';
import { fetchHubChoice, isHubId, listHubChoices, usualChoice } from '../setup/hub-models';
import type { Job } from '../setup/job';
import { findByName } from '../setup/local-models';
import { ENCODER, fetchModel } from '../setup/pinned-models';
import { showProgress, warn } from './terminal';

const interrupt = new AbortController();
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => interrupt.abort());

export const job: Job = { progress: showProgress, signal: interrupt.signal };

export const callOptions: CallOptions = {
  signal: interrupt.signal,
  onProgress: (progress) => progress.kind === 'stage' && showProgress(progress.stage, progress.done, progress.total),
};

export async function withEngine(backend: BackendChoice, use: (engine: EngineClient) => Promise<void>): Promise<void> {
  const engine = new EngineClient(backend, {
    onReady: (_, warning) => warn(warning ? [`${warning} Using wasm.`] : []),
  });
  try {
    await use(engine);
  } finally {
    await engine.close();
  }
}

export async function modelPath(given: string | undefined): Promise<string> {
  if (given === '') throw new InputError('--model is empty. Leave it out to use the default model.');
  if (given === undefined) return defaultOrStandIn(job, (warning) => warn([warning]));
  const path = expandHome(given);
  if (existsSync(path)) return path;
  // A mistyped path is not to be looked for on the hub.
  const isId = isHubId(given) && !existsSync(dirname(path)) && !/\.(gguf|safetensors|json)$/i.test(given);
  return (await findByName(given)) ?? (isId ? fetchFromHub(given) : path);
}

async function fetchFromHub(id: string): Promise<string> {
  const check = (model: string): Promise<void> =>
    withEngine('wasm', async (engine) => void (await engine.call('describe', { model }, callOptions)));
  try {
    return await fetchHubChoice(usualChoice(await listHubChoices(id, undefined)), undefined, job, { check });
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    const advice = error instanceof AccessError ? ' Give a token in HF_TOKEN.' : '';
    throw new InputError(
      `There is no file or folder ${id}, and fetching it failed: ${error.message.replace(/\.$/, '')}.${advice}`,
    );
  }
}

export async function encoderPath(given: string | undefined): Promise<string> {
  return given ? expandHome(given) : fetchModel(job, ENCODER);
}

export interface TextOptions {
  prompt?: string;
  promptFile?: string;
  /** A file. */
  messages?: string;
  encoding?: string;
}

/** A text file that the user named, with a warning if its encoding had to be guessed. */
export function readText(path: string, encoding?: string): string {
  return readTextFile(path, encoding, (warning) => warn([warning]));
}

export function promptText({ prompt, promptFile, encoding }: TextOptions): string {
  if (promptFile !== undefined) return readText(promptFile, encoding);
  if (prompt === undefined) throw new InputError('Give the text with --prompt or --prompt-file.');
  return prompt;
}

/** With --messages, a prompt is the next turn, and may be left out. */
export function conversationRequest(options: TextOptions): ConversationRequest {
  const { messages: path, prompt, promptFile, encoding } = options;
  if (path === undefined) return { prompt: promptText(options) };
  const messages = parseMessagesText(readText(path, encoding), path);
  return { messages, prompt: (prompt ?? promptFile) === undefined ? undefined : promptText(options) };
}

export function number(text: string): number {
  if (text.trim() === '' || !Number.isFinite(Number(text))) throw new InvalidArgumentError('It is not a number.');
  return Number(text);
}

export function parseShard(text: string): [number, number] {
  const [shard = 1, shards = 0] = /^\d+\/\d+$/.test(text) ? text.split('/').map(Number) : [];
  if (shards < 1 || shard > shards)
    throw new InvalidArgumentError('Write it as i/n, with i from 1 to n or from 0 to n - 1.');
  // Slurm arrays often count from 0 and GNU parallel from 1. Shard 0 is shard n, so both cover everything.
  return [shard || shards, shards];
}

/** The parser of an option that may be given several times. */
export function repeated<T>(parse: (text: string) => T): (text: string, earlier?: T[]) => T[] {
  return (text, earlier = []) => [...earlier, parse(text)];
}

export const OPTIONS = {
  model: () =>
    new Option(
      '--model <path>',
      'a GGUF file, a Hugging Face folder, a hub id or an Ollama name (default: SmolLM2-135M-Instruct, fetched once)',
    ),
  encoder: () => new Option('--encoder <folder>', 'the sentence encoder (default: all-MiniLM-L6-v2, fetched once)'),
  cache: () => new Option('--cache <folder>', 'for what the model computes on the data (default: in the user cache)'),
  prompt: () => new Option('--prompt <text>', 'the text').conflicts('promptFile'),
  promptFile: () => new Option('--prompt-file <file>', 'a file with the text; CRLF becomes LF and nothing is trimmed'),
  messages: () =>
    new Option('--messages <file>', "a conversation as JSON; if its last turn is the assistant's, that turn is scored"),
  encoding: () =>
    new Option('--encoding <name>', 'of input files without a byte-order mark (default: utf-8, else windows-1252)'),
  column: () =>
    new Option(
      '--column <role=name>',
      "take a data file's column for a role, such as context=chunks; may be repeated",
    ).argParser(repeated(String)),
  backend: () =>
    new Option('--backend <name>', 'auto is native where that is installed, and llama for large or other GGUF files')
      .choices(['auto', 'native', 'wasm', 'llama'])
      .default('auto'),
  out: (formats: readonly string[]) =>
    new Option('--out <file>', `write a file; may be repeated; the extension picks the format: ${formats.join(', ')}`)
      .argParser(repeated(String))
      .default([], 'none'),
} satisfies Record<string, (formats: readonly string[]) => Option>;
