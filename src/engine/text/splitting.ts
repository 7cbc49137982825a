// How Hugging Face's `tokenizers` cuts a text up before its model sees it: at added tokens, then by the pre-tokenizer.
// The JavaScript port leaves out several of the settings, and takes JavaScript's view of white space and digits.

import { BertPreTokenizer, ByteLevelPreTokenizer, SplitPreTokenizer } from '@huggingface/tokenizers';
import { ConfigReader, isRecord } from '../formats/config-reader';
import { GPT2_PATTERN } from './pre-tokenizers';

export interface AddedToken {
  id: number;
  content: string;
  special?: boolean;
  /** It is looked for after normalisation. By default, unless it is special. */
  normalized?: boolean;
  lstrip?: boolean;
  rstrip?: boolean;
  single_word?: boolean;
}

/** `isFirst` says that the piece opens the whole text. */
export type PreTokenizer = (piece: string, isFirst: boolean) => string[];

const SPACE = /\p{White_Space}/u;
const WORD = String.raw`[\p{Alphabetic}\p{M}\p{Nd}\p{Pc}\p{Join_Control}]`;
const [WORD_BEFORE, WORD_AFTER] = [new RegExp(`${WORD}$`, 'u'), new RegExp(`^${WORD}`, 'u')];

/** Parts a text into added tokens, by their spellings, and the text between them. The longest spelling wins. */
export function addedTokenSplitter(tokens: ReadonlyMap<string, AddedToken>): (text: string) => (string | AddedToken)[] {
  const longestFirst = [...tokens.keys()].filter(Boolean).sort((a, b) => b.length - a.length);
  const escaped = longestFirst.map((spelling) => spelling.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'));
  const pattern = new RegExp(escaped.join('|') || '(?!)', 'g');
  return (text) => {
    const parts: (string | AddedToken)[] = [];
    let done = 0;
    for (const { 0: spelling, index } of text.matchAll(pattern)) {
      const token = tokens.get(spelling)!;
      let [start, end] = [index, index + spelling.length];
      const isInWord = (): boolean =>
        WORD_BEFORE.test(text.slice(Math.max(0, start - 2), start)) || WORD_AFTER.test(text.slice(end, end + 2));
      if (token.single_word && isInWord()) continue;
      while (token.lstrip && start > done && SPACE.test(text[start - 1]!)) start--;
      while (token.rstrip && SPACE.test(text[end] ?? '')) end++;
      parts.push(text.slice(done, start), token);
      done = Math.max(done, end);
    }
    return [...parts, text.slice(done)].filter((part) => part !== '');
  };
}

type LibraryStep = new (config: object) => { pattern: RegExp; pre_tokenize_text(text: string): string[] };

/** `pattern` is `{Regex}` in Oniguruma's syntax, which the library translates, or `{String}`. */
function splitter(pattern: unknown, behaviour: string, invert = false): (text: string) => string[] {
  const compiled = new (SplitPreTokenizer as LibraryStep)({ pattern, invert: true }).pattern;
  return (text) => {
    const pieces: string[] = [];
    let [done, wasDelimiter] = [0, false];
    const add = (piece: string, isMatch: boolean): void => {
      if (piece === '') return;
      const isDelimiter = isMatch !== invert;
      const joins =
        (behaviour === 'Contiguous' && isDelimiter === wasDelimiter) ||
        (behaviour === 'MergedWithPrevious' && isDelimiter && !wasDelimiter) ||
        (behaviour === 'MergedWithNext' && !isDelimiter && wasDelimiter);
      wasDelimiter = isDelimiter;
      if (behaviour !== 'Removed' || !isDelimiter) pieces.push((joins ? (pieces.pop() ?? '') : '') + piece);
    };
    for (const { 0: match, index } of text.matchAll(compiled)) {
      add(text.slice(done, index), false);
      add(match, true);
      done = index + match.length;
    }
    add(text.slice(done), false);
    return pieces;
  };
}

export function preTokenizerOf(description: unknown, path: string): PreTokenizer {
  if (!isRecord(description)) return (piece) => [piece];
  const step = new ConfigReader(path, description);
  const type = step.text('type');
  switch (type) {
    case 'Sequence': {
      const steps = (step.get('pretokenizers') as unknown[]).map((inner) => preTokenizerOf(inner, path));
      return (text, isFirst) =>
        steps.reduce((pieces, next) => pieces.flatMap((piece, at) => next(piece, isFirst && at === 0)), [text]);
    }
    case 'Split':
      return splitter(step.section('pattern').values, step.text('behavior', 'Isolated'), step.flag('invert', false));
    case 'Digits':
      return splitter({ Regex: '\\p{N}' }, step.flag('individual_digits', false) ? 'Isolated' : 'Contiguous');
    case 'Punctuation':
      return splitter({ Regex: '[\\p{P}$+<=>^`|~]' }, step.text('behavior', 'Isolated'));
    case 'Whitespace': {
      const words = new RegExp(`${WORD}+|(?:(?!${WORD})\\P{White_Space})+`, 'gu');
      return (piece) => piece.match(words) ?? [];
    }
    case 'WhitespaceSplit':
      return splitter({ Regex: '\\s' }, 'Removed');
    case 'CharDelimiterSplit':
      return splitter({ String: step.text('delimiter') }, 'Removed');
    case 'BertPreTokenizer': {
      const bert = new (BertPreTokenizer as LibraryStep)({});
      return (piece) => bert.pre_tokenize_text(piece);
    }
    case 'Metaspace': {
      const mark = step.text('replacement', '▁');
      const scheme = step.text('prepend_scheme', step.flag('add_prefix_space', true) ? 'always' : 'never');
      const split = step.flag('split', true) ? splitter({ String: mark }, 'MergedWithNext') : (text: string) => [text];
      return (piece, isFirst) => {
        const marked = piece.replaceAll(' ', mark);
        const prepends = (scheme === 'always' || (scheme === 'first' && isFirst)) && !marked.startsWith(mark);
        return split(prepends ? mark + marked : marked);
      };
    }
    case 'ByteLevel': {
      const bytes = new (ByteLevelPreTokenizer as LibraryStep)({ use_regex: false });
      const split = step.flag('use_regex', true)
        ? splitter({ Regex: GPT2_PATTERN }, 'Isolated')
        : (text: string) => [text];
      const prepends = step.flag('add_prefix_space', false);
      return (piece) =>
        split(prepends && !piece.startsWith(' ') ? ` ${piece}` : piece).flatMap((word) =>
          bytes.pre_tokenize_text(word),
        );
    }
    default:
      throw new Error(`the pre-tokenizer "${type}" is not supported`);
  }
}
