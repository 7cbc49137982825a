// How near a lens comes to the model's final distribution, over the whole vocabulary.

import * as tf from '@tensorflow/tfjs-core';
import { selectOps } from '../../backend/select';
import { viewOf, wrapAsTensor } from '../../backend/tfjs/runtime';
import { chunks, mean, range } from '../../core/numbers';
import type { Task } from '../../core/task';
import { logitRows } from '../../inference/logits';
import { translate, type Translator } from '../../interpret/tuned-lens';
import { calibrationErrorByItem } from '../../learning/paired';
import { PredictionReader } from '../../trace/prediction';
import { unembed } from '../../transformer/decoder';
import type { Network } from '../../transformer/network';
import { statesAt, type LensRow } from './rows';

/** Each has a value for each row. */
export type LensFigures = Record<'KL' | 'Top-1 agreement' | 'Calibration error', number[]>;

/** [lens][layer]. A lens has a translator for each of `layers`; none stands for the logit lens. */
export async function evaluateLenses(
  network: Network,
  rows: readonly LensRow[],
  layers: readonly number[],
  lenses: readonly (readonly Translator[] | undefined)[],
  task: Task,
): Promise<LensFigures[][]> {
  const { dModel, layerCount } = network.config;
  const found = lenses.map(() =>
    layers.map(() => ({ kl: [] as number[], agrees: [] as number[], confidence: [] as number[] })),
  );
  const parts = chunks(rows, 2 * logitRows(network));
  for (const [index, part] of parts.entries()) {
    const logitsOf = (layer: number, translator?: Translator): [tf.Tensor2D, PredictionReader] => {
      const states = wrapAsTensor(statesAt(part, layer, dModel), part.length);
      const logits = unembed(network, selectOps(part.length), translator ? translate(states, translator) : states);
      const reader = new PredictionReader(part.map(() => -1));
      reader.read(viewOf(logits), 0);
      return [logits, reader];
    };
    let entropies: number[] = [];
    const teacher = tf.tidy(() => {
      const [logits, reader] = logitsOf(layerCount - 1);
      entropies = reader.finish().map(({ entropy }) => entropy);
      return tf.softmax(logits);
    });
    try {
      for (const [lens, at] of range(lenses.length).flatMap((own) => layers.map((_, place) => [own, place] as const))) {
        await task.advance('Measuring the lens', index, parts.length);
        tf.tidy(() => {
          const [logits, reader] = logitsOf(layers[at]!, lenses[lens]?.[at]);
          const logZ = Float32Array.from(part, (_, row) => reader.logSumExp(row));
          const crossEntropies = tf.sum(tf.mul(teacher, tf.sub(wrapAsTensor(logZ, part.length), logits)), 1).dataSync();
          const { kl, agrees, confidence } = found[lens]![at]!;
          reader.finish().forEach(({ top: [best] }, row) => {
            kl.push(crossEntropies[row]! - entropies[row]!);
            agrees.push(Number(best!.id === part[row]!.top[0]));
            confidence.push(Math.exp(best!.logprob));
          });
        });
      }
    } finally {
      teacher.dispose();
    }
  }
  return found.map((byLayer) =>
    byLayer.map(({ kl, agrees, confidence }) => ({
      KL: kl,
      'Top-1 agreement': agrees,
      'Calibration error': calibrationErrorByItem(confidence, agrees),
    })),
  );
}

export function meanOverLayers(byLayer: readonly LensFigures[]): LensFigures {
  const labels = Object.keys(byLayer[0]!) as (keyof LensFigures)[];
  return Object.fromEntries(
    labels.map((label) => [label, byLayer[0]![label].map((_, row) => mean(byLayer.map((own) => own[label][row]!)))]),
  ) as LensFigures;
}
