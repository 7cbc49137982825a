// Lets the attention kernel use any mechanism's normaliser: it hands each query's scores out to JavaScript.

import type { Scoring } from '../backend/wasm/attention-buffer';
import type { NormaliserCallback } from '../backend/wasm/kernels';
import { mechanismOf, parametersOf } from '../transformer/attention/mechanisms';
import type { LayerShape } from './shape';

let scratch = new Float64Array(0);

export function scoringOf(shape: LayerShape): Scoring {
  if (!shape.mechanism) return shape;
  const { normaliser } = mechanismOf(shape);
  const differential = normaliser.differential ?? false;
  const callback: NormaliserCallback = (memory, head, address, secondAddress, count, statistics) => {
    if (scratch.length < 3 * count) scratch = new Float64Array(6 * count);
    const [start, second] = [address >>> 2, secondAddress >>> 2];
    const [pattern, scores] = [scratch.subarray(0, count), scratch.subarray(count, (differential ? 3 : 2) * count)];
    for (let key = 0; key < count; key++) scores[key] = memory[start + key]!;
    for (let key = 0; differential && key < count; key++) scores[count + key] = memory[second + key]!;
    normaliser.forward(scores, pattern, parametersOf(shape, head));
    memory.set(pattern, start);
    if (statistics) memory.set(rowStatistics(pattern), statistics >>> 2);
  };
  return { ...shape, normaliser: { callback, differential } };
}

/** The entropy is that of the magnitudes, scaled to sum to 1. An empty row has none, and gets 0. */
function rowStatistics(pattern: Float64Array): [entropy: number, mass: number, magnitude: number] {
  let [mass, magnitude, weighted] = [0, 0, 0];
  for (let key = 0; key < pattern.length; key++) {
    const size = Math.abs(pattern[key]!);
    mass += pattern[key]!;
    magnitude += size;
    if (size > 0) weighted += size * Math.log(size);
  }
  return [magnitude > 0 ? Math.max(0, Math.log(magnitude) - weighted / magnitude) : 0, mass, magnitude];
}
