// llama.cpp's C API, through koffi. Its parameter structs go by value and change between releases, so the release is pinned
// (`platform/llama.ts`), and known defaults are checked before anything is run.

import { readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { findLlama, NO_LLAMA } from '../../platform/llama';
import { InputError, messageOf } from '../../protocol/errors';

export type Pointer = bigint;

/** The part of koffi that we use. It is loaded from beside the libraries, not bundled. */
interface Koffi {
  load(path: string): { func(prototype: string): unknown };
  struct(name: string, fields: Record<string, unknown>): unknown;
  array(type: string, length: number, hint?: 'Array'): unknown;
  proto(prototype: string): unknown;
  pointer(type: unknown): unknown;
  register(callback: (...values: never[]) => unknown, type: unknown): Pointer;
  unregister(callback: Pointer): void;
  decode(pointer: Pointer, type: unknown, count?: number): unknown;
  call(pointer: Pointer, type: unknown, ...values: unknown[]): unknown;
}

/** `ne` counts elements and `nb` bytes between them, fastest axis first. */
export interface GgmlTensor {
  pointer: Pointer;
  type: number;
  ne: number[];
  nb: number[];
  /** Read as floats. */
  opParams: Float32Array;
  src: (Pointer | null)[];
}

/** Called for each node of the graph: first to ask whether it is wanted, and if so again once it is computed. */
export type EvalCallback = (tensor: Pointer, ask: boolean) => boolean;

type Params = Record<string, unknown>;

interface Functions {
  ggml_op_desc(tensor: Pointer): string;
  ggml_get_name(tensor: Pointer): string;
  ggml_backend_tensor_get(tensor: Pointer, to: Uint8Array, offset: number, bytes: number): void;
  ggml_backend_tensor_set(tensor: Pointer, from: Uint8Array, offset: number, bytes: number): void;
  ggml_threadpool_params_init(params: Uint8Array, threads: number): void;
  ggml_backend_reg_get_proc_address(registry: Pointer, name: string): Pointer | null;
  ggml_backend_load_all_from_path(folder: string): void;
  ggml_backend_reg_by_name(name: string): Pointer | null;
  llama_log_set(callback: Pointer, data: null): void;
  llama_backend_init(): void;
  llama_model_default_params(): Params;
  llama_model_load_from_file(path: string, params: Params): Pointer | null;
  llama_model_free(model: Pointer): void;
  llama_model_n_swa(model: Pointer): number;
  llama_model_is_recurrent(model: Pointer): boolean;
  llama_model_is_hybrid(model: Pointer): boolean;
  llama_model_has_encoder(model: Pointer): boolean;
  llama_model_get_vocab(model: Pointer): Pointer;
  llama_vocab_n_tokens(vocab: Pointer): number;
  llama_vocab_bos(vocab: Pointer): number;
  llama_vocab_eos(vocab: Pointer): number;
  llama_vocab_get_add_bos(vocab: Pointer): boolean;
  llama_vocab_is_eog(vocab: Pointer, id: number): boolean;
  llama_tokenize(
    vocab: Pointer,
    text: Uint8Array,
    bytes: number,
    to: Int32Array,
    room: number,
    addSpecial: boolean,
    parseSpecial: boolean,
  ): number;
  llama_token_to_piece(
    vocab: Pointer,
    id: number,
    to: Uint8Array,
    room: number,
    strip: number,
    special: boolean,
  ): number;
  llama_context_default_params(): Params;
  llama_init_from_model(model: Pointer, params: Params): Pointer | null;
  llama_free(context: Pointer): void;
  llama_attach_threadpool(context: Pointer, pool: Pointer, batchPool: Pointer): void;
  llama_decode(context: Pointer, batch: Params): number;
  llama_get_logits_ith(context: Pointer, row: number): Pointer;
  llama_get_memory(context: Pointer): Pointer;
  llama_memory_clear(memory: Pointer, data: boolean): void;
  llama_memory_seq_rm(memory: Pointer, sequence: number, from: number, to: number): boolean;
  llama_state_seq_get_size(context: Pointer, sequence: number): number;
  llama_state_seq_get_data(context: Pointer, to: Uint8Array, bytes: number, sequence: number): number;
  llama_state_seq_set_data(context: Pointer, from: Uint8Array, bytes: number, sequence: number): number;
}

/** By the library that exports them. */
const PROTOTYPES = {
  'ggml-base': [
    'const char* ggml_op_desc(void*)',
    'const char* ggml_get_name(void*)',
    'void ggml_backend_tensor_get(void*, void*, size_t, size_t)',
    'void ggml_backend_tensor_set(void*, void*, size_t, size_t)',
    'void ggml_threadpool_params_init(void*, int)',
    'void* ggml_backend_reg_get_proc_address(void*, const char*)',
  ],
  ggml: ['void ggml_backend_load_all_from_path(const char*)', 'void* ggml_backend_reg_by_name(const char*)'],
  llama: [
    'void llama_log_set(void*, void*)',
    'void llama_backend_init()',
    'llama_model_params llama_model_default_params()',
    'void* llama_model_load_from_file(const char*, llama_model_params)',
    'void llama_model_free(void*)',
    'int llama_model_n_swa(void*)',
    'bool llama_model_is_recurrent(void*)',
    'bool llama_model_is_hybrid(void*)',
    'bool llama_model_has_encoder(void*)',
    'void* llama_model_get_vocab(void*)',
    'int llama_vocab_n_tokens(void*)',
    'int llama_vocab_bos(void*)',
    'int llama_vocab_eos(void*)',
    'bool llama_vocab_get_add_bos(void*)',
    'bool llama_vocab_is_eog(void*, int)',
    'int llama_tokenize(void*, void*, int, void*, int, bool, bool)',
    'int llama_token_to_piece(void*, int, void*, int, int, bool)',
    'llama_context_params llama_context_default_params()',
    'void* llama_init_from_model(void*, llama_context_params)',
    'void llama_free(void*)',
    'void llama_attach_threadpool(void*, void*, void*)',
    'int llama_decode(void*, llama_batch)',
    'void* llama_get_logits_ith(void*, int)',
    'void* llama_get_memory(void*)',
    'void llama_memory_clear(void*, bool)',
    'bool llama_memory_seq_rm(void*, int, int, int)',
    'size_t llama_state_seq_get_size(void*, int)',
    'size_t llama_state_seq_get_data(void*, void*, size_t, int)',
    'size_t llama_state_seq_set_data(void*, void*, size_t, int)',
  ],
};

const fields = (type: string, names: string): Params =>
  Object.fromEntries(names.split(' ').map((name) => [name, type]));

function declareStructs(koffi: Koffi): void {
  koffi.struct('llama_model_params', {
    ...fields('void*', 'devices tensor_buft_overrides'),
    ...fields('int', 'n_gpu_layers split_mode load_mode lazy_mode main_gpu'),
    ...fields('void*', 'tensor_split progress_callback progress_callback_user_data kv_overrides'),
    ...fields('bool', 'vocab_only check_tensors use_extra_bufts no_host no_alloc load_mtp'),
  });
  koffi.struct('llama_context_params', {
    ...fields('uint32', 'n_ctx n_batch n_ubatch n_seq_max n_rs_seq n_outputs_max n_outputs_max_per_seq'),
    ...fields(
      'int',
      'n_threads n_threads_batch ctx_type rope_scaling_type pooling_type attention_type flash_attn_type',
    ),
    ...fields('float', 'rope_freq_base rope_freq_scale yarn_ext_factor yarn_attn_factor yarn_beta_fast yarn_beta_slow'),
    ...{ yarn_orig_ctx: 'uint32', defrag_thold: 'float' },
    ...fields('void*', 'cb_eval cb_eval_user_data'),
    ...fields('int', 'type_k type_v'),
    ...fields('void*', 'abort_callback abort_callback_data'),
    ...fields('bool', 'embeddings offload_kqv no_perf op_offload swa_full kv_unified'),
    ...{ samplers: 'void*', n_samplers: 'size_t', ctx_other: 'void*' },
  });
  koffi.struct('llama_batch', { n_tokens: 'int', ...fields('void*', 'token embd pos n_seq_id seq_id logits') });
  koffi.struct('ggml_tensor', {
    ...{ type: 'int', buffer: 'void*', ne: koffi.array('int64', 4, 'Array'), nb: koffi.array('size_t', 4, 'Array') },
    ...{ op: 'int', opParams: koffi.array('float', 16), flags: 'int', src: koffi.array('void*', 10) },
  });
}

const EXPECTED_DEFAULTS = {
  n_ubatch: 512,
  flash_attn_type: -1,
  defrag_thold: -1,
  type_v: 1,
  swa_full: true,
  n_samplers: 0,
};
const LOG_ERROR = 4;
/** More than `ggml_threadpool_params` takes. */
const THREADPOOL_PARAMS_BYTES = 1024;

export class Library {
  readonly c: Functions;
  /** The first error that llama.cpp has logged since this was cleared. Later ones only say that a step failed. */
  firstError: string | undefined;
  private readonly koffi: Koffi;
  private readonly evalType: unknown;
  private pool: Pointer | undefined;

  constructor({ koffi: module, bins }: { koffi: string; bins: string }) {
    const koffi = (this.koffi = createRequire(__filename)(module) as Koffi);
    declareStructs(koffi);
    const files = readdirSync(bins);
    const entries = Object.entries(PROTOTYPES).flatMap(([name, prototypes]) => {
      const file = files.find((own) => new RegExp(`^(lib)?${name}(\\.v[\\d.]+)?\\.(so|dylib|dll)$`).test(own));
      if (!file) throw new Error(`${bins} has no ${name} library`);
      const library = koffi.load(join(bins, file));
      return prototypes.map((prototype) => [/(\w+)\(/.exec(prototype)![1]!, library.func(prototype)] as const);
    });
    const c = (this.c = Object.fromEntries(entries) as unknown as Functions);
    const log = (level: number, text: string): void => void (level === LOG_ERROR && (this.firstError ??= text.trim()));
    c.llama_log_set(koffi.register(log, koffi.pointer(koffi.proto('void llama_log(int, const char*, void*)'))), null);
    this.evalType = koffi.pointer(koffi.proto('bool llama_eval(void*, bool, void*)'));
    // It picks the build for this processor, and any for a GPU.
    c.ggml_backend_load_all_from_path(bins);
    c.llama_backend_init();
    const defaults = c.llama_context_default_params();
    if (Object.entries(EXPECTED_DEFAULTS).some(([name, value]) => defaults[name] !== value))
      throw new Error('it is not the release that Headlight was built for');
  }

  tensor(pointer: Pointer): GgmlTensor {
    return { ...(this.koffi.decode(pointer, 'ggml_tensor') as Omit<GgmlTensor, 'pointer'>), pointer };
  }

  /** A copy, since Electron allows no view of outside memory. */
  floats(pointer: Pointer, count: number): Float32Array {
    return this.koffi.decode(pointer, 'float', count) as Float32Array;
  }

  register(callback: EvalCallback): Pointer {
    return this.koffi.register(callback, this.evalType);
  }

  unregister(callback: Pointer): void {
    this.koffi.unregister(callback);
  }

  /** Without one, every node that we stop at would start new threads. It lasts as long as the process. */
  threadPool(threads: number): Pointer {
    if (this.pool) return this.pool;
    const registry = this.c.ggml_backend_reg_by_name('CPU');
    const create = registry && this.c.ggml_backend_reg_get_proc_address(registry, 'ggml_threadpool_new');
    if (!create) throw new InputError('llama.cpp has no build for this processor.');
    const params = new Uint8Array(THREADPOOL_PARAMS_BYTES);
    this.c.ggml_threadpool_params_init(params, threads);
    return (this.pool = this.koffi.call(
      create,
      this.koffi.proto('void* ggml_threadpool_new(void*)'),
      params,
    ) as Pointer);
  }

  /** Runs a call that returns null when it fails, and then throws what llama.cpp logged. */
  require(what: string, call: () => Pointer | null): Pointer {
    this.firstError = undefined;
    return call() ?? this.fail(what);
  }

  fail(what: string): never {
    throw new InputError(
      `llama.cpp could not ${what}: ${this.firstError?.replace(/^\w+: /, '') ?? 'it gave no cause'}.`,
    );
  }
}

let loaded: Library | InputError | undefined;

export function library(): Library {
  const folders = findLlama();
  if (!folders) throw new InputError(NO_LLAMA);
  try {
    loaded ??= new Library(folders);
  } catch (error) {
    loaded = new InputError(`llama.cpp did not load: ${messageOf(error)}.`);
  }
  if (loaded instanceof InputError) throw loaded;
  return loaded;
}
