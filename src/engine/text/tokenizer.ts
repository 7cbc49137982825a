/** What the engine needs of a tokenizer, whichever file it came from. */
export interface Tokenizer {
  /** Adds no tokens of its own. Special tokens that are spelled out in the text are recognised. */
  encode(text: string): number[];
  /** The UTF-8 bytes that a token stands for; a special token stands for its spelling. */
  bytes(id: number): Uint8Array;
  /** What the tokenizer puts before and after a text, such as BOS. */
  prefix: number[];
  suffix: number[];
  bos: number | undefined;
  eos: number | undefined;
  /** The tokens that end an answer. */
  stops: ReadonlySet<number>;
  chatTemplate: string | undefined;
  /** The template named `tool_use`, which takes the place of the other when there are tools. */
  toolTemplate?: string;
  /** The template's variables `bos_token`, `pad_token` and so on. */
  specialTokens: Readonly<Record<string, string>>;
  /** What goes before a rendered template that lacks it: nothing in transformers, BOS in llama.cpp if the file asks. */
  chatPrefix: number[];
  warnings: string[];
}

/** Files often name only the end of a text as their EOS, although the model ends its turn with one of these. */
export const END_OF_TURN = [
  '<|im_end|>',
  '<|eot_id|>',
  '<|eom_id|>',
  '<|end|>',
  '<end_of_turn>',
  '<|endoftext|>',
  '<|end_of_text|>',
];

export function decodeToken(tokenizer: Pick<Tokenizer, 'bytes'>, id: number | undefined): string {
  return id === undefined ? '' : Buffer.from(tokenizer.bytes(id)).toString('utf8');
}

/** Adds the prefix unless the text already starts with it. */
export function withPrefix({ prefix }: Pick<Tokenizer, 'prefix'>, ids: number[]): number[] {
  return prefix.every((id, index) => ids[index] === id) ? ids : [...prefix, ...ids];
}

/** The text of written tokens, without the one that ends the turn. */
export function detokenise(tokenizer: Tokenizer, ids: readonly number[]): string {
  return Buffer.concat(ids.filter((id) => !tokenizer.stops.has(id)).map((id) => tokenizer.bytes(id))).toString('utf8');
}
