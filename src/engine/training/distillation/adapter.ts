// Preference training on the user's corrections. The model stays frozen: its final states and score sheets are cached,
// and only the adapter learns. Tokens outside a line's candidates keep their logits in training, but not in the figures.

import * as tf from '@tensorflow/tfjs-core';
import { cachePath } from '../../../platform/paths';
import { InputError } from '../../../protocol/errors';
import type { Params } from '../../../protocol/messages';
import { DEFAULT_SEEDS, type Teaching } from '../../../protocol/teaching';
import { wrapAsTensor } from '../../backend/tfjs/runtime';
import { chunks, dot, mean, range, requireWhole, sum } from '../../core/numbers';
import { gaussian, seededRandom, shuffled } from '../../core/random';
import type { Task } from '../../core/task';
import { readRecords, textField, type Fields } from '../../formats/records';
import { blanked, wordsToBlank } from '../../grounding/fragility';
import { collect } from '../../inference/hooks';
import { predict } from '../../inference/logits';
import type { Workspace } from '../../inference/workspace';
import { AdamW } from '../../learning/adamw';
import { operation } from '../../learning/autograd';
import { softLoss } from '../../learning/losses';
import { ADAPTER_FILES } from '../../model/adapter-file';
import { preparePrompt } from '../../text/prompt';
import { TranscriptBuilder } from '../../text/transcript';
import { splitPrompt } from '../../text/words';
import { adapt, applyAdapter, type Adapter } from '../../transformer/adapter';
import type { Network } from '../../transformer/network';
import { FeatureCache } from '../data/feature-cache';
import { runArms, teachingOf, type Figures } from '../trials';
import { logSpectralNorm, preferenceLoss, SPECTRAL_WEIGHT } from './preference-losses';
import { linesOf, type Line } from './teacher-logits';

const RANK = 8;
const EPOCHS = 6;
const BATCH_PAIRS = 16;
const RATE = 1e-3;
const LEAST_PAIRS = 8;

interface Correction {
  prompt: string;
  /** The preferred answer, and the rejected one. */
  answers: [string, string];
}

/** The rows that predict one answer's tokens. */
interface Scored {
  states: Float32Array;
  lines: Line[];
}

/** The two answers after the question as it is, and after it with its least relevant words blanked. */
type Pair = Record<'clean' | 'perturbed', [Scored, Scored]>;

function correctionOf(fields: Fields): Correction {
  const [prompt, chosen, rejected] = [
    ['prompt', 'question'],
    ['chosen', 'correction'],
    ['rejected', 'response'],
  ].map((names) => {
    const text = names.map((name) => textField(fields, name)).find(Boolean);
    if (text === undefined) throw new InputError(`there is no "${names[0]}"`);
    return text.trim();
  }) as [string, string, string];
  if (chosen === rejected) throw new InputError('"chosen" and "rejected" are the same');
  return { prompt, answers: [chosen, rejected] };
}

async function scorePair(
  workspace: Workspace,
  request: Params<'teachAdapter'>,
  { prompt, answers }: Correction,
  task: Task,
): Promise<Pair> {
  const model = workspace.model(request.model);
  const { tokenizer, config } = model;
  const script = preparePrompt(tokenizer, { prompt, separator: '\n' });
  const transcript = new TranscriptBuilder((id) => tokenizer.bytes(id), script, script.ids);
  const { question, context } = splitPrompt(transcript);
  const anchor = context.map(({ start, end }) => transcript.text.slice(start, end)).join('\n') || answers[0];
  const words = await wordsToBlank(workspace.encoder(request.encoder), transcript.text, question, anchor, task);
  const read = async (before: number[], answer: string): Promise<Scored> => {
    const targets = tokenizer.encode(answer);
    const states = new Float32Array(targets.length * config.dModel);
    const hooks = [collect({ point: 'final_norm' }, states, before.length - 1)];
    await workspace.logprobs(model, before, targets, task, { hooks });
    return { states, lines: linesOf([await model.load(task), states], targets) };
  };
  const both = async (before: number[]): Promise<[Scored, Scored]> => [
    await read(before, answers[0]),
    await read(before, answers[1]),
  ];
  return { clean: await both(script.ids), perturbed: await both(blanked(tokenizer, script.ids, transcript, words)) };
}

