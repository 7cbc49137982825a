// Preference tuning (DPO or TARS) of a low-rank adapter on the user's corrections. The model is frozen, so its final hidden
// states and top-k logits are cached. Tokens outside the top k keep their logits in training, but not in evaluation.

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
import { maskWords, wordsToMask } from '../../grounding/fragility';
import { collect } from '../../inference/hooks';
import { predict } from '../../inference/logits';
import type { Workspace } from '../../inference/workspace';
import { AdamW } from '../../learning/adamw';
import { customOp } from '../../learning/autograd';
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
import { topKLogitsOf, type TopKLogits } from './teacher-logits';

const RANK = 8;
const EPOCHS = 6;
const BATCH_PAIRS = 16;
const LEARNING_RATE = 1e-3;
const MIN_PAIRS = 8;

interface Correction {
  prompt: string;
  /** The preferred answer, and the rejected one. */
  answers: [string, string];
}

/** The frozen model at the positions that predict one answer's tokens. The feature cache stores these keys. */
interface ReferencePass {
  /** [tokens x dModel] Final hidden states. */
  states: Float32Array;
  /** [token] */
  lines: TopKLogits[];
}

/** The two answers after the question as it is, and after it with its least relevant words masked. */
type PreferencePair = Record<'clean' | 'perturbed', [ReferencePass, ReferencePass]>;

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
): Promise<PreferencePair> {
  const model = workspace.model(request.model);
  const { tokenizer, config } = model;
  const rendered = preparePrompt(tokenizer, { prompt, separator: '\n' });
  const transcript = new TranscriptBuilder((id) => tokenizer.bytes(id), rendered, rendered.ids);
  const { question, context } = splitPrompt(transcript);
  const anchor = context.map(({ start, end }) => transcript.text.slice(start, end)).join('\n') || answers[0];
  const words = await wordsToMask(workspace.encoder(request.encoder), transcript.text, question, anchor, task);
  const runReference = async (before: number[], answer: string): Promise<ReferencePass> => {
    const targets = tokenizer.encode(answer);
    const states = new Float32Array(targets.length * config.dModel);
    const hooks = [collect({ point: 'final_norm' }, states, before.length - 1)];
    await workspace.logprobs(model, before, targets, task, { hooks });
    return { states, lines: topKLogitsOf([await model.load(task), states], targets) };
  };
  const both = async (before: number[]): Promise<[ReferencePass, ReferencePass]> => [
    await runReference(before, answers[0]),
    await runReference(before, answers[1]),
  ];
  return {
    clean: await both(rendered.ids),
    perturbed: await both(maskWords(tokenizer, rendered.ids, transcript, words)),
  };
}

/** DPO's implicit reward: the answer's log-probability ratio, adapted against frozen. Adds dReward/dAdapted to `gradient`. */
function rewardOf(
  { output, config: { dModel } }: Network,
  { states, lines: topK }: ReferencePass,
  adapted: Float32Array,
  gradient: Float32Array,
): number {
  return sum(
    topK.map(({ candidates, scores }, row) => {
      const delta = adapted
        .slice(row * dModel, (row + 1) * dModel)
        .map((value, i) => value - states[row * dModel + i]!);
      const unembedding = output.matrix.gather([...candidates]);
      const adaptedLogits = Array.from(scores, (score, rank) =>
        rank < candidates.length ? score + dot(delta, unembedding.subarray(rank * dModel)) : score,
      );
      const dLogits = new Float64Array(scores.length);
      const reward = softLoss(scores, 0) - softLoss(adaptedLogits, 0, dLogits);
      for (let rank = 0; rank < candidates.length; rank++)
        for (let i = 0; i < dModel; i++)
          gradient[row * dModel + i]! -= dLogits[rank]! * unembedding[rank * dModel + i]!;
      return reward;
    }),
  );
}

/** `states` is [tokens x dModel]: the adapted hidden states of each pair's two answers in turn. */
export function pairsLoss(
  network: Network,
  pairs: readonly PreferencePair[],
  tars: boolean,
  states: tf.Tensor2D,
): tf.Scalar {
  const { dModel } = network.config;
  return customOp<tf.Rank.R0>([states], [], (all) => {
    const gradient = new Float32Array(all.length);
    let [loss, start] = [0, 0];
    for (const { clean, perturbed } of pairs) {
      const answers = (tars ? perturbed : clean).map((reference) => {
        const from = start;
        start += reference.states.length;
        const [adapted, dAdapted] = [all.subarray(from, start), gradient.subarray(from, start)];
        return { adapted, dAdapted, reward: rewardOf(network, reference, adapted, dAdapted) };
      });
      const [dRewards, dSpectra] = [new Float64Array(2), new Float64Array(2)];
      loss += preferenceLoss(
        answers.map(({ reward }) => reward),
        dRewards,
      );
      answers.forEach(({ dAdapted }, side) => dAdapted.forEach((value, i) => (dAdapted[i] = value * dRewards[side]!)));
      if (!tars) continue;
      const spectra = answers.map(
        ({ adapted }, side) => logSpectralNorm(adapted, dModel) - logSpectralNorm(clean[side]!.states, dModel),
      );
      loss += preferenceLoss(spectra, dSpectra, SPECTRAL_WEIGHT);
      answers.forEach(({ adapted, dAdapted }, side) => logSpectralNorm(adapted, dModel, dAdapted, dSpectra[side]));
    }
    return {
      value: Float32Array.of(loss / pairs.length),
      backward: ([dOut = 1]) => [gradient.map((value) => (value * dOut) / pairs.length)],
    };
  });
}

