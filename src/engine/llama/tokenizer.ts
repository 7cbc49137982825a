// llama.cpp's tokenizer, for the GGUF files whose scheme or pre-tokenizer ours does not know.

import { range } from '../core/numbers';
import type { ConfigReader } from '../formats/config-reader';
import type { Tokenizer } from '../text/tokenizer';
import { library } from './library';

/** It holds a vocabulary in llama.cpp until `dispose`. */
export function llamaTokenizer(path: string, metadata: ConfigReader): Tokenizer & { dispose(): void } {
  const llama = library();
  const { c } = llama;
  const params = { ...c.llama_model_default_params(), vocab_only: true };
  const model = llama.require(`read the tokenizer of ${path}`, () => c.llama_model_load_from_file(path, params));
  const vocab = c.llama_model_get_vocab(model);
  const size = c.llama_vocab_n_tokens(vocab);
  const known = (id: number): number | undefined => (id >= 0 && id < size ? id : undefined);
  const bytes = (id: number): Uint8Array => {
    if (known(id) === undefined) return new Uint8Array();
    // With no room, it returns minus the length.
    const piece = new Uint8Array(-c.llama_token_to_piece(vocab, id, new Uint8Array(1), 0, 0, true));
    if (piece.length > 0) c.llama_token_to_piece(vocab, id, piece, piece.length, 0, true);
    return piece;
  };
  const [bos, eos] = [known(c.llama_vocab_bos(vocab)), known(c.llama_vocab_eos(vocab))];
  const prefix = bos !== undefined && c.llama_vocab_get_add_bos(vocab) ? [bos] : [];
  const template = (key: string): string | undefined => (metadata.has(key) ? metadata.text(key) : undefined);
  const spelled = (id: number | undefined): string => Buffer.from(bytes(id ?? -1)).toString();
  return {
    encode(text) {
      const given = Buffer.from(text);
      // A token holds at least one byte, but a space may be put before each stretch of text.
      const ids = new Int32Array(2 * given.length + 8);
      return [...ids.subarray(0, c.llama_tokenize(vocab, given, given.length, ids, ids.length, false, true))];
    },
    ...{ bytes, bos, eos, prefix, chatPrefix: prefix, suffix: [], warnings: [] },
    stops: new Set(range(size).filter((id) => c.llama_vocab_is_eog(vocab, id))),
    chatTemplate: template('tokenizer.chat_template'),
    toolTemplate: template('tokenizer.chat_template.tool_use'),
    specialTokens: { bos_token: spelled(bos), eos_token: spelled(eos) },
    dispose: () => c.llama_model_free(model),
  };
}