/** How much the answer's log-probability rises under the adapted states. Writes the gradient of that. */
function rewardOf(
  { output, config: { dModel } }: Network,
  { states, lines }: Scored,
  adapted: Float32Array,
  gradient: Float32Array,
): number {
  return sum(
    lines.map(({ candidates, scores }, row) => {
      const change = adapted
        .slice(row * dModel, (row + 1) * dModel)
        .map((value, i) => value - states[row * dModel + i]!);
      const directions = output.matrix.gather([...candidates]);
      const moved = Array.from(scores, (score, rank) =>
        rank < candidates.length ? score + dot(change, directions.subarray(rank * dModel)) : score,
      );
      const byScores = new Float64Array(scores.length);
      const reward = softLoss(scores, 0) - softLoss(moved, 0, byScores);
      for (let rank = 0; rank < candidates.length; rank++)
        for (let i = 0; i < dModel; i++)
          gradient[row * dModel + i]! -= byScores[rank]! * directions[rank * dModel + i]!;
      return reward;
    }),
  );
}

/** `states` has the adapted rows of each pair's two answers in turn. */
export function pairsLoss(network: Network, pairs: readonly Pair[], tars: boolean, states: tf.Tensor2D): tf.Scalar {
  const { dModel } = network.config;
  return operation<tf.Rank.R0>([states], [], (all) => {
    const gradient = new Float32Array(all.length);
    let [loss, start] = [0, 0];
    for (const { clean, perturbed } of pairs) {
      const answers = (tars ? perturbed : clean).map((scored) => {
        const from = start;
        start += scored.states.length;
        const [adapted, own] = [all.subarray(from, start), gradient.subarray(from, start)];
        return { adapted, own, reward: rewardOf(network, scored, adapted, own) };
      });
      const [byRewards, bySpectra] = [new Float64Array(2), new Float64Array(2)];
      loss += preferenceLoss(
        answers.map(({ reward }) => reward),
        byRewards,
      );
      answers.forEach(({ own }, side) => own.forEach((value, i) => (own[i] = value * byRewards[side]!)));
      if (!tars) continue;
      const spectra = answers.map(
        ({ adapted }, side) => logSpectralNorm(adapted, dModel) - logSpectralNorm(clean[side]!.states, dModel),
      );
      loss += preferenceLoss(spectra, bySpectra, SPECTRAL_WEIGHT);
      answers.forEach(({ adapted, own }, side) => logSpectralNorm(adapted, dModel, own, bySpectra[side]));
    }
    return {
      value: Float32Array.of(loss / pairs.length),
      backward: ([upstream = 1]) => [gradient.map((value) => (value * upstream) / pairs.length)],
    };
  });
}

function statesOf(answers: readonly Scored[], width: number): tf.Tensor2D {
  return tf.concat(answers.map(({ states }) => wrapAsTensor(states, states.length / width)));
}

async function fitAdapter(
  network: Network,
  pairs: readonly Pair[],
  tars: boolean,
  seed: number,
  task: Task,
): Promise<Adapter> {
  const { dModel } = network.config;
  const random = seededRandom(seed);
  const { states } = pairs[0]!.clean[0];
  const deviation = 1 / Math.sqrt((dModel * dot(states, states)) / states.length);
  const down = Float32Array.from({ length: dModel * RANK }, () => deviation * gaussian(random));
  const up = new Float32Array(RANK * dModel);
  const optimiser = new AdamW({ down: { rows: dModel, values: down }, up: { rows: RANK, values: up } }, { clip: 20 });
  for (const epoch of range(EPOCHS)) {
    for (const batch of chunks(shuffled(pairs, random), BATCH_PAIRS)) {
      await task.advance('Training the adapter', epoch, EPOCHS);
      optimiser.step(RATE, (weights) => {
        const given = statesOf(
          batch.flatMap((pair) => pair[tars ? 'perturbed' : 'clean']),
          dModel,
        );
        return pairsLoss(network, batch, tars, adapt(given, weights.down!, weights.up!));
      });
    }
  }
  return { down, up };
}

