// The metrics of a trained model. It is opened from its folder and run like any other, so they are what a user would see.

import { RECALL_MULTIPLES, type LabMeasure } from '../../../protocol/lab';
import { chunks, largest, mean, range, sum } from '../../core/numbers';
import { seededRandom } from '../../core/random';
import type { Task } from '../../core/task';
import { kurtosis, measureActivations } from '../../diagnostics/activations';
import { headDiversity, measureHeads } from '../../diagnostics/heads';
import { measureSinks } from '../../diagnostics/sinks';
import type { HookSite } from '../../inference/hooks';
import { withTrace } from '../../inference/prefill';
import { Model } from '../../model/model';
import { quantised } from '../../model/quantise';
import { readPattern } from '../../trace/attention-patterns';
import { logprobsOf, type Trace } from '../../trace/trace';
import type { Network } from '../../transformer/network';
import { drawTexts, type TextDataset } from './dataset';

/** A figure for each test text, or a single one where they are pooled. */
export type Measures = Partial<Record<LabMeasure, number[]>>;

export const LONGEST_MULTIPLE = 4;
export const TEXTS = 128;
const DIAGNOSED_TEXTS = 32;
const RECALL_EXAMPLES = 100;
/** From "Softpick": a head is inactive for a token when its output is this small, and dead when it is inactive this often. */
const [INACTIVE_MAGNITUDE, DEAD_FRACTION] = [1e-6, 0.95];

export async function measureModel(
  folder: string,
  dataset: TextDataset,
  length: number,
  task: Task,
): Promise<Measures> {
  const model = new Model(folder);
  try {
    const network = await model.load(task);
    const texts = drawTexts(dataset, 'validation', TEXTS, length);
    const loss = await lossesOf(network, texts, task);
    const long = drawTexts(dataset, 'validation', TEXTS / LONGEST_MULTIPLE, LONGEST_MULTIPLE * length);
    const measures: Measures = {
      loss,
      longLoss: await lossesOf(network, long, task),
      ...(await diagnose(network, texts.slice(0, DIAGNOSED_TEXTS), task)),
      ...(dataset.recallExample && (await recall(network, dataset, length, task))),
    };
    for (const bits of [4, 3] as const) {
      const copy = await quantised(network, bits, task);
      const damaged = await lossesOf(copy, texts, task).finally(() => copy.dispose());
      measures[`damage${bits}`] = damaged.map((value, text) => value - loss[text]!);
    }
    return measures;
  } finally {
    model.dispose();
  }
}

async function lossesOf(network: Network, texts: readonly number[][], task: Task): Promise<number[]> {
  const losses: number[] = [];
  for (const ids of texts) losses.push(-mean(await withTrace(network, ids, task, logprobsOf)));
  return losses;
}

async function diagnose(network: Network, texts: readonly number[][], task: Task): Promise<Measures> {
  const { heads, headDim, layerCount } = network.config;
  const inactive = new Float64Array(layerCount * heads);
  const countInactive = (outputs: Float32Array, { layer }: HookSite): void => {
    for (let index = 0; index * headDim < outputs.length; index++) {
      const output = outputs.subarray(index * headDim, (index + 1) * headDim);
      if (output.every((value) => Math.abs(value) <= INACTIVE_MAGNITUDE)) inactive[layer * heads + (index % heads)]!++;
    }
  };
  const read = (trace: Trace): [ReturnType<typeof measureSinks>, ReturnType<typeof measureHeads>, number[], number] => [
    measureSinks(trace),
    measureHeads(trace),
    measureActivations(trace).moments,
    mean(trace.attentionLayers.map((layer) => headDiversity(layer, trace.length) ?? 0)),
  ];
  const all: ReturnType<typeof read>[] = [];
  for (const ids of texts) all.push(await withTrace(network, ids, task, read, [{ point: 'z', read: countInactive }]));
  const tokens = sum(texts.map(({ length }) => length));
  return {
    sinkRate: all.map(([sinks]) => sinks.rate),
    strongestSink: [
      largest(range(inactive.length).map((head) => mean(all.map(([sinks]) => sinks.score.flat()[head]!)))),
    ],
    kurtosis: [
      kurtosis(
        range(4).map((power) => sum(all.map(([, , moments]) => moments[power]!))),
        all.length,
      ) ?? 0,
    ],
    sparsity: all.map(([, attention]) => mean(attention.sparsity.flat())),
    rowMass: all.map(([, attention]) => mean(attention.rowMass?.flat() ?? [1])),
    deadHeads: [mean(inactive.map((count) => Number(count >= DEAD_FRACTION * tokens)))],
    diversity: all.map(([, , , diversity]) => diversity),
  };
}

async function recall(network: Network, dataset: TextDataset, length: number, task: Task): Promise<Measures> {
  const measures: Measures = {};
  const shares: [answer: number, noise: number, noiseMagnitude: number][] = [];
  for (const multiple of RECALL_MULTIPLES) {
    const random = seededRandom(multiple);
    const correct: number[] = [];
    for (let count = 0; count < RECALL_EXAMPLES; count++) {
      const { ids, answerAt } = dataset.recallExample!(multiple * length, random);
      const query = ids.length - 2;
      await withTrace(network, ids, task, (trace) => {
        correct.push(Number(trace.predictions[query]!.top[0]!.id === ids.at(-1)));
        for (const layer of multiple === 1 ? trace.attentionLayers : []) {
          readPattern(layer, query, query + 1, 'all', (_head, _row, pattern) => {
            const total = sum(pattern.map(Math.abs));
            const noise = pattern.filter((_, key) => key > 0 && key < query && key !== answerAt);
            const share = (weight: number): number => (total > 0 ? weight / total : 0);
            shares.push([share(pattern[answerAt]!), share(sum(noise)), share(sum(noise.map(Math.abs)))]);
          });
        }
      });
    }
    measures[`recall${multiple}`] = correct;
  }
  const [onAnswer, onNoise, onNoiseMagnitude] = range(3).map((part) =>
    chunks(
      shares.map((share) => share[part]!),
      shares.length / RECALL_EXAMPLES,
    ).map(mean),
  );
  return { ...measures, onAnswer, onNoise, onNoiseMagnitude };
}
