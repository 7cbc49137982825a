import { Tokenizer as LibraryTokenizer } from '@huggingface/tokenizers';
import { InputError, messageOf } from '../../protocol/errors';
import { splitStep } from './pre-tokenizers';
import { addedTokenSplitter, preTokenizerOf, type AddedToken, type PreTokenizer } from './splitting';

/** The part of `@huggingface/tokenizers` that we use. Its own declarations do not resolve. */
export interface Pipeline {
  encode(text: string, options: { add_special_tokens: boolean; text_pair?: string }): { ids: (number | undefined)[] };
  token_to_id(token: string): number | undefined;
  id_to_token(id: number): string | undefined;
  get_added_tokens_decoder(): Map<number, unknown>;
}

/** The library's own stages, and the method that runs them in turn. */
interface Stages {
  normalizer: ((text: string) => string) | null;
  model: (pieces: string[]) => string[];
  encode_text(text: string | null): string[] | null;
}

/** Builds a pipeline from the contents of a tokenizer.json. `path` is the file to blame. */
export function createPipeline(description: object, path: string): Pipeline {
  const given = { normalizer: null, pre_tokenizer: null, post_processor: null, added_tokens: [], ...description };
  try {
    const pipeline = new (LibraryTokenizer as unknown as new (json: object, config: object) => Pipeline & Stages)(
      { ...given, pre_tokenizer: null, decoder: null },
      {},
    );
    const { normalizer } = pipeline;
    // The reference lowers each letter on its own, where JavaScript gives a word's last sigma another form.
    if (normalizer && /"Lowercase"|"lowercase":true/.test(JSON.stringify(given.normalizer)))
      pipeline.normalizer = (text) => normalizer(text.replaceAll('Σ', 'σ'));
    const toPieces = piecesBy(pipeline, given.added_tokens, preTokenizerOf(given.pre_tokenizer, path));
    pipeline.encode_text = (text) => (text === null ? null : toPieces(text));
    // Some faults in a description only show when it is used.
    encodeWith(pipeline, 'a 1', true);
    return pipeline;
  } catch (error) {
    throw new InputError(`The tokenizer in ${path} cannot be used: ${messageOf(error)}`);
  }
}

function piecesBy(
  { normalizer, model }: Stages,
  added: AddedToken[],
  preTokenize: PreTokenizer,
): (text: string) => string[] {
  const normalise = normalizer ?? ((text: string): string => text);
  const [early, late] = [new Map<string, AddedToken>(), new Map<string, AddedToken>()];
  for (const token of added) {
    if (token.normalized ?? !token.special) late.set(normalise(token.content), token);
    else early.set(token.content, token);
  }
  const [splitRaw, splitNormalised] = [addedTokenSplitter(early), addedTokenSplitter(late)];
  return (text) =>
    splitRaw(text)
      .flatMap((part) => (typeof part === 'string' ? splitNormalised(normalise(part)) : part))
      .flatMap((part, at) => (typeof part === 'string' ? model(preTokenize(part, at === 0)) : part.content));
}

export function encodeWith(pipeline: Pipeline, text: string, special = false): number[] {
  return pipeline.encode(text, { add_special_tokens: special }).ids.filter((id) => id !== undefined);
}

/** The pre-tokenizer of a byte-level BPE: split by each pattern in turn, then spell the bytes. */
export function byteLevelSteps(patterns: string[]): object {
  const bytes = { type: 'ByteLevel', add_prefix_space: false, use_regex: false };
  return { type: 'Sequence', pretokenizers: [...patterns.map(splitStep), bytes] };
}
