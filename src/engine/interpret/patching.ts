// Where two prompts part ways: activation patching by head, by MLP, and by layer and position.

import {
  DIRECTIONS,
  PATCH_METHODS,
  PATCH_SITES,
  type Patching,
  type PatchOptions,
  type PatchSite,
} from '../../protocol/causal';
import { InputError } from '../../protocol/errors';
import type { Params } from '../../protocol/messages';
import { largestIndices, range, rounded } from '../core/numbers';
import type { Task } from '../core/task';
import type { Workspace } from '../inference/workspace';
import { pieceText } from '../text/transcript';
import { ActivationCache } from './activation-cache';
import { backward, type GradientReader } from './backward/pass';
import { RULES } from './backward/rules';
import { chooseRivals, isRespelling, LogitDifference, tokenOf } from './contrast';
import { attributeDirectly } from './direct-attribution';
import { PATCH_POINTS, patchExactly, patchingWork, type Patch, type PatchPair } from './exact-patches';
import { logitsOf, openOwnRun, type OwnRun } from './own-run';
import { againstIdsOf } from './second-prompt';

const RANKED_FROM_PARAMETERS = 1e9;
/** Multiply-adds: a few minutes on two cores. */
const USUAL_BUDGET = 1e13;
const EXACT_WHEN_RANKED = 20;
/** Under this gap between the two metrics, in logits, a share of it would mostly be noise. */
export const LEAST_GAP = 0.05;

/** [site][layer][index] The change in the base run's metric. */
type Changes = Record<PatchSite, number[][]>;

/** Attribution patching: (source - base) . gradient. The plain gradient estimates heads best, and RelP the rest. */
async function estimate(
  { base, source }: PatchPair,
  sites: readonly PatchSite[],
  metric: LogitDifference,
  into: Changes,
  task: Task,
): Promise<void> {
  const { headDim } = base.network.config;
  const reader =
    (own: readonly PatchSite[]): GradientReader =>
    (point, gradient, { layer, first, count }) => {
      const site = own.find((name) => PATCH_POINTS[name] === point);
      if (!site) return;
      const [to, from] = [source, base].map((cache) => cache.rows(PATCH_POINTS[site], layer, first, first + count));
      const [changes, width] = [into[site][layer]!, gradient.length / count];
      for (let at = 0; at < gradient.length; at++) {
        const index =
          site === 'heads' ? Math.floor((at % width) / headDim) : site === 'mlps' ? 0 : first + Math.floor(at / width);
        changes[index]! += (to![at]! - from![at]!) * gradient[at]!;
      }
    };
  const others = sites.filter((site) => site !== 'heads');
  if (sites.includes('heads')) await backward(base, metric, RULES.gradient, task, reader(['heads']));
  if (others.length > 0) await backward(base, metric, RULES.relp, task, reader(others));
}

function requireOneOf<T>(name: string, value: T, choices: readonly T[]): void {
  if (!choices.includes(value))
    throw new InputError(`The ${name} must be ${choices.join(' or ')}, not ${String(value)}.`);
}

