// Hooks: the only way to read or edit an activation. They are an argument of one call, and fire in prefill and generation alike.

import type { HookPoint } from '../../protocol/edits';
import { copyToTensor, viewOf } from '../backend/tfjs/runtime';
import type { TraceWriter } from '../trace/trace-writer';
import type { HookFunction } from '../transformer/decoder';

/** Where an activation lies: `count` positions of one sequence, from `first` on. Outside a block the layer is 0. */
export interface HookSite {
  layer: number;
  first: number;
  count: number;
}

interface HookTarget {
  point: HookPoint;
  /** Absent for every layer. */
  layer?: number;
}

export interface ReadHook extends HookTarget {
  /** The first position that it must see. A cached prefix is reused only up to here. */
  from?: number;
  /** `activation` is [count x features], and is neither to be changed nor kept. */
  read(activation: Float32Array, site: HookSite): void;
}

/** Only `edits.ts` makes these, from data, so that no edit can escape a cache key. */
export interface EditHook extends HookTarget {
  /** Changes `activation` [count x features] in place. */
  edit(activation: Float32Array, site: HookSite): void;
}

export type Hook = ReadHook | EditHook;

/** One sequence's part of a batch, and its hooks in the order in which they fire. */
export interface Segment {
  first: number;
  count: number;
  hooks: readonly Hook[];
}

/** Splits a batch's [T x features] into each segment's rows. */
export function splitRows(values: Float32Array, segments: readonly Pick<Segment, 'count'>[]): Float32Array[] {
  const features = values.length / segments.reduce((total, { count }) => total + count, 0);
  let end = 0;
  return segments.map(({ count }) => values.subarray(end, (end += count * features)));
}

/** The forward pass's hook function for a batch of these segments. A point without hooks costs one look-up. */
export function hookFunction(segments: readonly Segment[]): HookFunction {
  const points = new Set(segments.flatMap(({ hooks }) => hooks.map(({ point }) => point)));
  return (point, layer = 0, activation) => {
    if (!points.has(point)) return activation;
    const due = segments.map(({ hooks }) =>
      hooks.filter((hook) => hook.point === point && (hook.layer ?? layer) === layer),
    );
    const isEdited = due.some((hooks) => hooks.some((hook) => 'edit' in hook));
    const values = isEdited ? viewOf(activation).slice() : viewOf(activation);
    splitRows(values, segments).forEach((rows, at) => {
      const site = { layer, first: segments[at]!.first, count: segments[at]!.count };
      for (const hook of due[at]!) {
        if ('edit' in hook) hook.edit(rows, site);
        else hook.read(rows, site);
      }
    });
    return isEdited ? copyToTensor(values, activation.shape[0]) : activation;
  };
}

/** Records the residual stream into a trace. */
export function recorder(trace: TraceWriter): ReadHook {
  return { point: 'resid_post', read: (residual, { layer, first }) => trace.writeResidual(layer, first, residual) };
}

/** Copies an activation into `into` [position - `from`][features], as far as that has room. */
export function collect(target: HookTarget, into: Float32Array, from = 0): ReadHook {
  return {
    ...target,
    from,
    read(activation, { first, count }) {
      const offset = ((first - from) * activation.length) / count;
      if (offset < into.length)
        into.set(activation.subarray(Math.max(0, -offset), into.length - offset), Math.max(0, offset));
    },
  };
}
