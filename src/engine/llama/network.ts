// A model loaded in llama.cpp, as a writer of Traces.

import type { Edit, HookPoint } from '../../protocol/edits';
import { InputError } from '../../protocol/errors';
import type { ModelInfo } from '../../protocol/report';
import { range } from '../core/numbers';
import type { Task } from '../core/task';
import type { LayerShape, TraceShape } from '../trace/shape';
import type { TraceWriter } from '../trace/trace-writer';
import { AttentionNode, UntraceableError } from './attention';
import { LlamaContext, type ActivationHook, type LayerNodes } from './context';
import { library, type Pointer } from './library';
import { readRows } from './tensors';

const PROBE_TOKENS = 24;

type Header = Pick<ModelInfo, 'name' | 'parameters' | 'contextLength'>;

export class LlamaNetwork {
  readonly context: LlamaContext;
  readonly shape: { dModel: number; layers: (LayerShape | null)[] } = { dModel: 0, layers: [] } satisfies TraceShape;
  readonly edits?: readonly Edit[];
  private readonly model: Pointer;
  /** [layer] The size of a head's output, which need not be that of its query. */
  private readonly valueSizes: number[] = [];
  /** The model's sliding window, or 0. */
  private readonly window: number;

  private constructor(
    path: string,
    private readonly header: Header,
  ) {
    const llama = library();
    const { c } = llama;
    // A mapped file would stay in memory beside the weights that are repacked from it.
    const params = { ...c.llama_model_default_params(), load_mode: 0 };
    this.model = llama.require(`load ${header.name}`, () => c.llama_model_load_from_file(path, params));
    this.window = c.llama_model_n_swa(this.model);
    this.context = new LlamaContext(this.model, c.llama_vocab_n_tokens(c.llama_model_get_vocab(this.model)), header);
  }

  static async load(path: string, header: Header, task: Task): Promise<LlamaNetwork> {
    await task.advance('Loading the model in llama.cpp', 0, 0);
    const network = new LlamaNetwork(path, header);
    try {
      await network.probe(task);
      return network;
    } catch (error) {
      network.dispose();
      throw network.explained(error);
    }
  }

  /** The same model and context with edits. It is not to be disposed of. */
  edited(edits: readonly Edit[]): LlamaNetwork {
    return Object.assign(Object.create(this) as LlamaNetwork, { edits });
  }

  /** A row of an activation is `heads` slices of `size` features. Undefined where the graph has no such node. */
  layoutAt(point: HookPoint, layer: number): { heads?: number; size: number } | undefined {
    const [attention, neurons] = [this.shape.layers[layer], this.context.neuronCount(layer)];
    if (point === 'z') return attention ? { heads: attention.heads, size: this.valueSizes[layer]! } : undefined;
    if (point === 'mlp_post') return neurons ? { size: neurons } : undefined;
    return point === 'resid_post' ? { size: this.shape.dModel } : undefined;
  }

  /** Runs tokens that start at position `first`, which is where the context stands. Their logits are then the context's. */
  run(ids: readonly number[], first: number, trace: TraceWriter | undefined, reader?: ActivationHook): void {
    if (!trace) return this.context.decode(ids, undefined, true, reader);
    let attention: { q: Float32Array; k: Float32Array; visible: number } | undefined;
    const nodes: LayerNodes = {
      attention: (tensor) => {
        // Its memory may be reused before the block's output comes.
        const node = new AttentionNode(tensor, first);
        attention = { q: node.queries(), k: node.keys(), visible: node.visibleKeys() };
      },
      experts: (layer, node) => trace.writeExperts(layer, first, readRows(node), node.ne[0]!),
      output: (layer, node) => {
        if (node.ne[1] !== ids.length) throw new UntraceableError('splits its batches');
        if (attention) {
          this.checkWindow(layer, attention.visible, first + ids.length);
          trace.writeAttention(layer, first, attention.q, attention.k);
        }
        trace.writeResidual(layer, first, readRows(node));
        attention = undefined;
      },
    };
    trace.appendTokens(ids);
    try {
      this.context.decode(ids, nodes, true, reader);
    } catch (error) {
      throw this.explained(error);
    }
  }

  dispose(): void {
    this.context.dispose();
    library().c.llama_model_free(this.model);
  }

  /** Learns each layer's shape from the graph of a few tokens, and checks that we recompute its attention rightly. */
  private async probe(task: Task): Promise<void> {
    const { context, shape } = this;
    if (library().c.llama_model_has_encoder(this.model)) throw new UntraceableError('has an encoder');
    const ids = range(PROBE_TOKENS).map((at) => Math.floor(context.vocabSize * (0.01 + (at % 17) / 20)));
    const masks = new Map<LayerShape, Pointer>();
    let pending: LayerShape | null = null;
    await context.seek(ids, 0, ids.length, task);
    context.decode(ids, {
      attention: (tensor) => {
        if (pending) throw new UntraceableError('has several attentions in a layer, or does not name its layers');
        const node = new AttentionNode(tensor, 0);
        const visible = node.visibleKeys();
        pending = { ...node.shape(), window: visible < ids.length ? visible : null };
        node.verify(pending);
        masks.set(pending, node.mask);
        this.valueSizes[shape.layers.length] = tensor.ne[0]!;
      },
      output: (layer, { ne }) => {
        if (layer !== shape.layers.length || ne[1] !== ids.length || ne[2] !== 1)
          throw new UntraceableError('has a residual stream that Headlight cannot read');
        shape.dModel = ne[0]!;
        shape.layers.push(pending);
        pending = null;
      },
    });
    if (pending) throw new UntraceableError('does not name its layers');
    if (masks.size === 0) throw new UntraceableError('has no attention that Headlight can read');
    // A window longer than the probe shows only in which mask a layer takes. The full layers' mask is allocated first.
    const [, windowed] = [...new Set(masks.values())].sort((a, b) => (a < b ? -1 : 1));
    for (const [layer, mask] of masks) if (mask === windowed && this.window >= ids.length) layer.window = this.window;
  }

  /** Every batch's mask is held against the layer's window. Until a text outgrows a window, nothing has depended on it. */
  private checkWindow(index: number, visible: number, length: number): void {
    const layer = this.shape.layers[index]!;
    if (layer.window === null && visible === this.window && visible < length) layer.window = visible;
    if (visible !== Math.min(length, layer.window ?? length))
      throw new UntraceableError(`has attention in layer ${index} that is neither causal nor a sliding window`);
  }

  private explained(error: unknown): unknown {
    if (!(error instanceof UntraceableError)) return error;
    return new InputError(`llama.cpp runs ${this.header.name}, but Headlight cannot trace it: it ${error.message}.`);
  }
}
