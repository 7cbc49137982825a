// A tokenizer from the files of a Hugging Face folder.

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { readTextFile } from '../../platform/text-file';
import { ConfigReader, isRecord } from '../formats/config-reader';
import { optionalSettings } from '../formats/hub-folder';
import { createPipeline, encodeWith, type Pipeline } from './hf-tokenizer';
import { byteLevelBytes, sentencePieceBytes } from './pieces';
import { END_OF_TURN, type Tokenizer } from './tokenizer';
import { isByteLevel, readTokenizerFiles } from './tokenizer-files';

/** `modelFolder` has the model's config, where that is not beside the tokenizer, as for an adapter. */
export function folderTokenizer(folder: string, modelFolder = folder): Tokenizer {
  const { description, config, specialTokens, isWhole } = readTokenizerFiles(folder, modelFolder);
  const pipeline = createPipeline(description.values, description.path);
  const added = pipeline.get_added_tokens_decoder();
  const spellsBytes = isByteLevel(description);
  const pieceBytes = spellsBytes ? byteLevelBytes : sentencePieceBytes;
  const idOf = (name: string): number | undefined => pipeline.token_to_id(specialTokens[`${name}_token`] ?? '');
  const [bos, eos] = [idOf('bos'), idOf('eos')];
  const ifAsked = (name: string): number[] =>
    config.flag(`add_${name}_token`, false) ? [idOf(name) ?? []].flat() : [];
  const { prefix, suffix } = isWhole ? surroundings(pipeline) : { prefix: ifAsked('bos'), suffix: ifAsked('eos') };
  const declaredEnds = ['generation_config.json', 'config.json'].flatMap((name) =>
    optionalSettings(modelFolder, name).get('eos_token_id'),
  );
  const endsOfTurn = END_OF_TURN.map((piece) => pipeline.token_to_id(piece)).filter((id) => added.has(id!));
  return {
    encode: (text) => encodeWith(pipeline, text),
    bytes: (id) => {
      const piece = pipeline.id_to_token(id) ?? '';
      return added.has(id) && spellsBytes ? Buffer.from(piece) : pieceBytes(piece);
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
