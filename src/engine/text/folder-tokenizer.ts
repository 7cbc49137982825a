// A tokenizer from the files of a Hugging Face folder.

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { readTextFile } from '../../platform/text-file';
import { InputError } from '../../protocol/errors';
import { ConfigReader, isRecord } from '../formats/config-reader';
import { optionalSettings } from '../formats/hub-folder';
import { byteLevelSteps, createPipeline, encodeWith, type Pipeline } from './hf-tokenizer';
import { byteLevelBytes, sentencePieceBytes } from './pieces';
import { GPT2_PATTERN, splitStep } from './pre-tokenizers';
import { END_OF_TURN, type Tokenizer } from './tokenizer';

export function folderTokenizer(folder: string): Tokenizer {
  const config = optionalSettings(folder, 'tokenizer_config.json').withDefaults(
    optionalSettings(folder, 'special_tokens_map.json').values,
  );
  const description = describe(folder, config);
  const preTokenizer = mendDigits(description.get('pre_tokenizer') ?? null);
  const pipeline = createPipeline({ ...description.values, pre_tokenizer: preTokenizer }, description.path);
  const added = pipeline.get_added_tokens_decoder();
  const isByteLevel = JSON.stringify([preTokenizer, description.get('decoder')]).includes('"ByteLevel"');
  const pieceBytes = isByteLevel ? byteLevelBytes : sentencePieceBytes;

  const specialTokens = Object.fromEntries(
    Object.entries(config.values).flatMap(([key, value]) => {
      const piece = isRecord(value) ? value.content : value;
      return key.endsWith('_token') && typeof piece === 'string' ? [[key, piece]] : [];
    }),
  );
  const [bos, eos] = [specialTokens.bos_token, specialTokens.eos_token].map((piece) =>
    pipeline.token_to_id(piece ?? ''),
  );
  const { prefix, suffix } = surroundings(pipeline);
  const declaredEnds = ['generation_config.json', 'config.json'].flatMap((name) =>
    optionalSettings(folder, name).get('eos_token_id'),
  );
  const endsOfTurn = END_OF_TURN.map((piece) => pipeline.token_to_id(piece)).filter((id) => added.has(id!));
  return {
    encode: (text) => encodeWith(pipeline, text),
    bytes: (id) => {
      const piece = pipeline.id_to_token(id) ?? '';
      return added.has(id) && isByteLevel ? Buffer.from(piece) : pieceBytes(piece);
    },
    prefix,
    suffix,
    bos: bos ?? prefix[0],
    eos,
    stops: new Set([eos, ...declaredEnds, ...endsOfTurn].filter((id) => typeof id === 'number')),
    chatTemplate: chatTemplate(folder, config, 'default'),
    toolTemplate: chatTemplate(folder, config, 'tool_use'),
    specialTokens,
    chatPrefix: [],
    warnings: [],
  };
}

/** tokenizer.json, or the same built from GPT-2's older pair of files. */
function describe(folder: string, config: ConfigReader): ConfigReader {
  const [whole, vocabularyPath, mergesPath] = [
    join(folder, 'tokenizer.json'),
    join(folder, 'vocab.json'),
    join(folder, 'merges.txt'),
  ];
  if (existsSync(whole)) return ConfigReader.fromJson(whole);
  const isGpt2 = config.text('tokenizer_class', 'GPT2').startsWith('GPT2');
  if (!isGpt2 || !existsSync(vocabularyPath) || !existsSync(mergesPath)) {
    throw new InputError(
      `${folder} has no tokenizer.json. Download it, or write it with the tokenizer's save_pretrained().`,
    );
  }
  const vocab = ConfigReader.fromJson(vocabularyPath).values;
  const merges = readTextFile(mergesPath)
    .replace(/^#version.*\n/, '')
    .split('\n')
    .filter(Boolean);
  const listed = config.section('added_tokens_decoder');
  return new ConfigReader(vocabularyPath, {
    added_tokens: [
      ...END_OF_TURN.filter((content) => content in vocab).map((content) => ({
        id: vocab[content],
        content,
        special: true,
      })),
      ...Object.keys(listed.values).map((id) => ({ ...listed.section(id).values, id: Number(id) })),
    ],
    pre_tokenizer: byteLevelSteps([GPT2_PATTERN]),
    model: { type: 'BPE', vocab, merges },
  });
}

/** The library's Digits step knows only 0 to 9, where the reference takes every numeric character, such as ½. */
function mendDigits(step: unknown): unknown {
  if (!isRecord(step)) return step;
  if (step.type === 'Digits') return splitStep(step.individual_digits ? '\\p{N}' : '\\p{N}+');
  return Array.isArray(step.pretokenizers) ? { ...step, pretokenizers: step.pretokenizers.map(mendDigits) } : step;
}

/** What the post-processor puts around a text, found by trying one. */
function surroundings(pipeline: Pipeline): Pick<Tokenizer, 'prefix' | 'suffix'> {
  const [bare, full] = [encodeWith(pipeline, 'a'), encodeWith(pipeline, 'a', true)];
  const start = bare.length > 0 ? full.indexOf(bare[0]!) : full.length;
  return { prefix: full.slice(0, start), suffix: full.slice(start + bare.length) };
}

/** Template files come before the config's entry, which is one template or a list of named ones. */
function chatTemplate(folder: string, config: ConfigReader, name: 'default' | 'tool_use'): string | undefined {
  const [main, other] = [
    join(folder, 'chat_template.jinja'),
    join(folder, 'additional_chat_templates', `${name}.jinja`),
  ];
  if (name === 'default' && existsSync(main)) return readTextFile(main);
  if (existsSync(other)) return readTextFile(other);
  if (existsSync(main)) return undefined;
  const given = config.get('chat_template') ?? optionalSettings(folder, 'chat_template.json').get('chat_template');
  const named = Array.isArray(given) ? given.filter(isRecord) : [{ name: 'default', template: given }];
  const template = named.find((entry) => entry.name === name)?.template;
  return typeof template === 'string' ? template : undefined;
}
