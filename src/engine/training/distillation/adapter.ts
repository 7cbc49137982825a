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
import { readRecords } from '../../formats/records';
import { predict } from '../../inference/logits';
import type { Workspace } from '../../inference/workspace';
import { AdamW } from '../../learning/adamw';
import { customOp } from '../../learning/autograd';
import { softLoss } from '../../learning/losses';
import { ADAPTER_FILES } from '../../model/adapter-file';
import { preparePrompt } from '../../text/prompt';
import { adapt, applyAdapter, type Adapter } from '../../transformer/adapter';
import type { Network } from '../../transformer/network';
import { FeatureCache } from '../data/feature-cache';
import { runArms, teachingOf } from '../trials';
import { correctionOf, runReference, scorePair, type PreferencePair, type ReferencePass } from './corrections';
import { LIKELIHOOD_WEIGHT, logSpectralNorm, preferenceLoss, SPECTRAL_WEIGHT } from './preference-losses';

const RANK = 8;
const EPOCHS = 6;
const BATCH_PAIRS = 16;
const LEARNING_RATE = 1e-3;
const MIN_PAIRS = 8;
/** In nats a token on the ordinary exchanges: about 10% of perplexity. */
const MAX_DRIFT = 0.1;
/** They have nothing to do with any correction, so an adapter should leave them as they are. */
const ORDINARY_EXCHANGES = [
  ['How do I boil an egg?', 'Put it in boiling water for about eight minutes, then cool it under the tap.'],
  ['What is 12 times 3?', '12 times 3 is 36.'],
  ['Thank my neighbour for watering the plants.', 'Thank you so much for looking after my plants while I was away!'],
  ['Why do leaves fall in autumn?', 'Trees drop their leaves to save water and energy during the cold months.'],
  ['Write a Python function that adds two numbers.', 'def add(a, b):\n    return a + b'],
  ['Begin a story.', 'It had rained all night, and by morning the river was over the road.'],
] as const;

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
      loss -= LIKELIHOOD_WEIGHT * answers[0]!.reward;
      dRewards[0]! -= LIKELIHOOD_WEIGHT;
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

/** [answer] Its log-probability over the whole vocabulary. */
async function logprobsOf(
  network: Network,
  answers: readonly ReferencePass[],
  adapter: Adapter | undefined,
  task: Task,
): Promise<number[]> {
  const totals: number[] = [];
  for (const batch of chunks(answers, 16)) {
    const states = tf.tidy(() => {
      const frozen = statesOf(batch, network.config.dModel);
      return adapter ? applyAdapter(frozen, adapter) : frozen;
    });
    const targets = batch.flatMap(({ lines: topK }) => topK.map(({ candidates }) => candidates[0]!));
    const predictions = await predict(network, states, targets, task).finally(() => states.dispose());
    totals.push(...batch.map(({ lines }) => sum(predictions.splice(0, lines.length).map(({ logprob }) => logprob))));
  }
  return totals;
}

const [CORRECTION, ORDINARY] = ["Correction's log-probability", 'Loss on ordinary text'];

async function evaluate(
  network: Network,
  pairs: readonly PreferencePair[],
  ordinary: readonly ReferencePass[],
  adapter: Adapter | undefined,
  task: Task,
): Promise<Record<string, number[]>> {
  const answers = pairs.flatMap(({ clean, perturbed }) => [...clean, ...perturbed]);
  const totals = chunks(await logprobsOf(network, answers, adapter, task), 4);
  return {
    'Prefers the correction': totals.map(([chosen, rejected]) => Number(chosen! > rejected!)),
    'With words blanked': totals.map(([, , chosen, rejected]) => Number(chosen! > rejected!)),
    [CORRECTION]: totals.map(([chosen]) => chosen!),
    [ORDINARY]: (await logprobsOf(network, ordinary, adapter, task)).map(
      (total, at) => -total / ordinary[at]!.lines.length,
    ),
  };
}

/** Why an adapter must not be saved, if there is a reason. */
export function harmOf(untuned: Record<string, number[]>, tuned: Record<string, number[]>): string | undefined {
  const change = (label: string): number => mean(tuned[label]!) - mean(untuned[label]!);
  if (!(change(CORRECTION) >= 0))
    return `it makes corrections less likely, by ${(-change(CORRECTION)).toFixed(2)} nats each`;
  if (!(change(ORDINARY) <= MAX_DRIFT))
    return `it raises the loss on ordinary text by ${change(ORDINARY).toFixed(2)} nats a token, and ${MAX_DRIFT} is the most allowed`;
  return undefined;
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
    const key = cache.keyOf(identity, model.tokenizer.chatTemplate, workspace.encoder(request.encoder).folder, row);
    if (!cache.has(key)) await cache.write(key, await scorePair(workspace, request, row, task.silent()));
    (heldOut.has(row.prompt) ? test : train).push(cache.read(key) as PreferencePair);
  }
  const tars = request.recipe === 'tars';
  const ordinary: ReferencePass[] = [];
  for (const [prompt, answer] of ORDINARY_EXCHANGES) {
    const { ids } = preparePrompt(model.tokenizer, { prompt, separator: '\n' });
    ordinary.push(await runReference(workspace, model, ids, answer, task.silent()));
  }
  const figuresOf = (adapter?: Adapter): ReturnType<typeof evaluate> =>
    evaluate(network, test, ordinary, adapter, task);
  const untuned = await figuresOf();
  const results = await runArms<boolean | undefined>(
    { Untuned: undefined, DPO: false, ...(tars && { TARS: true }) },
    request.seeds ?? DEFAULT_SEEDS,
    async (useTars, seed) =>
      useTars === undefined ? untuned : figuresOf(await fitAdapter(network, train, useTars, seed, task)),
    { baselines: { TARS: 'DPO' } },
  );
  const adapter = await fitAdapter(network, [...train, ...test], tars, 1, task);
  const harm = harmOf(untuned, await figuresOf(adapter));
  const notes = [`On ${test.length} held-out corrections, and ${ordinary.length} ordinary exchanges.`];
  if (harm) {
    warnings.push(`The adapter was not saved: ${harm}.`);
  } else {
    const path = request.out ?? ADAPTER_FILES.installedPath(identity);
    await ADAPTER_FILES.write(path, { description: identity, parameters: { ...adapter } });
    notes.push(`The adapter, trained on all ${rows.length}, is at ${path}. Use it with --adapter.`);
  }
  return teachingOf('a low-rank adapter', results, { notes, warnings: [...warnings, ...problems] });
}