/** Patches between the run's first `token` tokens and as many of `againstIds`. */
export async function patchBetween(
  { model, network, ids }: OwnRun,
  againstIds: readonly number[],
  token: number,
  options: PatchOptions,
  task: Task,
): Promise<Patching> {
  const { direction = 'denoising', sites = PATCH_SITES, budget = USUAL_BUDGET, method } = options;
  requireOneOf('direction', direction, DIRECTIONS);
  requireOneOf('method', method ?? 'exact', PATCH_METHODS);
  for (const site of sites) requireOneOf('site', site, PATCH_SITES);
  const [{ config }, { tokenizer }] = [network, model];
  const [first, second] = [ids.slice(0, token), againstIds.slice(0, token)];
  const start = first.findIndex((id, at) => id !== second[at]);
  const counts = { heads: config.heads, mlps: 1, residual: token };
  const tableOf = (site: PatchSite): number[][] =>
    range(sites.includes(site) ? config.layerCount : 0).map(() => Array<number>(counts[site]).fill(0));
  const changes: Changes = { heads: tableOf('heads'), mlps: tableOf('mlps'), residual: tableOf('residual') };
  const patches = sites
    .flatMap((site) => changes[site].flatMap((row, layer) => row.map((_, index): Patch => ({ site, layer, index }))))
    // A site that is the same in both runs changes nothing.
    .filter(
      ({ site, layer, index }) => site !== 'residual' || (layer > 0 ? index >= start : first[index] !== second[index]),
    );
  const isLarge =
    model.info.parameters > RANKED_FROM_PARAMETERS || patchingWork(config, patches, start, token) > budget;
  const isRanked = method ? method === 'ranked' : isLarge;
  const points = ['resid_pre' as const, ...sites.map((site) => PATCH_POINTS[site])];

  return ActivationCache.with(network, first, points, task, (own) =>
    ActivationCache.with(network, second, points, task, async (other) => {
      let rivals = chooseRivals(tokenizer, ids, token, logitsOf(network, own.state), options);
      // The rival that matters here is what the second prompt makes the model say.
      const favourite = largestIndices(logitsOf(network, other.state), 1)[0]!;
      const text = pieceText(tokenizer.bytes(favourite));
      if (options.foil === undefined && !isRespelling(text, rivals.target))
        rivals = { ...rivals, foil: text, foilId: favourite };
      const metric = new LogitDifference(network, rivals);
      const pair =
        direction === 'denoising' ? { base: other, source: own, start } : { base: own, source: other, start };
      const [from, to] = [metric.at(pair.base.state), metric.at(pair.source.state)];

      let chosen = patches;
      if (isRanked) {
        await estimate(pair, sites, metric, changes, task);
        chosen = sites.flatMap((site) => {
          const ofSite = patches.filter((patch) => patch.site === site);
          const sizes = ofSite.map(({ layer, index }) => Math.abs(changes[site][layer]![index]!));
          // A position's stream scores alike in many layers, and would crowd out the heads.
          return largestIndices(sizes, site === 'heads' ? EXACT_WHEN_RANKED : EXACT_WHEN_RANKED / 4).map(
            (at) => ofSite[at]!,
          );
        });
      }
      (await patchExactly(pair, chosen, metric, task)).forEach((patched, at) => {
        const { site, layer, index } = chosen[at]!;
        changes[site][layer]![index] = patched - from;
      });

      const normalised = Math.abs(to - from) >= LEAST_GAP;
      const divisor = normalised ? to - from : direction === 'denoising' ? 1 : -1;
      const scores = (site: PatchSite): number[][] =>
        changes[site].map((row) => row.map((change) => rounded(change / divisor) + 0));
      const [direct, otherDirect] = [
        await attributeDirectly(own, metric, task),
        await attributeDirectly(other, metric, task),
      ];
      const less = (a: number[], b: number[]): number[] => a.map((value, at) => rounded(value - b[at]!));
      return {
        ...rivals,
        metric: rounded(metric.at(own.state)),
        against: options.against,
        againstIds: second,
        againstTokens: second.map((id) => pieceText(tokenizer.bytes(id))),
        againstMetric: rounded(metric.at(other.state)),
        direction,
        normalised,
        heads: scores('heads'),
        mlps: scores('mlps').flat(),
        residual: scores('residual'),
        ...(isRanked && { exact: chosen }),
        direct: {
          heads: direct.heads.map((row, layer) => less(row, otherDirect.heads[layer]!)),
          mlps: less(direct.mlps, otherDirect.mlps),
        },
      };
    }),
  );
}

export async function patch(workspace: Workspace, request: Params<'patch'>, task: Task): Promise<Patching> {
  const token = tokenOf(request, request);
  const run = await openOwnRun(workspace, request, token, 4, task);
  return patchBetween(run, againstIdsOf(run.model.tokenizer, request, request.against, token), token, request, task);
}
