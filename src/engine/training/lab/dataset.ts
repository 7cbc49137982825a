// What a lab trains, tunes and measures on. Tokens are UTF-8 bytes, so that any text can be encoded.

import { basename, join } from 'node:path';
import { writeAtomically } from '../../../platform/files';
import { readTextFile, type Warn } from '../../../platform/text-file';
import { InputError } from '../../../protocol/errors';
import { formatCount } from '../../../protocol/format';
import { range } from '../../core/numbers';
import { seededRandom, seedOf, shuffled, type Random } from '../../core/random';
import { byteSpellings } from '../../text/pieces';
import { FILLER, recallExample, recallText } from './recall-task';

const BOS = 256;
export const BYTE_VOCAB_SIZE = BOS + 1;
const SAMPLE_BYTES = 40;
const HELD_OUT_FRACTION = 0.05;
const [DENSE_TEXTS, DENSE_LENGTH] = [16, 16];
const MASKED_FRACTION = 0.25;

export type LabSplit = 'training' | 'tuning' | 'validation';

export interface TextDataset {
  name: string;
  /** Changes when the content does. */
  key: string | number;
  /** BOS and `length` tokens. The three splits share no text. */
  draw(split: LabSplit, length: number, random: Random): number[];
  /** The last token is the answer, which also stands at `answerAt`. */
  recallExample?(length: number, random: Random): { ids: number[]; answerAt: number };
}

export function byteIds(text: string | Uint8Array): number[] {
  return [BOS, ...Buffer.from(text)];
}

export const RECALL_DATASET: TextDataset = {
  name: 'generated recall task',
  key: 'recall',
  draw: (_, length, random) => byteIds(recallText(length, random)),
  recallExample(length, random) {
    const { text, answerAt } = recallExample(length, random);
    return { ids: byteIds(text), answerAt: answerAt + 1 };
  },
};

/** The end of the text is held out. `longest` is the most tokens that will be drawn at once. */
export function tokenDataset(name: string, tokens: ArrayLike<number>, bos: number, longest: number): TextDataset {
  const heldOut = Math.max(longest, Math.floor(HELD_OUT_FRACTION * tokens.length));
  if (tokens.length < 4 * heldOut) {
    throw new InputError(
      `${name} has ${formatCount(tokens.length)} tokens, and training needs at least ${formatCount(4 * heldOut)}. A million works well.`,
    );
  }
  const all = Int32Array.from(tokens);
  const splits = {
    training: all.subarray(0, -2 * heldOut),
    tuning: all.subarray(-2 * heldOut, -heldOut),
    validation: all.subarray(-heldOut),
  };
  return {
    name,
    key: seedOf(new Uint8Array(all.buffer)),
    draw(split, length, random) {
      const start = Math.floor(random() * (splits[split].length - length + 1));
      return [bos, ...splits[split].subarray(start, start + length)];
    },
  };
}

export function byteDataset(path: string, encoding: string | undefined, longest: number, warn: Warn): TextDataset {
  return tokenDataset(basename(path), Buffer.from(readTextFile(path, encoding, warn)), BOS, longest);
}

/** The same `label` always gives the same texts. */
export function drawTexts(
  dataset: TextDataset,
  split: LabSplit,
  count: number,
  length: number,
  label = '',
): number[][] {
  const random = seededRandom(seedOf(`${split} ${label}`));
  return range(count).map(() => dataset.draw(split, length, random));
}

/** Short recall texts, full of questions. Alone they would teach only short distances, and leave no idle rows for a sink. */
export function denseTexts(length: number, label: string): number[][] {
  const random = seededRandom(seedOf(`dense ${label}`));
  return range(DENSE_TEXTS).map(() => byteIds(recallText(Math.min(length, DENSE_LENGTH), random, FILLER.dense)));
}

/** The text without its BOS, which serves as the mask token: at least one token is hidden. `targets` has -1 for the others. */
export function maskText([, ...ids]: readonly number[]): { inputs: number[]; targets: number[] } {
  const order = shuffled(range(ids.length), seededRandom(seedOf(ids.join())));
  const hidden = new Set(order.slice(0, Math.ceil(MASKED_FRACTION * ids.length)));
  return {
    inputs: ids.map((id, at) => (hidden.has(at) ? BOS : id)),
    targets: ids.map((id, at) => (hidden.has(at) ? id : -1)),
  };
}

/** A text of bytes to show. A recall text stops just before its answer. */
export function galleryText(dataset: TextDataset, length: number): string {
  const [size, random] = [Math.min(length, SAMPLE_BYTES), seededRandom(2)];
  const ids = dataset.recallExample?.(size, random).ids.slice(0, -1) ?? dataset.draw('validation', size, random);
  return Buffer.from(ids.slice(1))
    .toString('utf8')
    .replace(/[\n\ufffd]/g, ' ');
}

export async function writeByteTokenizer(folder: string): Promise<void> {
  const bytes = { type: 'ByteLevel', add_prefix_space: false, trim_offsets: false, use_regex: false };
  const opening = [{ SpecialToken: { id: '<s>', type_id: 0 } }, { Sequence: { id: 'A', type_id: 0 } }];
  const flags = { single_word: false, lstrip: false, rstrip: false, normalized: false, special: true };
  const tokenizer = {
    version: '1.0',
    added_tokens: [{ id: BOS, content: '<s>', ...flags }],
    normalizer: null,
    pre_tokenizer: bytes,
    post_processor: {
      type: 'TemplateProcessing',
      single: opening,
      pair: [...opening, { Sequence: { id: 'B', type_id: 0 } }],
      special_tokens: { '<s>': { id: '<s>', ids: [BOS], tokens: ['<s>'] } },
    },
    decoder: bytes,
    model: {
      type: 'BPE',
      vocab: Object.fromEntries([...byteSpellings(), '<s>'].map((piece, id) => [piece, id])),
      merges: [],
    },
  };
  await writeAtomically(join(folder, 'tokenizer.json'), JSON.stringify(tokenizer));
  const config = { tokenizer_class: 'PreTrainedTokenizerFast', bos_token: '<s>' };
  await writeAtomically(join(folder, 'tokenizer_config.json'), JSON.stringify(config));
}
