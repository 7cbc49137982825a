// A tokenizer from GGUF metadata, with llama.cpp's defaults for whatever the file leaves out.

import { InputError, UnsupportedError } from '../../protocol/errors';
import type { ConfigReader } from '../formats/config-reader';
import { byteLevelSteps, createPipeline, encodeWith } from './hf-tokenizer';
import { byteLevelBytes, sentencePieceBytes } from './pieces';
import { SPLIT_RULES } from './pre-tokenizers';
import { sentencePieceEncoder } from './sentence-piece';
import { END_OF_TURN, type Tokenizer } from './tokenizer';

/** The token types unknown, control and user-defined: plain text, matched whole. */
const WHOLE_TYPES = [2, 3, 4];

interface Vocabulary {
  settings: ConfigReader;
  architecture: string;
  pieces: string[];
  ids: Map<string, number>;
  whole: Set<number>;
  /** The id under `NAME_token_id`. Files write "none" as an id outside the vocabulary. */
  idOf(name: string, fallback?: number): number | undefined;
}

interface Scheme {
  encode(text: string): number[];
  bytes(piece: string): Uint8Array;
  bos: number | undefined;
  eos: number | undefined;
  addsBos: boolean;
  addsEos?: boolean;
  warning?: string;
}

const SCHEMES = new Map([
  ['gpt2', byteLevel],
  ['llama', sentencePiece],
  ['bert', wordPiece],
]);

export function ggufTokenizer(metadata: ConfigReader): Tokenizer {
  const settings = metadata.under('tokenizer.ggml.');
  if (!settings.has('tokens')) throw new InputError(`${metadata.path} has no tokenizer in its metadata.`);
  const kind = settings.text('model');
  const createScheme = SCHEMES.get(kind);
  if (!createScheme) {
    throw new UnsupportedError(
      `The tokenizer "${kind}" (${metadata.path}) is not supported; gpt2, llama and bert are.`,
    );
  }
  const pieces = settings.texts('tokens');
  const types = settings.numbers('token_type', []);
  const ids = new Map<string, number>();
  const whole = new Set<number>();
  pieces.forEach((piece, id) => {
    ids.set(piece, id);
    // llama.cpp knows the end of a turn by its spelling, whatever type a converter gave it.
    if (WHOLE_TYPES.includes(types[id]!) || END_OF_TURN.includes(piece)) whole.add(id);
  });
  const idOf = (name: string, fallback?: number): number | undefined => {
    const id = settings.get(`${name}_token_id`) ?? fallback;
    return typeof id === 'number' && id in pieces ? id : undefined;
  };
  const scheme = createScheme({
    settings,
    architecture: metadata.text('general.architecture', ''),
    pieces,
    ids,
    whole,
    idOf,
  });
  const { bos, eos } = scheme;
  // In gpt-oss, <|end|> closes only the reasoning, and <|return|> the turn.
  const endsOfTurn = (ids.has('<|return|>') ? ['<|return|>', '<|call|>'] : END_OF_TURN).map((piece) => ids.get(piece));
  const listedEnds = settings.numbers('eos_token_ids', []).filter((id) => id in pieces);
  const template = (key: string): string | undefined => (metadata.has(key) ? metadata.text(key) : undefined);
  const prefix = bos !== undefined && settings.flag('add_bos_token', scheme.addsBos) ? [bos] : [];
  const named = { bos, eos, unk: idOf('unknown'), sep: idOf('seperator'), pad: idOf('padding'), mask: idOf('mask') };
  return {
    encode: (text) => scheme.encode(text),
    bytes: (id) => (whole.has(id) ? Buffer.from(pieces[id]!) : scheme.bytes(pieces[id] ?? '')),
    prefix,
    suffix: eos !== undefined && (scheme.addsEos ?? settings.flag('add_eos_token', false)) ? [eos] : [],
    bos,
    eos,
    stops: new Set([eos, idOf('eot'), idOf('eom'), ...endsOfTurn, ...listedEnds].filter((id) => id !== undefined)),
    chatTemplate: template('tokenizer.chat_template'),
    toolTemplate: template('tokenizer.chat_template.tool_use'),
    specialTokens: Object.fromEntries(
      Object.entries(named).flatMap(([name, id]) => (id === undefined ? [] : [[`${name}_token`, pieces[id]!]])),
    ),
    chatPrefix: prefix,
    warnings: scheme.warning ? [scheme.warning] : [],
  };
}

