// llama.cpp with nothing traced, as the yardstick for our llama backend: the same library, threads and settings, and no callback.

import { availableParallelism } from 'node:os';
import { range } from '../src/engine/core/numbers';
import { library } from '../src/engine/llama/library';

export interface Timing {
  /** Seconds for the prompt, and for each new token. */
  prompt: number;
  tokens: number[];
}

/** One timing for each round, after one that warms up. Like any plain prefill, it asks for the last token's logits alone. */
export function timePlainLlama(path: string, promptTokens: number, newTokens: number, rounds: number): Timing[] {
  const llama = library();
  const { c } = llama;
  const threads = Math.min(availableParallelism(), 8);
  const model = llama.require('load it', () =>
    c.llama_model_load_from_file(path, { ...c.llama_model_default_params(), load_mode: 0 }),
  );
  const params = {
    ...c.llama_context_default_params(),
    n_threads: threads,
    n_threads_batch: threads,
    flash_attn_type: 1,
  };
  const context = llama.require('start', () => c.llama_init_from_model(model, params));
  c.llama_attach_threadpool(context, llama.threadPool(threads), llama.threadPool(threads));
  const decode = (count: number): number => {
    const started = performance.now();
    if (c.llama_decode(context, { n_tokens: count, token: new Int32Array(count).fill(100) }) !== 0)
      llama.fail('run it');
    c.llama_get_logits_ith(context, -1);
    return (performance.now() - started) / 1000;
  };
  try {
    decode(8);
    return range(rounds).map(() => {
      c.llama_memory_clear(c.llama_get_memory(context), false);
      return { prompt: decode(promptTokens), tokens: range(newTokens).map(() => decode(1)) };
    });
  } finally {
    c.llama_free(context);
    c.llama_model_free(model);
  }
}
