// One llama.cpp context, which holds one sequence at a time. With `swa_full`, cell i of its KV cache is position i.

import { roundUp, threads } from '../backend/wasm/heap';
import type { Task } from '../core/task';
import { library, type GgmlTensor, type Pointer } from './library';

/** What a batch's graph computes for one layer. A layer without attention or without experts lacks that node. */
export interface LayerNodes {
  /** Its `src` are the queries, the cached keys and values, the mask, and any learned sinks. */
  attention?(node: GgmlTensor): void;
  /** [position][slot] The experts that the router chose. */
  experts?(layer: number, node: GgmlTensor): void;
  /** The block's output, which comes after its other nodes. Attention nodes have no layer number, and take this one. */
  output(layer: number, node: GgmlTensor): void;
}

const NAMED_NODE = /^(l_out|ffn_moe_topk)-(\d+)$/;
const MIN_CELLS = 512;
/** llama.cpp holds a batch's logits whole. */
const LOGIT_BYTES = 128 << 20;
/** Parameters times tokens in a batch, between two chances to cancel. */
const WORK_PER_YIELD = 5e11;

export class LlamaContext {
  /** How many tokens go through the model at once. */
  readonly chunkSize: number;
  private readonly llama = library();
  private readonly callback = this.llama.register((tensor, ask) => this.onNode(tensor, ask));
  private handle: Pointer | undefined;
  private capacity = 0;
  /** The tokens in the KV cache. */
  private held: number[] = [];
  /** A recurrent state cannot be cut back, only restored. */
  private checkpoint: { ids: number[]; state: Uint8Array } | undefined;
  private nodes: LayerNodes | undefined;
  private failure: { error: unknown } | undefined;

  constructor(
    private readonly model: Pointer,
    readonly vocabSize: number,
    private readonly sizes: { parameters: number; contextLength: number },
  ) {
    const tokens = Math.min(256, LOGIT_BYTES / 4 / vocabSize, WORK_PER_YIELD / sizes.parameters);
    this.chunkSize = Math.max(32, 32 * Math.floor(tokens / 32));
  }

  /** Makes the KV cache hold exactly the first `length` of `ids`, with room for `capacity` tokens. What it lacks is run untraced. */
  async seek(ids: readonly number[], length: number, capacity: number, task: Task): Promise<void> {
    const { c } = this.llama;
    const most = roundUp(this.sizes.contextLength, 256);
    if (Math.min(capacity, most) > this.capacity)
      this.allocate(Math.min(most, Math.max(MIN_CELLS, roundUp(1.25 * capacity, 256))));
    let shared = 0;
    while (shared < length && this.held[shared] === ids[shared]) shared++;
    const memory = c.llama_get_memory(this.handle!);
    if (shared > 0 && (shared === this.held.length || c.llama_memory_seq_rm(memory, 0, shared, -1))) {
      this.held.length = shared;
    } else {
      c.llama_memory_clear(memory, false);
      const { ids: saved = [], state } = this.checkpoint ?? {};
      const fits = state && saved.length <= length && saved.every((id, at) => id === ids[at]);
      this.held = fits && c.llama_state_seq_set_data(this.handle!, state, state.length, 0) > 0 ? [...saved] : [];
    }
    while (this.held.length < length) {
      await task.yieldOrCancel();
      this.decode(ids.slice(this.held.length, Math.min(length, this.held.length + this.chunkSize)), undefined, false);
    }
  }

  /** Runs tokens after those that are held. `nodes` sees the graph as it is computed. */
  decode(ids: readonly number[], nodes?: LayerNodes, withLogits = true): void {
    const batch = {
      n_tokens: ids.length,
      token: Int32Array.from(ids),
      logits: new Int8Array(ids.length).fill(Number(withLogits)),
    };
    // llama.cpp's threads want the cores.
    threads().spinWait = false;
    [this.nodes, this.failure, this.llama.firstError] = [nodes, undefined, undefined];
    const status = this.llama.c.llama_decode(this.handle!, batch);
    const failure = this.failure as { error: unknown } | undefined;
    this.held = status === 0 && !failure ? [...this.held, ...ids] : [];
    if (failure) throw failure.error;
    if (status !== 0) this.llama.fail('run the model');
  }

  /** [vocabSize] Of one token of the latest batch. */
  logits(row: number): Float32Array {
    return this.llama.floats(this.llama.c.llama_get_logits_ith(this.handle!, row), this.vocabSize);
  }

  /** Lets a model with recurrent layers come back to here, as samples of one prompt do. */
  saveCheckpoint(): void {
    const { c } = this.llama;
    if (!c.llama_model_is_hybrid(this.model) && !c.llama_model_is_recurrent(this.model)) return;
    const state = new Uint8Array(c.llama_state_seq_get_size(this.handle!, 0));
    c.llama_state_seq_get_data(this.handle!, state, state.length, 0);
    this.checkpoint = { ids: [...this.held], state };
  }

  dispose(): void {
    this.free();
    this.llama.unregister(this.callback);
  }

  private allocate(cells: number): void {
    const { c } = this.llama;
    const { count } = threads();
    this.free();
    const params = {
      ...c.llama_context_default_params(),
      ...{ n_ctx: cells, n_batch: this.chunkSize, n_ubatch: this.chunkSize, n_threads: count, n_threads_batch: count },
      // Flash attention makes attention one node, whatever the architecture.
      ...{ flash_attn_type: 1, swa_full: true, cb_eval: this.callback },
    };
    this.handle = this.llama.require(`make room for ${cells} tokens`, () =>
      c.llama_init_from_model(this.model, params),
    );
    c.llama_attach_threadpool(this.handle, this.llama.threadPool(count), this.llama.threadPool(count));
    this.capacity = cells;
  }

  private free(): void {
    if (this.handle) this.llama.c.llama_free(this.handle);
    [this.handle, this.capacity, this.held] = [undefined, 0, []];
  }

  /** An error must not cross llama.cpp's frames, so it is kept until the batch is done. */
  private onNode(pointer: Pointer, ask: boolean): boolean {
    const { nodes, llama } = this;
    if (!nodes || this.failure) return !ask;
    const named = NAMED_NODE.exec(llama.c.ggml_get_name(pointer));
    if (ask) return named !== null || llama.c.ggml_op_desc(pointer) === 'FLASH_ATTN_EXT';
    try {
      const node = llama.tensor(pointer);
      if (!named) nodes.attention?.(node);
      else if (named[1] === 'l_out') nodes.output(Number(named[2]), node);
      else nodes.experts?.(Number(named[2]), node);
    } catch (error) {
      this.failure = { error };
    }
    return true;
  }
}
