// Checks edits against a model, and compiles them to hooks.

import { BLOCK_HOOK_POINTS, editSchema, type Edit, type HookPoint } from '../../protocol/edits';
import { InputError } from '../../protocol/errors';
import { plural } from '../../protocol/format';
import { requireWhole } from '../core/numbers';
import { LlamaNetwork } from '../llama/network';
import type { Network } from '../transformer/network';
import type { AnyNetwork } from './choose-model';
import type { EditHook } from './hooks';

/** An activation's row is `heads` slices of `size` features; one slice, where it has no heads. */
interface Layout {
  heads?: number;
  size: number;
}

/** Undefined where this model has no such activation. */
function layoutAt({ config, blocks, positions }: Network, point: HookPoint, layer: number): Layout | undefined {
  const { dModel, dMlp, heads, kvHeads, headDim, multiscreen } = config;
  const { attention, mlp } = blocks[layer]!;
  const attends = attention ?? multiscreen;
  const keyDim = multiscreen?.keyDim ?? headDim;
  const layouts: Partial<Record<HookPoint, Layout | undefined>> = {
    pos_embed: positions && { size: dModel },
    q: attention && { heads, size: headDim },
    k: attention && { heads: kvHeads, size: headDim },
    rot_q: attends && { heads, size: keyDim },
    rot_k: attends && { heads: kvHeads, size: keyDim },
    v: attends && { heads: kvHeads, size: headDim },
    z: { heads, size: headDim },
    mlp_pre_linear: mlp?.gate && { size: dMlp },
    mlp_pre: mlp && { size: dMlp },
    mlp_post: mlp && { size: dMlp },
    mlp_out: mlp && { size: dModel },
  };
  return point in layouts ? layouts[point] : { size: dModel };
}

export function layerCountOf(network: AnyNetwork): number {
  return network instanceof LlamaNetwork ? network.shape.layers.length : network.blocks.length;
}

/** Throws if the model has no such activation. `subject` opens the message. */
export function requireLayout(
  network: AnyNetwork,
  { point, layer }: Pick<Edit, 'point' | 'layer'>,
  subject: string,
): Layout {
  const isInBlock = BLOCK_HOOK_POINTS.some((name) => name === point);
  if (isInBlock !== (layer !== undefined))
    throw new InputError(`${subject} at ${point} ${isInBlock ? 'needs a' : 'takes no'} layer.`);
  const index = requireWhole(`${subject}'s layer`, layer ?? 0, 0, layerCountOf(network) - 1);
  const isLlama = network instanceof LlamaNetwork;
  const layout = isLlama ? network.layoutAt(point, index) : layoutAt(network, point, index);
  if (layout) return layout;
  const place = `${point}${isInBlock ? ` in layer ${layer}` : ''}`;
  throw new InputError(`${isLlama ? 'On llama.cpp, this' : 'This'} model has no ${place}.`);
}

/** The features of each row that an edit changes. Throws if it does not fit the model. */
export function featuresOf(network: AnyNetwork, { point, layer, head, channel, op, values }: Edit): number[] {
  const layout = requireLayout(network, { point, layer }, 'An edit');
  if (head !== undefined && !layout.heads) throw new InputError(`An edit at ${point} takes no head.`);
  const { heads = 1, size } = layout;
  const start = head === undefined ? 0 : size * requireWhole("An edit's head", head, 0, heads - 1);
  const count = head === undefined ? heads * size : size;
  const features =
    channel === undefined
      ? Array.from({ length: count }, (_, feature) => start + feature)
      : [start + requireWhole("An edit's channel", channel, 0, count - 1)];
  const [needed, given] = [op === 'zero' ? 0 : features.length, values?.length ?? 0];
  if (given !== needed) throw new InputError(`"${op}" at ${point} needs ${plural(needed, 'value')}, not ${given}.`);
  return features;
}

/** A run's edits as they are stored, from whatever a caller sent. */
export function parseEdits(given: unknown): Edit[] {
  const { data, error } = editSchema.strict().array().safeParse(given);
  if (data) return data;
  const { path, message } = error.issues[0]!;
  throw new InputError(`${['edits', ...path.map(String)].join('.')} is not valid. ${message}.`);
}

export function compileEdits(network: AnyNetwork, edits = network.edits ?? []): EditHook[] {
  return edits.map((edit) => {
    const features = featuresOf(network, edit);
    const { point, layer, op, values } = edit;
    const positions = edit.positions && new Set(edit.positions);
    return {
      point,
      layer,
      edit(activation, { first, count }) {
        for (let row = 0; row < count; row++) {
          if (positions && !positions.has(first + row)) continue;
          const start = (row * activation.length) / count;
          features.forEach((feature, at) => {
            activation[start + feature] = (op === 'add' ? activation[start + feature]! : 0) + (values?.[at] ?? 0);
          });
        }
      },
    };
  });
}
