// The figures of a trained model. It is opened from its folder and run like any other, so they are what a user would see.

import type { LabMeasure } from '../../../protocol/lab';
import { largest, mean, range, rounded, sum } from '../../core/numbers';
import { seededRandom } from '../../core/random';
import type { Task } from '../../core/task';
import { kurtosis, measureActivations } from '../../diagnostics/activations';
import { headDiversity, measureHeads } from '../../diagnostics/heads';
import { measureSinks } from '../../diagnostics/sinks';
import { logprobsOf, withTrace } from '../../inference/forward';
import { Model } from '../../model/model';
import { quantised } from '../../model/quantise';
import { readPattern } from '../../trace/attention-patterns';
import type { Trace } from '../../trace/trace';
import type { Network } from '../../transformer/network';
import { drawTexts, type Material } from './dataset';

export type Measures = Partial<Record<LabMeasure, number>>;

export const LONGEST_MULTIPLE = 4;
const TEXTS = 128;
const DIAGNOSED_TEXTS = 32;
const PROBES = 100;
/** From "Softpick": a head is off for a token when its output is this small, and dead when it is off this often. */
const [OFF_MAGNITUDE, DEAD_SHARE] = [1e-6, 0.95];

export async function measureModel(folder: string, material: Material, length: number, task: Task): Promise<Measures> {
  const model = new Model(folder);
  try {
    const network = await model.load(task);
    const texts = drawTexts(material, 'validation', TEXTS, length);
    const loss = await meanLoss(network, texts, task);
    const long = drawTexts(material, 'validation', TEXTS / LONGEST_MULTIPLE, LONGEST_MULTIPLE * length);
    const measures: Measures = {
      loss,
      longLoss: await meanLoss(network, long, task),
      ...(await diagnose(network, texts.slice(0, DIAGNOSED_TEXTS), task)),
      ...(material.probe && (await recall(network, material, length, task))),
    };
    for (const bits of [4, 3] as const) {
      const copy = await quantised(network, bits, task);
      measures[`damage${bits}`] = (await meanLoss(copy, texts, task).finally(() => copy.dispose())) - loss;
    }
    return Object.fromEntries(Object.entries(measures).map(([name, value]) => [name, rounded(value, 5)]));
  } finally {
    model.dispose();
  }
}

async function meanLoss(network: Network, texts: readonly number[][], task: Task): Promise<number> {
  const losses: number[] = [];
  for (const ids of texts) losses.push(-mean(await withTrace(network, ids, task, logprobsOf)));
  return mean(losses);
}

async function diagnose(network: Network, texts: readonly number[][], task: Task): Promise<Measures> {
  const { heads, headDim, layerCount } = network.config;
  const off = new Float64Array(layerCount * heads);
  const countOff = (layer: number, outputs: Float32Array): void => {
    for (let run = 0; run * headDim < outputs.length; run++) {
      const output = outputs.subarray(run * headDim, (run + 1) * headDim);
      if (output.every((value) => Math.abs(value) <= OFF_MAGNITUDE)) off[layer * heads + (run % heads)]!++;
    }
  };
  const read = (trace: Trace): [ReturnType<typeof measureSinks>, ReturnType<typeof measureHeads>, number[], number] => [
    measureSinks(trace),
    measureHeads(trace),
    measureActivations(trace).moments,
    mean(trace.layers.map((layer) => headDiversity(layer, trace.length) ?? 0)),
  ];
  const all: ReturnType<typeof read>[] = [];
  for (const ids of texts)
    all.push(await withTrace(network, ids, task, read, (trace) => (trace.observeHeads = countOff)));
  const tokens = sum(texts.map(({ length }) => length));
  return {
    sinkRate: mean(all.map(([sinks]) => sinks.rate)),
    strongestSink: largest(
      range(off.length).map((channel) => mean(all.map(([sinks]) => sinks.score.flat()[channel]!))),
    ),
    kurtosis:
      kurtosis(
        range(4).map((power) => sum(all.map(([, , moments]) => moments[power]!))),
        all.length,
      ) ?? 0,
    sparsity: mean(all.flatMap(([, attention]) => attention.sparsity.flat())),
    rowMass: mean(all.flatMap(([, attention]) => attention.rowMass?.flat() ?? 1)),
    deadHeads: mean(off.map((count) => Number(count >= DEAD_SHARE * tokens))),
    diversity: mean(all.map(([, , , diversity]) => diversity)),
  };
}

async function recall(network: Network, material: Material, length: number, task: Task): Promise<Measures> {
  const measures: Measures = {};
  const shares: [answer: number, noise: number, noiseMagnitude: number][] = [];
  for (const multiple of [1, 2, LONGEST_MULTIPLE] as const) {
    const random = seededRandom(multiple);
    let right = 0;
    for (let count = 0; count < PROBES; count++) {
      const { ids, answerAt } = material.probe!(multiple * length, random);
      const asking = ids.length - 2;
      await withTrace(network, ids, task, (trace) => {
        right += Number(trace.predictions[asking]!.top[0]!.id === ids.at(-1));
        for (const layer of multiple === 1 ? trace.layers : []) {
          readPattern(layer, asking, asking + 1, 'all', (_head, _row, weights) => {
            const total = sum(weights.map(Math.abs));
            const noise = weights.filter((_, key) => key > 0 && key < asking && key !== answerAt);
            const share = (weight: number): number => (total > 0 ? weight / total : 0);
            shares.push([share(weights[answerAt]!), share(sum(noise)), share(sum(noise.map(Math.abs)))]);
          });
        }
      });
    }
    measures[`recall${multiple}`] = right / PROBES;
  }
  const [onAnswer, onNoise, onNoiseMagnitude] = range(3).map((part) => mean(shares.map((share) => share[part]!)));
  return { ...measures, onAnswer, onNoise, onNoiseMagnitude };
}
