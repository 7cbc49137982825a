// One llama.cpp context, which holds one sequence at a time. With `swa_full`, cell i of its KV cache is position i.

import type { HookPoint } from '../../protocol/edits';
import { roundUp, threads } from '../backend/wasm/heap';
import type { Task } from '../core/task';
import { library, type GgmlTensor, type Pointer } from './library';
import { readPacked, writePacked } from './tensors';

/** What a batch's graph computes for one layer. A layer without attention or without experts lacks that node. */
export interface LayerNodes {
  /** Its `src` are the queries, the cached keys and values, the mask, and any learned sinks. */
  attention?(node: GgmlTensor): void;
  /** [position][slot] The experts that the router chose. */
  experts?(layer: number, node: GgmlTensor): void;
  /** The block's output, which comes after its other nodes. Attention nodes have no layer number, and take this one. */
  output(layer: number, node: GgmlTensor): void;
}

/** Sees an activation [count x features] of the positions from `first` on. To change it, it returns true. */
export interface ActivationHook {
  points: ReadonlySet<HookPoint>;
  fire(point: HookPoint, activation: Float32Array, site: { layer: number; first: number; count: number }): boolean;
}

/** What edits every batch. Equal keys mean equal edits. */
export interface Editor extends ActivationHook {
  key: string;
}

const DOWN_PROJECTION = /^blk\.(\d+)\.ffn_down\.weight$/;
const NAMED_NODE = /^(l_out|ffn_moe_topk)-(\d+)$/;
const MIN_CELLS = 512;
/** llama.cpp holds a batch's logits whole. */
const LOGIT_BYTES = 128 << 20;
/** Parameters times tokens in a batch, between two chances to cancel. */
const WORK_PER_YIELD = 5e11;
/** Threads spin at every node until all have come. On a busy machine that costs a smaller model far more than they save. */
const LEAST_THREADED_PARAMETERS = 1e7;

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
  private batch = { nodes: undefined as LayerNodes | undefined, hooks: [] as ActivationHook[], count: 0, layer: 0 };
  private editor: Editor | undefined;
  /** The nodes that feed a dense MLP's down projection, by name. The first batch finds them. */
  private readonly neurons = new Map<string, { layer: number; size: number }>();
  private hasRun = false;
  private failure: { error: unknown } | undefined;

  constructor(
    private readonly model: Pointer,
    readonly vocabSize: number,
    private readonly sizes: { parameters: number; contextLength: number },
  ) {
    const tokens = Math.min(256, LOGIT_BYTES / 4 / vocabSize, WORK_PER_YIELD / sizes.parameters);
    this.chunkSize = Math.max(32, 32 * Math.floor(tokens / 32));
  }

  /** How many neurons a layer's MLP has; undefined for a mixture of experts. */
  neuronCount(layer: number): number | undefined {
    return [...this.neurons.values()].find((own) => own.layer === layer)?.size;
  }

  /** What was cached under other edits is dropped. */
  useEditor(editor: Editor | undefined): void {
    if (editor?.key !== this.editor?.key) [this.held, this.checkpoint] = [[], undefined];
    this.editor = editor;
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

  /** Runs tokens after those that are held. `nodes` sees the graph as it is computed, and `reader` its activations, once edited. */
  decode(ids: readonly number[], nodes?: LayerNodes, withLogits = true, reader?: ActivationHook): void {
    const batch = {
      n_tokens: ids.length,
      token: Int32Array.from(ids),
      logits: new Int8Array(ids.length).fill(Number(withLogits)),
    };
    // llama.cpp's threads want the cores.
    threads().spinWait = false;
    this.batch = { nodes, hooks: [this.editor ?? [], reader ?? []].flat(), count: ids.length, layer: 0 };
    [this.failure, this.llama.firstError] = [undefined, undefined];
    const status = this.llama.c.llama_decode(this.handle!, batch);
    this.hasRun = true;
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
    const count = this.sizes.parameters < LEAST_THREADED_PARAMETERS ? 1 : threads().count;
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
    const pool = this.llama.threadPool(threads().count);
    c.llama_attach_threadpool(this.handle, pool, pool);
    this.capacity = cells;
  }

  private free(): void {
    if (this.handle) this.llama.c.llama_free(this.handle);
    [this.handle, this.capacity, this.held] = [undefined, 0, []];
  }

  /** An error must not cross llama.cpp's frames, so it is kept until the batch is done. */
  private onNode(pointer: Pointer, ask: boolean): boolean {
    const { batch, llama } = this;
    const { nodes, hooks } = batch;
    if ((!nodes && hooks.length === 0) || this.failure) return !ask;
    const name = llama.c.ggml_get_name(pointer);
    const named = NAMED_NODE.exec(name);
    const isMlp = this.neurons.has(name) && hooks.some(({ points }) => points.has('mlp_post'));
    if (ask && !this.hasRun) this.findNeurons(pointer);
    if (ask) return named !== null || isMlp || llama.c.ggml_op_desc(pointer) === 'FLASH_ATTN_EXT';
    try {
      const node = llama.tensor(pointer);
      if (isMlp) {
        this.fire('mlp_post', node);
      } else if (!named) {
        nodes?.attention?.(node);
        this.fire('z', node);
      } else if (named[1] === 'l_out') {
        this.fire('resid_post', node);
        nodes?.output(Number(named[2]), node);
        batch.layer++;
      } else {
        nodes?.experts?.(Number(named[2]), node);
      }
    } catch (error) {
      this.failure = { error };
    }
    return true;
  }

  private fire(point: HookPoint, node: GgmlTensor): void {
    const { hooks, layer, count } = this.batch;
    const due = hooks.filter(({ points }) => points.has(point));
    // Where no logits are wanted, the last layer's MLP runs on no rows.
    if (due.length === 0 || node.ne[point === 'z' ? 2 : 1] !== count) return;
    const activation = readPacked(node);
    const changes = due.map((hook) => hook.fire(point, activation, { layer, first: this.held.length, count }));
    if (changes.includes(true)) writePacked(node, activation);
  }

  private findNeurons(pointer: Pointer): void {
    const { llama } = this;
    if (llama.c.ggml_op_desc(pointer) !== 'MUL_MAT') return;
    const [weights, input] = llama.tensor(pointer).src;
    const [layer, name] = [DOWN_PROJECTION.exec(llama.c.ggml_get_name(weights!))?.[1], llama.c.ggml_get_name(input!)];
    // A node without a name of its own is numbered by its place in the graph, which may differ by batch.
    if (layer !== undefined && name.endsWith(`-${layer}`))
      this.neurons.set(name, { layer: Number(layer), size: llama.tensor(input!).ne[0]! });
  }
}
