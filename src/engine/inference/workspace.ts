import { statSync } from 'node:fs';
import { InputError, UnsupportedError } from '../../protocol/errors';
import { variantOf, type Head, type ModelSource, type RunSource, type Variant } from '../../protocol/messages';
import { requireWhole } from '../core/numbers';
import type { Task } from '../core/task';
import { LlamaModel } from '../llama/model';
import { checkpointStamp } from '../model/checkpoint';
import { Encoder } from '../model/encoder';
import type { Model } from '../model/model';
import type { Trace } from '../trace/trace';
import { readTraceFile, type StoredTrace } from '../trace/trace-file';
import { openModel, suitsLlama, type AnyModel, type AnyNetwork, type Runtime } from './choose-model';
import type { ReadHook } from './hooks';
import { checkRun } from './limits';
import { prefill } from './prefill';
import { TracedSequence } from './sequence';

/** Room for an edited prompt to grow without moving its KV cache. Pages that stay empty cost nothing. */
const SPARE_TOKENS = 128;

export interface PrefillOptions {
  variant?: Variant;
  /** How many tokens `generate` may add. */
  newTokens?: number;
  hooks?: readonly ReadHook[];
}

/** It lasts until the workspace runs something else. */
export interface Prefilled {
  network: AnyNetwork;
  sequence: TracedSequence;
  trace: Trace;
  reusedTokens: number;
}

/** Changes whenever the file does. */
export function fileKey(path: string): string {
  const stats = statSync(path, { throwIfNoEntry: false });
  return `${path}|${stats?.size}|${stats?.mtimeMs}`;
}

/** Every field of the variant is in the key, so no changed run can pass for a cached one. */
function cacheKey(given: Variant): string {
  const variant = variantOf(given);
  return JSON.stringify([variant, variant.adapter && fileKey(variant.adapter)]);
}

/** What the engine keeps between requests: one model, its latest sequence, one trace file, and their helpers. */
export class Workspace {
  private current: { key: string; model: AnyModel } | undefined;
  /** What `auto` came to for each model. */
  private readonly chosen = new Map<string, Runtime>();
  private latest: { key: string; sequence: TracedSequence } | undefined;
  private file: { key: string; stored: StoredTrace } | undefined;
  private other: Workspace | undefined;
  private readonly encoders = new Map<string, Encoder>();

  /** `runtime` says what runs a plain model. */
  constructor(readonly runtime: Runtime = 'own') {}

  /** Where a second model runs, such as a judge or the other side of a comparison. */
  second(): Workspace {
    return (this.other ??= new Workspace(this.runtime === 'own' ? 'own' : 'auto'));
  }

  encoder(folder: string): Encoder {
    const key = checkpointStamp(folder);
    if (!this.encoders.has(key)) this.encoders.set(key, new Encoder(folder));
    return this.encoders.get(key)!;
  }

  /** On our own decoder, for whatever needs more than a trace. */
  model(path: string): Model {
    try {
      return this.hold(path, 'own') as Model;
    } catch (error) {
      if (!(error instanceof UnsupportedError && this.current?.model instanceof LlamaModel)) throw error;
      throw new InputError(
        `This needs Headlight's own decoder, and the model runs only on llama.cpp. ${error.message}`,
      );
    }
  }

  /** On whichever runtime the engine was asked for, unless the variant needs our own decoder. */
  open(path: string, variant: Variant = {}): AnyModel {
    return suitsLlama(variant) ? this.hold(path, this.runtime) : this.model(path);
  }

  /** On the runtime that made an earlier run, so that its numbers come out the same. */
  modelOf({ model, backend }: ModelSource): AnyModel {
    return backend === 'llama' ? this.hold(model, 'llama') : this.model(model);
  }

  /** Runs `ids`, reusing the prefix that they share with the latest sequence. With `newTokens`, it is ready for `generate`. */
  prefill(model: AnyModel, ids: readonly number[], task: Task, options: PrefillOptions = {}): Promise<Prefilled> {
    // The first decode step needs the last token's whole logits, so it runs that token itself.
    return this.prefillTo(options.newTokens ? ids.length - 1 : ids.length, model, ids, task, options);
  }

  /** Teacher forcing: the log-probability of each token of `continuation` after `context`. */
  async logprobs(
    model: AnyModel,
    context: readonly number[],
    continuation: readonly number[],
    task: Task,
    options: Omit<PrefillOptions, 'newTokens'> = {},
  ): Promise<number[]> {
    const ids = [...context, ...continuation];
    const { trace } = await this.prefillTo(ids.length - 1, model, ids, task, options);
    return trace.predictions.slice(Math.max(0, context.length - 1)).map(({ logprob }) => logprob);
  }

