import { Tokenizer as LibraryTokenizer } from '@huggingface/tokenizers';
import { InputError, messageOf } from '../../protocol/errors';
import { splitStep } from './pre-tokenizers';

/** The part of `@huggingface/tokenizers` that we use. Its own declarations do not resolve. */
export interface Pipeline {
  encode(text: string, options: { add_special_tokens: boolean; text_pair?: string }): { ids: (number | undefined)[] };
  token_to_id(token: string): number | undefined;
  id_to_token(id: number): string | undefined;
  get_added_tokens_decoder(): Map<number, unknown>;
}

/** Builds a pipeline from the contents of a tokenizer.json. `path` is the file to blame. */
export function createPipeline(description: object, path: string): Pipeline {
  const empty = { normalizer: null, pre_tokenizer: null, post_processor: null, decoder: null, added_tokens: [] };
  try {
    const pipeline = new (LibraryTokenizer as new (json: object, config: object) => Pipeline)(
      { ...empty, ...description },
      {},
    );
    // Some faults in a description only show when it is used.
    encodeWith(pipeline, 'a 1', true);
    return pipeline;
  } catch (error) {
    throw new InputError(`The tokenizer in ${path} cannot be used: ${messageOf(error)}`);
  }
}

export function encodeWith(pipeline: Pipeline, text: string, special = false): number[] {
  return pipeline.encode(text, { add_special_tokens: special }).ids.filter((id) => id !== undefined);
}

/** The pre-tokenizer of a byte-level BPE: split by each pattern in turn, then spell the bytes. */
export function byteLevelSteps(patterns: string[]): object {
  const bytes = { type: 'ByteLevel', add_prefix_space: false, use_regex: false };
  return { type: 'Sequence', pretokenizers: [...patterns.map(splitStep), bytes] };
}
