// Puts a folder's tokenizer files together as transformers 5 does. Its class for a model brings a normaliser and a
// pre-tokenizer of its own, set by tokenizer_config.json, and takes little more than the vocabulary from tokenizer.json.

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { readTextFile } from '../../platform/text-file';
import { InputError } from '../../protocol/errors';
import { ConfigReader, isRecord } from '../formats/config-reader';
import { optionalSettings } from '../formats/hub-folder';
import { readPieces } from '../formats/sentence-piece-model';
import { SPLIT_RULES, splitStep } from './pre-tokenizers';
import type { AddedToken } from './splitting';

interface TokenizerClass {
  /** The special tokens that it has unless the config says otherwise. */
  tokens: Record<string, string>;
  /** What it replaces in tokenizer.json. `model` holds the options of the BPE. */
  parts(config: ConfigReader): {
    normalizer: object | null;
    pre_tokenizer: object | null;
    model?: object;
    post_processor?: null;
  };
}

const END = '<|endoftext|>';
const NFC = { type: 'NFC' };
const SENTENCE_PIECE = { byte_fallback: true, fuse_unk: true };
const byteLevel = (config: ConfigReader, useRegex = true): object => ({
  type: 'ByteLevel',
  add_prefix_space: config.flag('add_prefix_space', false),
  use_regex: useRegex,
});

const CLASSES: Record<string, TokenizerClass> = {
  GPT2: {
    tokens: { bos_token: END, eos_token: END, unk_token: END },
    parts: (config) => ({ normalizer: null, pre_tokenizer: byteLevel(config) }),
  },
  GPTNeoX: {
    tokens: { bos_token: END, eos_token: END, unk_token: END, pad_token: '<|padding|>' },
    parts: (config) => ({ normalizer: NFC, pre_tokenizer: byteLevel(config), post_processor: null }),
  },
  Qwen2: {
    tokens: { eos_token: END, unk_token: END, pad_token: END },
    parts: (config) => ({
      normalizer: NFC,
      pre_tokenizer: {
        type: 'Sequence',
        pretokenizers: [...SPLIT_RULES.get('qwen2')!.patterns.map(splitStep), byteLevel(config, false)],
      },
    }),
  },
  Llama: {
    tokens: { bos_token: '<s>', eos_token: '</s>', unk_token: '<unk>' },
    parts(config) {
      // `legacy` also puts a space after each special token.
      const scheme = !config.flag('add_prefix_space', true)
        ? 'never'
        : config.flag('legacy', false)
          ? 'always'
          : 'first';
      return {
        normalizer: null,
        pre_tokenizer: { type: 'Metaspace', prepend_scheme: scheme, split: false },
        model: SENTENCE_PIECE,
      };
    },
  },
  Gemma: {
    tokens: { bos_token: '<bos>', eos_token: '<eos>', unk_token: '<unk>', pad_token: '<pad>', mask_token: '<mask>' },
    parts: (config) => ({
      normalizer: { type: 'Replace', pattern: { String: ' ' }, content: '▁' },
      pre_tokenizer: null,
      model: { ...SENTENCE_PIECE, unk_token: tokenOf(config.get('unk_token'))?.content },
    }),
  },
};

const CLASS_OF_MODEL = new Map(
  Object.entries({
    gpt2: 'GPT2',
    gpt_neox: 'GPTNeoX',
    qwen2: 'Qwen2',
    qwen3: 'Qwen2',
    gemma3: 'Gemma',
    gemma3_text: 'Gemma',
  }),
);

export interface TokenizerFiles {
  /** In the form of a tokenizer.json. */
  description: ConfigReader;
  config: ConfigReader;
  /** By names such as `bos_token`. */
  specialTokens: Record<string, string>;
  /** Without a tokenizer.json, the config says whether BOS and EOS are added. */
  isWhole: boolean;
}

export function isByteLevel({ values }: ConfigReader): boolean {
  return JSON.stringify([values.pre_tokenizer, values.decoder]).includes('"ByteLevel"');
}

