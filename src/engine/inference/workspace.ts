import { statSync } from 'node:fs';
import { InputError, NEEDS_MODEL } from '../../protocol/errors';
import type { Head, RunSource, Variant } from '../../protocol/messages';
import { requireWhole } from '../core/numbers';
import type { Task } from '../core/task';
import { checkpointStamp } from '../model/checkpoint';
import { Encoder } from '../model/encoder';
import { Model } from '../model/model';
import { Trace, traceShape } from '../trace/trace';
import { readTraceFile, type StoredTrace } from '../trace/trace-file';
import type { Network } from '../transformer/network';
import { prefill } from './forward';
import { checkRun } from './limits';

/** Room for an edited prompt to grow without moving its trace. Pages that stay empty cost nothing. */
const SPARE_TOKENS = 128;

export interface Prepared {
  network: Network;
  trace: Trace;
  reusedTokens: number;
}

function fileStamp(path: string): string {
  const stats = statSync(path, { throwIfNoEntry: false });
  return `${path}|${stats?.size}|${stats?.mtimeMs}`;
}

function stampOf({ swap, adapter }: Variant): string {
  return JSON.stringify([swap?.name, swap?.layers, adapter && fileStamp(adapter)]);
}

/** What the engine keeps between requests: one model, its latest trace, one trace file, and their helpers. */
export class Workspace {
  private current: { stamp: string; model: Model } | undefined;
  private trace: Trace | undefined;
  /** What the trace was run with. */
  private variant = '';
  private file: { stamp: string; stored: StoredTrace } | undefined;
  private other: Workspace | undefined;
  private readonly encoders = new Map<string, Encoder>();

  /** Where a second model runs, such as a judge or the other side of a comparison. */
  second(): Workspace {
    return (this.other ??= new Workspace());
  }

  encoder(folder: string): Encoder {
    const stamp = checkpointStamp(folder);
    if (!this.encoders.has(stamp)) this.encoders.set(stamp, new Encoder(folder));
    return this.encoders.get(stamp)!;
  }

  model(path: string): Model {
    const stamp = checkpointStamp(path);
    if (this.current?.stamp !== stamp) {
      const model = new Model(path);
      this.dropModel();
      this.current = { stamp, model };
    }
    return this.current.model;
  }

  /**
   * Brings the trace to the first `end` of `ids`, with room for `newTokens` after all of them, then lets `use` go on.
   * Whatever the trace before has in common with them is not computed again.
   */
  async run<T>(
    model: Model,
    ids: readonly number[],
    end: number,
    newTokens: number,
    task: Task,
    use: (prepared: Prepared) => T | Promise<T>,
    variant: Variant = {},
  ): Promise<T> {
    const tokens = ids.length + newTokens;
    checkRun(model, ids.length, newTokens);
    const network = await model.variant(variant, task);
    const shape = traceShape(network.config);
    if (stampOf(variant) !== this.variant) this.dropTrace();
    this.variant = stampOf(variant);
    const shared = this.trace?.ids.findIndex((id, position) => id !== ids[position]) ?? 0;
    // The last shared token is read again: its prediction scores a token that may have changed.
    const reusedTokens = Math.max(0, Math.min(end, (shared < 0 ? this.trace!.length : shared) - 1));
    try {
      if (reusedTokens === 0) this.dropTrace();
      let trace = (this.trace ??= new Trace(shape, tokens + SPARE_TOKENS));
      await trace.truncate(reusedTokens, task);
      if (trace.layers[0]!.capacity < tokens) {
        trace = trace.copy(tokens + SPARE_TOKENS);
        this.dropTrace();
        this.trace = trace;
      }
      await prefill(network, trace, ids, end, task);
      return await use({ network, trace, reusedTokens });
    } catch (error) {
      // A pass that stops halfway has updated some layers and not others.
      this.dropTrace();
      throw error;
    }
  }

  async traceFile(path: string, task: Task): Promise<StoredTrace> {
    const stamp = fileStamp(path);
    if (this.file?.stamp !== stamp) {
      this.dropFile();
      this.file = { stamp, stored: await readTraceFile(path, task) };
    }
    return this.file.stored;
  }

  /** The trace of an earlier run, computed again if it is no longer here. It must have the given heads. */
  async recall(source: RunSource, task: Task, heads: readonly Head[] = []): Promise<Trace> {
    const trace = await this.traceOf(source, task);
    for (const { layer, head } of heads) {
      requireWhole('The layer', layer, 0, trace.layers.length - 1);
      requireWhole('The head', head, 0, trace.heads - 1);
    }
    return trace;
  }

  private async traceOf(source: RunSource, task: Task): Promise<Trace> {
    if (source.kind === 'trace') return (await this.traceFile(source.path, task)).trace;
    const { ids } = source;
    const model = this.model(source.model);
    if (this.variant === stampOf(source) && this.trace?.ids.join() === ids.join()) return this.trace;
    return this.run(model, ids, ids.length, 0, task, ({ trace }) => trace, source);
  }

  dispose(): void {
    this.dropModel();
    this.other?.dispose();
    for (const encoder of this.encoders.values()) encoder.dispose();
    this.encoders.clear();
  }

  private dropModel(): void {
    this.dropTrace();
    this.dropFile();
    this.current?.model.dispose();
    this.current = undefined;
  }

  /** Makes the next run start from nothing, so that its rounding cannot depend on the runs before. */
  dropTrace(): void {
    this.trace?.dispose();
    this.trace = undefined;
  }

  private dropFile(): void {
    this.file?.stored.trace.dispose();
    this.file = undefined;
  }
}

export function modelSource(source: RunSource): Extract<RunSource, { kind: 'model' }> {
  if (source.kind === 'trace') throw new InputError(NEEDS_MODEL);
  return source;
}