function statesOf(answers: readonly ReferencePass[], dModel: number): tf.Tensor2D {
  return tf.concat(answers.map(({ states }) => wrapAsTensor(states, states.length / dModel)));
}

async function fitAdapter(
  network: Network,
  pairs: readonly PreferencePair[],
  tars: boolean,
  seed: number,
  task: Task,
): Promise<Adapter> {
  const { dModel } = network.config;
  const random = seededRandom(seed);
  const { states } = pairs[0]!.clean[0];
  const std = 1 / Math.sqrt((dModel * dot(states, states)) / states.length);
  const down = Float32Array.from({ length: dModel * RANK }, () => std * gaussian(random));
  const up = new Float32Array(RANK * dModel);
  const optimiser = new AdamW({ down: { rows: dModel, values: down }, up: { rows: RANK, values: up } }, { clip: 20 });
  for (const epoch of range(EPOCHS)) {
    for (const batch of chunks(shuffled(pairs, random), BATCH_PAIRS)) {
      await task.advance('Training the adapter', epoch, EPOCHS);
      optimiser.step(LEARNING_RATE, (weights) => {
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

async function evaluate(
  network: Network,
  pairs: readonly PreferencePair[],
  adapter: Adapter | undefined,
  task: Task,
): Promise<Figures> {
  const totals: number[][] = [];
  for (const batch of chunks(pairs, 4)) {
    const answers = batch.flatMap(({ clean, perturbed }) => [...clean, ...perturbed]);
    const states = tf.tidy(() =>
      adapter
        ? applyAdapter(statesOf(answers, network.config.dModel), adapter)
        : statesOf(answers, network.config.dModel),
    );
    const targets = answers.flatMap(({ lines: topK }) => topK.map(({ candidates }) => candidates[0]!));
    const predictions = await predict(network, states, targets, task).finally(() => states.dispose());
    totals.push(
      ...chunks(
        answers.map(({ lines: topK }) => sum(predictions.splice(0, topK.length).map(({ logprob }) => logprob))),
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
  const { rows, problems, warnings } = readRecords(request.data, ['prompt', 'question'], correctionOf, request);
  const prompts = [...new Set(rows.map(({ prompt }) => prompt))];
  if (prompts.length < MIN_PAIRS)
    throw new InputError(
      `Training needs corrections to at least ${MIN_PAIRS} prompts, and ${request.data} has ${prompts.length}.`,
    );
  const model = workspace.model(request.model);
  // The loss takes logits to be linear in the adapted states.
  if (model.config.logitSoftcap)
    throw new InputError(`${model.info.name} soft-caps its logits, so no adapter can be trained for it.`);
  const [network, identity] = [await model.load(task), await model.identity(task)];
  const cache = new FeatureCache(request.cache ?? cachePath('features'));
  const heldOut = new Set(shuffled(prompts, seededRandom(1)).slice(0, Math.ceil(prompts.length / 4)));
  const [train, test] = [[] as PreferencePair[], [] as PreferencePair[]];
  for (const row of rows) {
    await task.advance('Reading the corrections', train.length + test.length, rows.length);
    const key = cache.keyOf(identity, model.tokenizer.chatTemplate, row);
    if (!cache.has(key)) await cache.write(key, await scorePair(workspace, request, row, task.silent()));
    (heldOut.has(row.prompt) ? test : train).push(cache.read(key) as PreferencePair);
  }
  const tars = request.recipe === 'tars';
  const untuned = await evaluate(network, test, undefined, task);
  const results = await runArms<boolean | undefined>(
    { Untuned: undefined, DPO: false, ...(tars && { TARS: true }) },
    request.seeds ?? DEFAULT_SEEDS,
    async (useTars, seed) =>
      useTars === undefined
        ? untuned
        : evaluate(network, test, await fitAdapter(network, train, useTars, seed, task), task),
  );
  const path = request.out ?? ADAPTER_FILES.installedPath(identity);
  await ADAPTER_FILES.write(path, {
    description: identity,
    parameters: { ...(await fitAdapter(network, [...train, ...test], tars, 1, task)) },
  });
  const notes = [
    `On ${test.length} held-out corrections. The adapter, trained on all ${rows.length}, is at ${path}. Use it with --adapter.`,
  ];
  return teachingOf('a low-rank adapter', results, { notes, warnings: [...warnings, ...problems] });
}
