// Why this token and not its rival: token relevance, direct attribution and the logit lens, from one forward and one backward pass.

import type { Explanation } from '../../protocol/causal';
import type { Params } from '../../protocol/messages';
import { selectOps } from '../backend/select';
import { computeValues, wrapAsTensor } from '../backend/tfjs/runtime';
import { dot, largestIndices, logSumExp, range, rounded } from '../core/numbers';
import type { Task } from '../core/task';
import type { Workspace } from '../inference/workspace';
import type { Tokenizer } from '../text/tokenizer';
import { pieceText } from '../text/transcript';
import { finalNorm } from '../transformer/decoder';
import { ActivationCache } from './activation-cache';
import { backward } from './backward/pass';
import { RULES, type Rules } from './backward/rules';
import { leaveOutSentences } from './context-ablation';
import { chooseRivals, LogitDifference, probabilityOf, tokenOf } from './contrast';
import { attributeDirectly } from './direct-attribution';
import { unembedLayers } from './logit-lens';
import { logitsOf, openOwnRun } from './own-run';

const CANDIDATES = 8;

/** Each token's embedding times its gradient. The cache must have `embed` and `resid_pre`. */
export async function tokenRelevance(
  cache: ActivationCache,
  metric: LogitDifference,
  rules: Rules,
  task: Task,
): Promise<number[]> {
  const [gradient, { dModel }] = [await backward(cache, metric, rules, task), cache.network.config];
  return cache.ids.map((_, token) =>
    rounded(dot(cache.rows('embed', 0, token, token + 1), gradient.subarray(token * dModel))),
  );
}

async function lensOf(
  cache: ActivationCache,
  tokenizer: Tokenizer,
  metric: LogitDifference,
  target: number,
  task: Task,
): Promise<Explanation['lens']> {
  const { network } = cache;
  const { dModel, layerCount } = network.config;
  const residuals = new Float32Array(layerCount * dModel);
  for (const layer of range(layerCount)) residuals.set(cache.last('resid_post', layer), layer * dModel);
  const states = computeValues(() => finalNorm(network, selectOps(layerCount), wrapAsTensor(residuals, layerCount)));
  return (await unembedLayers(network, tokenizer, residuals, target, task)).map(({ probability, top }, layer) => ({
    metric: rounded(metric.at(states.subarray(layer * dModel, (layer + 1) * dModel))),
    probability,
    top: top.slice(0, 3),
  }));
}

export async function explain(workspace: Workspace, request: Params<'explain'>, task: Task): Promise<Explanation> {
  const token = tokenOf(request, request);
  const { model, network, ids } = await openOwnRun(workspace, request, token, 2, task);
  const { tokenizer } = model;
  return ActivationCache.with(network, ids.slice(0, token), ['embed', 'resid_pre'], task, async (cache) => {
    const logits = logitsOf(network, cache.state);
    const logZ = logSumExp(logits);
    const rivals = chooseRivals(tokenizer, ids, token, logits, request);
    const metric = new LogitDifference(network, rivals);
    return {
      ...rivals,
      metric: rounded(metric.at(cache.state)),
      targetProbability: probabilityOf(logits, rivals.targetId, logZ),
      foilProbability: probabilityOf(logits, rivals.foilId, logZ),
      candidates: largestIndices(logits, CANDIDATES).map((id) => ({
        id,
        text: pieceText(tokenizer.bytes(id)),
        probability: probabilityOf(logits, id, logZ),
      })),
      ...(await attributeDirectly(cache, metric, task)),
      relevance: await tokenRelevance(cache, metric, RULES.attnlrp, task),
      lens: await lensOf(cache, tokenizer, metric, rivals.targetId, task),
      ...(request.sentences !== false && { sentences: await leaveOutSentences(cache, request.report, rivals, task) }),
    };
  });
}