function addedTokens({ whole, pieces }: Vocabulary): object[] {
  return [...whole].filter((id) => pieces[id] !== '').map((id) => ({ id, content: pieces[id], special: true }));
}

/** Ollama's converter writes "default" for a pre-tokenizer that it does not know, so the special tokens have to tell. */
function preTokenizerName({ settings, architecture, ids }: Vocabulary): string {
  const name = settings.text('pre', '');
  if (name !== '' && name !== 'default') return name;
  if (architecture === 'llama' && ids.has('<|start_header_id|>')) return 'llama-bpe';
  if (architecture === 'llama' && ids.has('[INST]')) return 'tekken';
  return /^qwen[23]$/.test(architecture) && name === 'default' ? 'qwen2' : name;
}

function byteLevel(vocabulary: Vocabulary): Scheme {
  const { settings, ids } = vocabulary;
  const name = preTokenizerName(vocabulary);
  const rule = SPLIT_RULES.get(name || 'default');
  if (!rule) {
    throw new UnsupportedError(
      `The pre-tokenizer "${name}" (${settings.path}) is not supported, so its text cannot be split correctly.`,
    );
  }
  const pipeline = createPipeline(
    {
      added_tokens: addedTokens(vocabulary),
      pre_tokenizer: byteLevelSteps(rule.patterns),
      model: {
        type: 'BPE',
        vocab: Object.fromEntries(ids),
        merges: settings.texts('merges'),
        ignore_merges: rule.wholeWords,
      },
    },
    settings.path,
  );
  return {
    encode: (text) => encodeWith(pipeline, text),
    bytes: byteLevelBytes,
    bos: vocabulary.idOf('bos'),
    eos: vocabulary.idOf('eos'),
    addsBos: rule.bos ?? false,
    warning: name
      ? undefined
      : 'This GGUF file does not name its pre-tokenizer (tokenizer.ggml.pre), so text may be split differently than in training. A newer conversion mends that.',
  };
}

function sentencePiece(vocabulary: Vocabulary): Scheme {
  const { settings, ids, pieces, whole } = vocabulary;
  return {
    encode: sentencePieceEncoder({
      ids,
      scores: settings.numbers('scores'),
      whole: [...whole].map((id) => pieces[id]!),
      // Ollama's Gemma 3 files leave the key out.
      spacePrefix: settings.flag('add_space_prefix', vocabulary.architecture !== 'gemma3'),
      unknown: vocabulary.idOf('unknown') ?? 0,
    }),
    bytes: sentencePieceBytes,
    bos: vocabulary.idOf('bos', 1),
    eos: vocabulary.idOf('eos', 2),
    addsBos: true,
  };
}

/** GGUF marks the start of a word with ▁, where WordPiece marks its continuation with ##. */
function wordPiece(vocabulary: Vocabulary): Scheme {
  const { settings, pieces, whole } = vocabulary;
  const respelled = pieces.map((piece, id) => {
    if (whole.has(id)) return piece;
    return piece.startsWith('▁') ? piece.slice(1) : `##${piece}`;
  });
  const pipeline = createPipeline(
    {
      added_tokens: addedTokens(vocabulary),
      normalizer: { type: 'BertNormalizer', clean_text: true, handle_chinese_chars: true, lowercase: true },
      pre_tokenizer: { type: 'BertPreTokenizer' },
      model: {
        type: 'WordPiece',
        vocab: Object.fromEntries(respelled.map((piece, id) => [piece, id])),
        unk_token: respelled[vocabulary.idOf('unknown', 100) ?? 0],
        continuing_subword_prefix: '##',
      },
    },
    settings.path,
  );
  return {
    encode: (text) => encodeWith(pipeline, text),
    bytes: sentencePieceBytes,
    bos: vocabulary.idOf('bos', 101),
    eos: vocabulary.idOf('seperator', 102),
    addsBos: true,
    addsEos: true,
  };
}
