import { expect } from 'vitest';
import { Task } from '../../src/engine/core/task';
import { ActivationCache } from '../../src/engine/interpret/activation-cache';
import { RULES } from '../../src/engine/interpret/backward/rules';
import { LogitDifference } from '../../src/engine/interpret/contrast';
import { tokenRelevance } from '../../src/engine/interpret/explain';
import { openOwnRun } from '../../src/engine/interpret/own-run';
import { patchBetween } from '../../src/engine/interpret/patching';
import { fixture, readJson } from './files';
import { gap } from './numbers';

export const TOLERANCE = 1e-3;
const task = new Task();

/** What PyTorch computed; see scripts/fixtures/causal.py. */
export const causalReference = (name) => readJson(fixture('causal', `${name}.json`));

/** A run of these very tokens. */
export const runOfIds = (model, ids, variant = {}) => ({
  source: { kind: 'model', model, ids, ...variant },
  report: { text: '', tokens: [], run: { template: false, response: 'none' } },
});

export function expectClose(name, found, expected, tolerance = TOLERANCE) {
  const own = gap([found].flat(2), [expected].flat(2));
  if (process.env.HEADLIGHT_TEST_VERBOSE) console.log('gap', expect.getState().currentTestName, name, own);
  expect(own, name).toBeLessThan(tolerance);
}

export async function relevanceUnder(workspace, run, rivals, rule) {
  const { network, ids } = await openOwnRun(workspace, run, run.source.ids.length, 1, task);
  const metric = new LogitDifference(network, { targetId: rivals.target, foilId: rivals.foil });
  return ActivationCache.with(network, ids, ['embed', 'resid_pre'], task, (cache) =>
    tokenRelevance(cache, metric, RULES[rule], task),
  );
}

export async function patchIds(workspace, run, againstIds, options) {
  const own = await openOwnRun(workspace, run, againstIds.length, 1, task);
  return patchBetween(own, againstIds, againstIds.length, { against: '', ...options }, task);
}
