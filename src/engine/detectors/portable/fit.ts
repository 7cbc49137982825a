// Trains the portable detector's two networks, from nothing or from earlier weights.

import * as tf from '@tensorflow/tfjs-core';
import { wrapAsTensor } from '../../backend/tfjs/runtime';
import { chunks, mean, range } from '../../core/numbers';
import { seededRandom, shuffled } from '../../core/random';
import { AdamW, schedule } from '../../learning/adamw';
import { applyLayer, dropoutFrom, initialLayers } from '../../learning/layers';
import { columnMeans } from '../../learning/logistic';
import { prefixed, under, type Labels, type Parameters, type Scores } from '../detector';
import { answerInput, inputsOf, logitOf, standardised, type Inputs } from './network';
import type { Words } from './word-features';

export interface Sample extends Inputs {
  /** The length of a word's vector without the extra inputs. */
  size: number;
  wordLabels: number[];
  wordWeights: number[];
  label: number;
  weight: number;
}

interface Settings {
  units: number;
  epochs: number;
  batch: number;
  decay: number;
}

const SETTINGS: Record<'word' | 'answer', Settings> = {
  word: { units: 96, epochs: 6, batch: 256, decay: 0.3 },
  answer: { units: 32, epochs: 12, batch: 128, decay: 1 },
};
/** The words in which twins differ are the ones that a reader would check. */
const CONTRAST_WEIGHT = 5;
/** A model's own mistakes are far harder to see than edits, and there are fewer of them. */
const GREEDY_WEIGHT = 3;
const NEW_INPUT_GAIN = 3;
const LEARNING_RATE = 4e-3;
/** Trained weights move less, so that a few hundred rows do not undo what thousands taught. */
const ADAPTING_RATE = 1.5e-3;
const LEAST_STEPS = 100;
const [INPUT_DROPOUT, HIDDEN_DROPOUT] = [0.1, 0.3];
/** Beyond this many words, each word of an answer counts for less. */
const SHORT_ANSWER_WORDS = 30;

/** Undefined for an answer without a word. `contrast` has the tokens in which it differs from its twin. */
export function sampleOf(
  reading: Words,
  labels: Labels,
  weight: number,
  contrast: readonly number[] = [],
  others?: readonly (Scores | undefined)[],
): Sample | undefined {
  const { words, greedy } = reading;
  if (!words[0]) return undefined;
  const answerWeight = weight * (1 + (GREEDY_WEIGHT - 1) * greedy);
  const share = Math.min(1, SHORT_ANSWER_WORDS / words.length) ** 0.5;
  return {
    ...inputsOf(reading, others),
    size: words[0].vector.length,
    wordLabels: words.map(({ expectation }) => labels.token[expectation.tokens.at(-1)!]!),
    wordWeights: words.map(({ expectation, claim }) =>
      contrast.includes(expectation.tokens.at(-1)!)
        ? weight * CONTRAST_WEIGHT
        : share * (claim ? answerWeight : weight),
    ),
    label: labels.answer[0]!,
    weight: answerWeight,
  };
}

export async function fitPortable(
  samples: readonly Sample[],
  start: Parameters | undefined,
  advance: (share: number) => Promise<void>,
): Promise<Parameters> {
  const words = samples.flatMap(({ words: inputs, wordLabels, wordWeights }) =>
    inputs.map((input, at) => ({ input, label: wordLabels[at]!, weight: wordWeights[at]! })),
  );
  const word = await fitNetwork(words, SETTINGS.word, start && under(start, 'word'), (share) => advance(0.9 * share));
  const answers = samples.map((sample) => ({
    label: sample.label,
    weight: sample.weight,
    input: answerInput(
      sample,
      sample.words.map((input) => logitOf(word, input)),
      sample.size,
    ),
  }));
  const answer = await fitNetwork(answers, SETTINGS.answer, start && under(start, 'answer'), (share) =>
    advance(0.9 + 0.1 * share),
  );
  return { ...prefixed(word, 'word'), ...prefixed(answer, 'answer') };
}

/** Inputs that `start` does not have begin with weights of zero. */
async function fitNetwork(
  rows: readonly { input: Float32Array; label: number; weight: number }[],
  { units, epochs, batch, decay }: Settings,
  start: Parameters | undefined,
  advance: (share: number) => Promise<void>,
): Promise<Parameters> {
  const random = seededRandom(1);
  const inputs = rows.map(({ input }) => input);
  const size = inputs[0]!.length;
  const centre = columnMeans(inputs);
  const gain = columnMeans(inputs, (value, i) => (value - centre[i]!) ** 2).map(
    (variance) => 1 / Math.sqrt(variance + 0.04),
  );
  const layers = initialLayers(
    { hidden: [size, start?.['hidden-bias']!.length ?? units], out: [start?.out!.length ?? units, 1], skip: [size, 1] },
    random,
  );
  for (const [name, layer] of Object.entries(layers)) {
    if (start) layer.values.fill(0).set(start[name]!);
    layer.noDecay = name.endsWith('-bias');
  }
  centre.set(start?.centre ?? []);
  // Adam moves every weight at one pace, so new inputs are scaled up to catch up with the trained ones.
  if (start) gain.forEach((value, i) => (gain[i] = start.gain![i] ?? NEW_INPUT_GAIN * value));
  const scaled = inputs.map((input) => input.map((value, i) => standardised(value, centre[i]!, gain[i]!)));
  const meanWeight = mean(rows.map(({ weight }) => weight));
  const optimiser = new AdamW(layers, { decay });
  const [dropInputs, dropUnits] = [dropoutFrom(random, INPUT_DROPOUT), dropoutFrom(random, HIDDEN_DROPOUT)];
  const passes = Math.max(epochs, Math.ceil(LEAST_STEPS / Math.ceil(rows.length / batch)));
  const batches = range(passes).flatMap(() => chunks(shuffled(range(rows.length), random), batch));
  for (const [step, chosen] of batches.entries()) {
    const done = (step + 1) / (batches.length + 1);
    await advance(done);
    const values = new Float32Array(chosen.length * size);
    chosen.forEach((row, at) => values.set(scaled[row]!, at * size));
    const column = (of: (row: number) => number): tf.Tensor2D =>
      wrapAsTensor(Float32Array.from(chosen, of), chosen.length);
    tf.tidy(() => {
      const x = dropInputs(wrapAsTensor(values, chosen.length));
      const [labels, shares] = [
        column((row) => rows[row]!.label),
        column((row) => rows[row]!.weight / meanWeight / batch),
      ];
      optimiser.step((start ? ADAPTING_RATE : LEARNING_RATE) * schedule(done, 0.05), (weights) => {
        const hidden = dropUnits(tf.relu(applyLayer(weights, 'hidden', x)));
        const logits = tf.add(applyLayer(weights, 'out', hidden), applyLayer(weights, 'skip', x));
        return tf.sum(tf.mul(tf.sub(tf.softplus(logits), tf.mul(logits, labels)), shares));
      });
    });
  }
  return { ...optimiser.snapshot(), centre, gain };
}
