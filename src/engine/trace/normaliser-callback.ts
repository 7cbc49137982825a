// Lets the attention kernel use any mechanism's rule: it hands each row of scores out to JavaScript.

import type { LayerMechanism } from '../../protocol/mechanisms';
import type { RuleCallback } from '../backend/wasm/kernels';
import { mechanismOf, parametersOf } from '../transformer/attention/mechanisms';

let spare = new Float64Array(0);

export function ruleCallback(layer: { mechanism?: LayerMechanism }, memory: ArrayBufferLike): RuleCallback {
  const { normaliser } = mechanismOf(layer);
  const floats = new Float32Array(memory);
  return (head, address, secondAddress, count, measures) => {
    if (spare.length < 3 * count) spare = new Float64Array(6 * count);
    const [start, second] = [address >>> 2, secondAddress >>> 2];
    const [weights, scores] = [
      spare.subarray(0, count),
      spare.subarray(count, (normaliser.differential ? 3 : 2) * count),
    ];
    for (let key = 0; key < count; key++) scores[key] = floats[start + key]!;
    for (let key = 0; normaliser.differential && key < count; key++) scores[count + key] = floats[second + key]!;
    normaliser.forward(scores, weights, parametersOf(layer, head));
    floats.set(weights, start);
    if (measures) floats.set(measureRow(weights), measures >>> 2);
  };
}

/** The entropy is that of the magnitudes, scaled to sum to 1. An empty row has none, and gets 0. */
function measureRow(weights: Float64Array): [entropy: number, mass: number, magnitude: number] {
  let [mass, magnitude, weighted] = [0, 0, 0];
  for (let key = 0; key < weights.length; key++) {
    const size = Math.abs(weights[key]!);
    mass += weights[key]!;
    magnitude += size;
    if (size > 0) weighted += size * Math.log(size);
  }
  return [magnitude > 0 ? Math.max(0, Math.log(magnitude) - weighted / magnitude) : 0, mass, magnitude];
}
