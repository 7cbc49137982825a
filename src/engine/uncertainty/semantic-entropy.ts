// Semantic entropy ("meanings"): samples answers, clusters the equivalent ones, and takes the entropy over clusters.

import { InputError } from '../../protocol/errors';
import type { Params, Result, Sample } from '../../protocol/messages';
import {
  DEFAULT_SAMPLE_TOKENS,
  DEFAULT_SAMPLES,
  SAMPLE_TEMPERATURE,
  type Meanings,
  type MeaningsOptions,
} from '../../protocol/uncertainty';
import { dot, entropyOf, largest, range, requireWhole, rounded, softmaxOf, sum } from '../core/numbers';
import { seedOf } from '../core/random';
import type { Task } from '../core/task';
import { Completer, openPrompt, samplingPolicy, type SamplingPolicy } from '../inference/completions';
import type { Workspace } from '../inference/workspace';
import type { Encoder } from '../model/encoder';
import { claimsFor } from '../text/claims';
import { diverseSampler, type Steering } from './diverse-sampling';
import { clusterAnswers, openJudge, type Judge } from './judge';

export const MAX_SAMPLES = 1000;
/** The diversity penalty rises linearly from 0 at this cosine to 1 at a cosine of 1. */
const UNRELATED_COSINE = 0.5;

export interface WeightedSample extends Sample {
  /** The log importance weight, ln(p / q): 0 for a plain sample. */
  logWeight: number;
}

/** Self-normalised importance sampling of the clusters' probabilities. `clusters` lists indices of samples. */
export function semanticEntropyOf(
  logWeights: readonly number[],
  clusters: readonly number[][],
): { weights: number[]; masses: number[]; entropy: number; effectiveSampleSize: number } {
  const weights = softmaxOf(logWeights);
  const masses = clusters.map((cluster) => Math.min(1, sum(cluster.map((index) => weights[index]!))));
  return { weights, masses, entropy: entropyOf(masses), effectiveSampleSize: 1 / dot(weights, weights) };
}

/**
 * With an encoder, sampling is diversity-steered: batches of 2, 2, 4, 8 and so on are each penalised for repeating
 * earlier ones, and the answers in `avoid`.
 */
export async function drawSamples(
  completer: Completer,
  ids: readonly number[],
  prompt: string,
  {
    samples = DEFAULT_SAMPLES,
    maxNewTokens = DEFAULT_SAMPLE_TOKENS,
    temperature = SAMPLE_TEMPERATURE,
    seed = 0,
    whole,
  }: MeaningsOptions,
  encoder?: Pick<Encoder, 'embed'>,
  { steering, avoid = [] }: { steering?: Steering; avoid?: string[] } = {},
): Promise<WeightedSample[]> {
  const claimOf = claimsFor(prompt);
  const isDone = whole ? undefined : (text: string): boolean => claimOf(text).isComplete;
  const drawn: WeightedSample[] = [];
  while (drawn.length < samples) {
    const size = Math.min(samples - drawn.length, encoder ? Math.max(2, drawn.length) : samples);
    const earlier =
      (await encoder?.embed(
        [...avoid, ...drawn.map(({ text }) => text)].map((text) => claimOf(text).text),
        completer.task,
      )) ?? [];
    const logWeights = range(size).fill(0);
    const policies = range(size).map((index): SamplingPolicy => {
      const sampling = { temperature, topP: 1, seed: seedOf(`${seed} ${drawn.length + index} ${prompt}`) };
      if (!encoder || earlier.length === 0) return samplingPolicy(sampling, isDone);
      const penaltiesAfter = async (generated: readonly number[], candidates: number[]): Promise<number[]> => {
        const claims = candidates.map((id) => claimOf(completer.detokenise([...generated, id])).text);
        if (new Set(claims).size === 1) return claims.map(() => 0);
        const nearest = (await encoder.embed(claims, completer.task)).map((embedding) =>
          largest(earlier.map((other) => dot(embedding, other))),
        );
        return nearest.map((cosine) => Math.max(0, (cosine - UNRELATED_COSINE) / (1 - UNRELATED_COSINE)));
      };
      const add = (logRatio: number): void => void (logWeights[index]! += logRatio);
      return {
        isDone,
        sampler: (generated) =>
          diverseSampler(sampling, (candidates) => penaltiesAfter(generated, candidates), add, steering),
      };
    });
    const batch = await completer.complete(ids, policies, maxNewTokens);
    drawn.push(...batch.map((sample, index) => ({ ...sample, logWeight: logWeights[index]! })));
  }
  // What began after the claim is no part of the answer.
  const cut = (text: string): string =>
    text.slice(0, text.indexOf(claimOf(text).sentence) + claimOf(text).sentence.length);
  return drawn.map((sample) => ({ ...sample, text: (isDone?.(sample.text) ? cut(sample.text) : sample.text).trim() }));
}

export async function clusterSamples(
  judge: Judge,
  prompt: string,
  drawn: readonly WeightedSample[],
  { steered, temperature = SAMPLE_TEMPERATURE }: MeaningsOptions = {},
): Promise<Meanings> {
  // A cluster's likeliest sample comes first, and so represents it.
  const samples = [...drawn].sort((a, b) => b.logprob - a.logprob);
  const clusters = await clusterAnswers(
    judge,
    prompt,
    samples.map(({ text }) => text),
  );
  const { weights, masses, entropy, effectiveSampleSize } = semanticEntropyOf(
    samples.map(({ logWeight }) => logWeight),
    clusters,
  );
  const meanings = clusters.map((cluster, index) => ({
    text: samples[cluster[0]!]!.text,
    probability: rounded(masses[index]!),
    samples: cluster.map((at) => ({
      text: samples[at]!.text,
      weight: rounded(weights[at]!),
      logprob: rounded(samples[at]!.logprob),
    })),
  }));
  return {
    meanings: meanings.sort((a, b) => b.probability - a.probability),
    semanticEntropy: rounded(Math.abs(entropy)),
    effectiveSampleSize: rounded(effectiveSampleSize),
    samples: samples.length,
    sampling: steered ? 'steered' : 'plain',
    temperature,
    judge: judge.name,
  };
}

export async function findMeanings(
  workspace: Workspace,
  request: Params<'meanings'>,
  task: Task,
): Promise<Result<'meanings'>> {
  const { steered, encoder } = request;
  requireWhole('The number of samples', request.samples ?? 1, 1, MAX_SAMPLES);
  requireWhole('The number of new tokens', request.maxNewTokens ?? 1, 1);
  requireWhole('The seed', request.seed ?? 0, 0);
  const { temperature = SAMPLE_TEMPERATURE } = request;
  if (!(temperature > 0 && temperature < Infinity))
    throw new InputError(`The temperature must be above 0, not ${temperature}.`);
  if (steered && encoder === undefined) throw new InputError('Steered sampling needs the sentence encoder.');
  const { completer, ids, prompt } = openPrompt(workspace, request, task);
  const judge = openJudge(workspace, request, task);
  const drawn = await drawSamples(completer, ids, prompt, request, steered ? workspace.encoder(encoder!) : undefined);
  await task.advance('Comparing meanings', 0, 1);
  return { model: completer.model.info.name, found: await clusterSamples(judge, prompt, drawn, request) };
}