async function figuresOf(
  network: Network,
  pairs: readonly Pair[],
  adapter: Adapter | undefined,
  task: Task,
): Promise<Figures> {
  const totals: number[][] = [];
  for (const some of chunks(pairs, 4)) {
    const answers = some.flatMap(({ clean, perturbed }) => [...clean, ...perturbed]);
    const states = tf.tidy(() =>
      adapter
        ? applyAdapter(statesOf(answers, network.config.dModel), adapter)
        : statesOf(answers, network.config.dModel),
    );
    const targets = answers.flatMap(({ lines }) => lines.map(({ candidates }) => candidates[0]!));
    const predictions = await predict(network, states, targets, task).finally(() => states.dispose());
    totals.push(
      ...chunks(
        answers.map(({ lines }) => sum(predictions.splice(0, lines.length).map(({ logprob }) => logprob))),
        4,
      ),
    );
  }
  return {
    'Prefers the correction': mean(totals.map(([chosen, rejected]) => Number(chosen! > rejected!))),
    'With words blanked': mean(totals.map(([, , chosen, rejected]) => Number(chosen! > rejected!))),
    "Correction's log-probability": mean(totals.map(([chosen]) => chosen!)),
  };
}

export async function teachAdapter(
  workspace: Workspace,
  request: Params<'teachAdapter'>,
  task: Task,
): Promise<Teaching> {
  if (request.limit !== undefined) requireWhole('The limit', request.limit, 1);
  const { rows, problems } = readRecords(request.data, ['prompt', 'question'], correctionOf, request);
  const prompts = [...new Set(rows.map(({ prompt }) => prompt))];
  if (prompts.length < LEAST_PAIRS)
    throw new InputError(
      `Training needs corrections to at least ${LEAST_PAIRS} prompts, and ${request.data} has ${prompts.length}.`,
    );
  const model = workspace.model(request.model);
  const [network, identity] = [await model.load(task), await model.identity(task)];
  const cache = new FeatureCache(request.cache ?? cachePath('features'));
  const heldOut = new Set(shuffled(prompts, seededRandom(1)).slice(0, Math.ceil(prompts.length / 4)));
  const [train, test] = [[] as Pair[], [] as Pair[]];
  for (const row of rows) {
    await task.advance('Reading the corrections', train.length + test.length, rows.length);
    const key = cache.keyOf(identity, model.tokenizer.chatTemplate, row);
    if (!cache.has(key)) await cache.write(key, await scorePair(workspace, request, row, task.silent()));
    (heldOut.has(row.prompt) ? test : train).push(cache.read(key) as Pair);
  }
  const tars = request.recipe === 'tars';
  const untuned = await figuresOf(network, test, undefined, task);
  const arms = await runArms<boolean | undefined>(
    { Untuned: undefined, DPO: false, ...(tars && { TARS: true }) },
    request.seeds ?? DEFAULT_SEEDS,
    async (arm, seed) =>
      arm === undefined ? untuned : figuresOf(network, test, await fitAdapter(network, train, arm, seed, task), task),
  );
  const path = request.out ?? ADAPTER_FILES.installedPath(identity);
  await ADAPTER_FILES.write(path, {
    description: identity,
    parameters: { ...(await fitAdapter(network, [...train, ...test], tars, 1, task)) },
  });
  const notes = [
    `On ${test.length} held-out corrections. The adapter, trained on all ${rows.length}, is at ${path}. Use it with --adapter.`,
  ];
  return teachingOf('a low-rank adapter', arms, { notes, warnings: problems });
}
