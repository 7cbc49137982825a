// How attention is coloured: by its square root, or nothing but the sink would be visible.

import { decodeWeight, signedRoot } from '../../protocol/maps';
import type { Ramp } from '../colours';
import type { Canvas } from '../context';
import type { Legend } from './figure';

export interface AttentionScale {
  ramp: Ramp;
  position: (weight: number) => number;
  legend(title: string): Legend;
}

export function attentionScale({ palette }: Canvas, signed = false): AttentionScale {
  const ramp = signed ? palette.signed : palette.amount;
  const position = (weight: number): number => (signed ? (1 + signedRoot(weight)) / 2 : signedRoot(weight));
  const ticks = (signed ? [-1, 0, 1] : [0, 0.25, 1]).map((weight): [number, string] => [
    position(weight),
    String(weight).replace('-', '−'),
  ]);
  return { ramp, position, legend: (title) => ({ title, ramp, ticks }) };
}

const decoded = new WeakMap<{ weights: string }, Float32Array>();

/** The weights of a head map, or of all thumbnails. */
export function weightsOf(coded: { weights: string }, signed = false): Float32Array {
  let weights = decoded.get(coded);
  if (!weights) {
    const [bytes, levels] = [
      atob(coded.weights),
      Float32Array.from({ length: 256 }, (_, byte) => decodeWeight(byte, signed)),
    ];
    weights = new Float32Array(bytes.length);
    for (let i = 0; i < bytes.length; i++) weights[i] = levels[bytes.charCodeAt(i)]!;
    decoded.set(coded, weights);
  }
  return weights;
}