  /** An earlier run's sequence, computed again if it is no longer here. */
  async restore(source: ModelSource, task: Task): Promise<Prefilled> {
    const model = this.modelOf(source);
    const sequence = this.cached(source);
    if (sequence?.trace.ids.join() !== source.ids.join())
      return this.prefill(model, source.ids, task, { variant: source });
    return {
      network: await model.variant(source, task),
      sequence,
      trace: sequence.trace,
      reusedTokens: source.ids.length,
    };
  }

  /** An earlier run's trace, whoever wrote it. It must have the given heads. */
  async recall(source: RunSource, task: Task, heads: readonly Head[] = []): Promise<Trace> {
    const { trace } = await (source.kind === 'trace' ? this.traceFile(source.path, task) : this.restore(source, task));
    for (const { layer, head } of heads) {
      const attention = trace.layers[requireWhole('The layer', layer, 0, trace.layers.length - 1)];
      if (!attention) throw new InputError(`Layer ${layer} has no attention.`);
      requireWhole('The head', head, 0, attention.shape.heads - 1);
    }
    return trace;
  }

  async traceFile(path: string, task: Task): Promise<StoredTrace> {
    const key = fileKey(path);
    if (this.file?.key !== key) {
      this.dropFile();
      this.file = { key, stored: await readTraceFile(path, task) };
    }
    return this.file.stored;
  }

  /** Makes the next run start from nothing, so that its rounding cannot depend on the runs before. */
  dropTrace(): void {
    this.latest?.sequence.dispose();
    this.latest = undefined;
  }

  dispose(): void {
    this.dropModel();
    this.other?.dispose();
    for (const encoder of this.encoders.values()) encoder.dispose();
    this.encoders.clear();
  }

  private hold(path: string, asked: Runtime): AnyModel {
    const key = checkpointStamp(path);
    const runtimeOf = (model: AnyModel): Runtime => (model instanceof LlamaModel ? 'llama' : 'own');
    const isHeld = (runtime: Runtime): boolean =>
      this.current?.key === key && runtimeOf(this.current.model) === runtime;
    const runtime = asked === 'auto' ? (this.chosen.get(key) ?? asked) : asked;
    if (isHeld(runtime)) return this.current!.model;
    const model = openModel(path, asked);
    if (asked === 'auto') this.chosen.set(key, runtimeOf(model));
    if (!isHeld(runtimeOf(model))) {
      this.dropModel();
      this.current = { key, model };
    }
    return this.current!.model;
  }

  private async prefillTo(
    end: number,
    model: AnyModel,
    ids: readonly number[],
    task: Task,
    { variant = {}, newTokens = 0, hooks = [] }: PrefillOptions,
  ): Promise<Prefilled> {
    checkRun(model, ids.length, newTokens);
    const network = await model.variant(variant, task);
    const cached = this.cached(variant);
    const differs = cached?.trace.ids.findIndex((id, position) => id !== ids[position]) ?? 0;
    const shared = differs < 0 ? cached!.trace.length : differs;
    // The last shared token is run again: its prediction scores a token that may have changed.
    const reusedTokens = Math.max(0, Math.min(end, shared - 1, ...hooks.map(({ from = 0 }) => from)));
    let sequence = reusedTokens > 0 ? cached : undefined;
    await sequence?.rewind(ids, reusedTokens, task);
    if (!sequence || sequence.trace.capacity < ids.length + newTokens) {
      const room = newTokens + SPARE_TOKENS;
      const moved = sequence?.copy(room);
      this.dropTrace();
      sequence = moved ?? TracedSequence.create(network, ids, ids.length + room);
      this.latest = { key: cacheKey(variant), sequence };
    }
    await prefill(network, sequence, task, { hooks, end });
    return { network, sequence, trace: sequence.trace, reusedTokens };
  }

  /** The latest sequence, if it was run with this variant and was not cut short by an error. */
  private cached(variant: Variant): TracedSequence | undefined {
    return this.latest?.key === cacheKey(variant) && this.latest.sequence.isConsistent
      ? this.latest.sequence
      : undefined;
  }

  private dropModel(): void {
    this.dropTrace();
    this.dropFile();
    this.current?.model.dispose();
    this.current = undefined;
  }

  private dropFile(): void {
    this.file?.stored.trace.dispose();
    this.file = undefined;
  }
}
