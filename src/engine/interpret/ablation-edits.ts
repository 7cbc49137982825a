// From the parts to ablate, and a way to ablate them, to edits.

import type { Site } from '../../protocol/causal';
import type { Edit } from '../../protocol/edits';
import { InputError } from '../../protocol/errors';
import { range, requireWhole } from '../core/numbers';
import type { AnyNetwork } from '../inference/choose-model';
import { featuresOf, layerCountOf } from '../inference/edits';
import { LlamaNetwork } from '../llama/network';

/** An edit without its operation. */
export type Target = Omit<Edit, 'op' | 'values'>;

/** A target's activation in one text, as [position][feature of the target]. */
export type Values = number[][];

export function targetsOf(network: AnyNetwork, site: Site, length: number): Target[] {
  const layers = layerCountOf(network);
  const layer = requireWhole('The layer', site.layer ?? 0, 0, layers - 1);
  // llama.cpp's graph has a sublayer's output only before its projection. So zeroing leaves the projection's bias, and where
  // a norm follows the sublayer, as in Gemma, the mean is taken before that norm.
  const isLlama = network instanceof LlamaNetwork;
  const attention: Target = { point: isLlama ? 'z' : 'attn_out', layer };
  const mlp: Target = { point: isLlama ? 'mlp_post' : 'mlp_out', layer };
  switch (site.kind) {
    case 'head':
      return [{ point: 'z', layer, head: site.head }];
    case 'neuron':
      return [{ point: 'mlp_post', layer, channel: site.neuron }];
    case 'mlp':
      return [mlp];
    case 'layer':
      return isLlama || network.blocks[layer]!.mlp ? [attention, mlp] : [attention];
    case 'activation':
      return [
        {
          point: 'resid_post',
          layer,
          channel: site.channel,
          positions: [requireWhole('The token', site.token, 0, length - 1)],
        },
      ];
    case 'sink': {
      if (isLlama) throw new InputError("Removing a sink changes keys, which needs Headlight's own decoder.");
      const { heads, kvHeads } = network.config;
      const head = site.head && Math.floor(requireWhole('The head', site.head, 0, heads - 1) / (heads / kvHeads));
      return (site.layer === undefined ? range(layers) : [layer]).map((own) => ({
        point: 'rot_k',
        layer: own,
        head,
        positions: [0],
      }));
    }
  }
}

export function valuesOf(network: AnyNetwork, target: Target, activation: Float32Array, length: number): Values {
  const [features, width] = [featuresOf(network, { ...target, op: 'zero' }), activation.length / length];
  return range(length).map((position) => features.map((feature) => activation[position * width + feature]!));
}

function meanOf(rows: readonly number[][]): number[] {
  return rows[0]!.map((_, feature) => rows.reduce((total, row) => total + row[feature]!, 0) / rows.length);
}

function replacing(target: Target, position: number, values: number[]): Edit[] {
  return target.positions?.includes(position) === false
    ? []
    : [{ ...target, positions: [position], op: 'replace', values }];
}

/** The other run's values, position by position. */
export function resampleEdits(target: Target, other: Values): Edit[] {
  return other.flatMap((values, position) => replacing(target, position, values));
}

/**
 * The mean over the references, position by position if they have `promptLength` tokens each. Elsewhere it is pooled over
 * positions, without position 0: that one is a sink, whose values dwarf the rest. It stays as it is, unless it is the target.
 */
export function meanEdits(target: Target, own: Values, references: readonly Values[], promptLength: number): Edit[] {
  const isPool = (position: number): boolean => position > 0 && !target.positions?.includes(position);
  const pool = (references.length > 0 ? references : [own]).flatMap((text) =>
    text.filter((_, position) => isPool(position)),
  );
  if (pool.length === 0)
    throw new InputError('The text is too short to take a mean over. Give reference prompts, or a longer text.');
  const pooled: Edit = { ...target, op: 'replace', values: meanOf(pool) };
  if (target.positions) return [pooled];
  const isAligned = references.length > 0 && references.every(({ length }) => length === promptLength);
  const aligned = range(isAligned ? promptLength : 0).map((position) =>
    meanOf(references.map((text) => text[position]!)),
  );
  return [pooled, ...resampleEdits(target, isAligned ? aligned : own.slice(0, 1))];
}