export function readTokenizerFiles(folder: string, modelFolder: string): TokenizerFiles {
  const stated = optionalSettings(folder, 'tokenizer_config.json');
  const isWhole = existsSync(join(folder, 'tokenizer.json'));
  const file = isWhole
    ? ConfigReader.fromJson(join(folder, 'tokenizer.json'))
    : (vocabularyWithMerges(folder) ?? sentencePieceModel(folder));
  const name =
    classNameOf(stated, optionalSettings(modelFolder, 'config.json'), file) ??
    (file.path.endsWith('vocab.json') ? 'GPT2' : '');
  const kind = Object.hasOwn(CLASSES, name) ? CLASSES[name] : undefined;
  if (!kind && !isWhole) throw noTokenizer(folder);
  // A config that lists its added tokens is complete. Older ones leave that to the other files.
  const isComplete = stated.has('added_tokens_decoder');
  const config = stated
    .withOverrides(isComplete ? {} : optionalSettings(folder, 'special_tokens_map.json').values)
    .withDefaults(kind?.tokens ?? {});

  const extra = config.get('extra_special_tokens');
  const named = Object.entries({ ...config.values, ...(isRecord(extra) && extra) }).flatMap(([key, value]) => {
    const token = key.endsWith('_token') ? tokenOf(value) : undefined;
    return token ? [[key, token] as const] : [];
  });
  const listed = [extra, config.get('additional_special_tokens')].flat().flatMap((value) => tokenOf(value) ?? []);
  const special = [...named.sort(([a], [b]) => rankOf(a) - rankOf(b)).map(([, token]) => token), ...listed];

  const inFile = (Array.isArray(file.values.added_tokens) ? file.values.added_tokens : []).filter(
    tokenOf,
  ) as AddedToken[];
  const added = isComplete
    ? [...(kind && isWhole ? [] : inFile), ...tokensInConfig(config)]
    : [...olderTokens(folder, special), ...inFile];
  const byContent = new Map(added.map((token) => [token.content, token]));
  const model = file.section('model');
  const vocabulary = idsOf(model.get('vocab'));
  let next = added.reduce((count, { id }) => Math.max(count, id + 1), Object.keys(vocabulary).length);
  for (const token of special) {
    const id =
      byContent.get(token.content)?.id ??
      (Object.hasOwn(vocabulary, token.content) ? Number(vocabulary[token.content]) : next++);
    // Qwen2's class adds its special tokens once more, without their settings.
    if (name === 'Qwen2') byContent.set(token.content, { id, content: token.content, special: true });
    else if (!byContent.has(token.content)) byContent.set(token.content, { ...token, id, special: true });
  }

  const parts = kind?.parts(config);
  const description = file.withOverrides({
    added_tokens: [...byContent.values()].filter(
      (token) => !token.special || !config.flag('split_special_tokens', false),
    ),
    ...(parts && {
      ...parts,
      decoder: null,
      model: { type: 'BPE', vocab: vocabulary, merges: model.get('merges') ?? [], ...parts.model },
    }),
  });
  return {
    description,
    config,
    specialTokens: Object.fromEntries(named.map(([key, { content }]) => [key, content])),
    isWhole,
  };
}

/** The order in which special tokens that the vocabulary lacks get their ids. */
function rankOf(key: string): number {
  const rank = ['bos', 'eos', 'unk', 'sep', 'pad', 'cls', 'mask'].indexOf(key.replace('_token', ''));
  return rank < 0 ? 7 : rank;
}

/** As AutoTokenizer chooses. Any name outside `CLASSES` takes tokenizer.json as it is. */
function classNameOf(stated: ConfigReader, model: ConfigReader, file: ConfigReader): string | undefined {
  const type = model.text('model_type', '');
  if (type === 'qwen2' || type === 'mistral') return CLASS_OF_MODEL.get(type);
  const declared = stated.text('tokenizer_class', model.text('tokenizer_class', '')).replace(/Tokenizer(Fast)?$/, '');
  if (declared === 'Llama' && isByteLevel(file)) return undefined;
  return declared || CLASS_OF_MODEL.get(type);
}

function noTokenizer(folder: string): InputError {
  return new InputError(
    `${folder} has no tokenizer.json. Download it, or write it with the tokenizer's save_pretrained().`,
  );
}

function vocabularyWithMerges(folder: string): ConfigReader | undefined {
  const [vocabularyPath, mergesPath] = [join(folder, 'vocab.json'), join(folder, 'merges.txt')];
  if (!existsSync(vocabularyPath) || !existsSync(mergesPath)) return undefined;
  const merges = readTextFile(mergesPath)
    .replace(/^#version.*/, '')
    .split(/[\n\r]/)
    .filter(Boolean);
  return new ConfigReader(vocabularyPath, { model: { vocab: ConfigReader.fromJson(vocabularyPath).values, merges } });
}

/** The file has no merges. Any two pieces that make a third are one, ranked by the id of that third. */
function sentencePieceModel(folder: string): ConfigReader {
  const path = join(folder, 'tokenizer.model');
  if (!existsSync(path)) throw noTokenizer(folder);
  const pieces = readPieces(path);
  const ids = new Map(pieces.map(({ text }, id) => [text, id]));
  const merges = pieces.flatMap(({ text }) =>
    Array.from({ length: text.length }, (_, at) => [text.slice(0, at), text.slice(at)]).filter((pair) =>
      pair.every((part) => ids.has(part)),
    ),
  );
  const whole = pieces.flatMap(({ text, type }, id) =>
    type === 3 || type === 4 ? { id, content: text, special: type === 3, normalized: false } : [],
  );
  return new ConfigReader(path, { added_tokens: whole, model: { vocab: Object.fromEntries(ids), merges } });
}

/** A Unigram model lists its pieces with their scores. */
function idsOf(vocabulary: unknown): Record<string, unknown> {
  if (!Array.isArray(vocabulary)) return isRecord(vocabulary) ? vocabulary : {};
  return Object.fromEntries(vocabulary.map((entry: unknown, id) => [String([entry].flat()[0]), id]));
}

/** A token is written as its text, or as an object with its settings. */
function tokenOf(value: unknown): Omit<AddedToken, 'id'> | undefined {
  if (typeof value === 'string') return value === '' ? undefined : { content: value };
  return isRecord(value) && typeof value.content === 'string' ? { ...value, content: value.content } : undefined;
}

function tokensInConfig(config: ConfigReader): AddedToken[] {
  return Object.entries(config.section('added_tokens_decoder').values).flatMap(([id, value]) => {
    const token = tokenOf(value);
    return token && /^\d+$/.test(id) ? { ...token, id: Number(id) } : [];
  });
}

function olderTokens(folder: string, special: { content: string }[]): AddedToken[] {
  return Object.entries(optionalSettings(folder, 'added_tokens.json').values).flatMap(([content, id]) =>
    typeof id === 'number' ? { id, content, special: special.some((token) => token.content === content) } : [],
  );
}
