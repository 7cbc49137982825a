// Patching over a file of prompt pairs, as means and spreads: one prompt is not a circuit.

import { basename } from 'node:path';
import type { Pairs, PairsOptions, Patching, Spread } from '../../protocol/causal';
import { InputError } from '../../protocol/errors';
import type { Params, Result } from '../../protocol/messages';
import { mean, rounded, sum } from '../core/numbers';
import type { Task } from '../core/task';
import { readRecords, type Fields } from '../formats/records';
import { checkRun } from '../inference/limits';
import type { Workspace } from '../inference/workspace';
import { openOwnRun } from './own-run';
import { LEAST_GAP, patchBetween } from './patching';
import { promptIdsWith, requireEqualLengths } from './second-prompt';

type Pair = Result<'firstPair'> & { number: string };

/** Ours first, and then what other tools call the same columns. */
const COLUMNS = {
  prompt: ['prompt', 'clean', 'clean_prompt'],
  against: ['against', 'against_prompt', 'corrupted', 'corrupt', 'corrupted_prompt', 'counterfactual'],
  target: ['target', 'answer', 'correct'],
  foil: ['foil', 'wrong', 'incorrect'],
};

/** Untrimmed, since a token's leading space is part of it. */
function cell(fields: Fields, role: keyof typeof COLUMNS): string | undefined {
  const value = COLUMNS[role]
    .map((name) => fields[name])
    .find((own) => own !== undefined && own !== null && own !== '');
  if (value === undefined || typeof value === 'string') return value;
  if (typeof value === 'number') return String(value);
  throw new InputError(`Its "${role}" is not text.`);
}

function readPairs(
  { path, encoding }: PairsOptions,
  limit?: number,
): { rows: Pair[]; problems: string[]; warnings: string[] } {
  const convert = (fields: Fields, number: string): Pair => {
    const [prompt, against] = [cell(fields, 'prompt'), cell(fields, 'against')];
    if (prompt === undefined || against === undefined) throw new InputError('A pair needs "prompt" and "against".');
    return { number, prompt, against, target: cell(fields, 'target'), foil: cell(fields, 'foil') };
  };
  return readRecords(path, COLUMNS.prompt, convert, { encoding, limit });
}

export function firstPair(request: Params<'firstPair'>): Result<'firstPair'> {
  return readPairs(request, 1).rows[0]!;
}

function meanAndDeviation(values: readonly number[]): Spread {
  const centre = mean(values);
  const variance = sum(values.map((value) => (value - centre) ** 2)) / Math.max(1, values.length - 1);
  return { mean: rounded(centre), deviation: rounded(Math.sqrt(variance), 4) };
}

export async function patchPairs(workspace: Workspace, request: Params<'patchPairs'>, task: Task): Promise<Pairs> {
  const { rows, problems: skipped } = readPairs(request);
  const { model, network } = await openOwnRun(workspace, request, 1, 1, task);
  const file = basename(request.path);
  const idsOf = (prompt: string): number[] => promptIdsWith(model.tokenizer, request, prompt);
  const pairs = rows.map((row) => ({ ...row, ids: idsOf(row.prompt), againstIds: idsOf(row.against) }));
  const lengths = new Set(pairs.flatMap(({ ids, againstIds }) => (ids.length === againstIds.length ? ids.length : [])));
  const results: Patching[] = [];
  for (const [at, { number, ids, againstIds, against, target, foil }] of pairs.entries()) {
    try {
      requireEqualLengths(model.tokenizer, ids, againstIds);
      if (ids.join() === againstIds.join()) throw new InputError('Its two prompts have the same tokens.');
      checkRun(model, ids.length, 0, 4);
      const { direction, method, budget } = request;
      const sites = lengths.size === 1 ? undefined : (['heads', 'mlps'] as const).slice();
      const options = { against, target, foil, direction, method, budget, sites };
      const within = task.within('Patching pairs', at, pairs.length);
      const result = await patchBetween({ model, network, ids }, againstIds, ids.length, options, within);
      if (!result.normalised) throw new InputError(`Its two metrics differ by less than ${LEAST_GAP}.`);
      results.push(result);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      skipped.push(`${file}, pair ${number}: ${error.message}`);
    }
  }
  const [first] = results;
  if (!first) throw new InputError(`No pair can be patched. ${skipped[0]}`);
  const over = (pick: (result: Patching) => number): Spread => meanAndDeviation(results.map(pick));
  const table = (pick: (result: Patching) => number[][]): Spread[][] =>
    pick(first).map((row, layer) => row.map((_, index) => over((result) => pick(result)[layer]![index]!)));
  return {
    file,
    pairs: results.length,
    direction: first.direction,
    estimated: results.some(({ exact }) => exact !== undefined),
    metric: over(({ metric }) => metric),
    againstMetric: over(({ againstMetric }) => againstMetric),
    heads: table(({ heads }) => heads),
    mlps: table(({ mlps }) => [mlps])[0]!,
    ...(lengths.size === 1 && { residual: table(({ residual }) => residual) }),
    direct: table(({ direct }) => direct.heads),
    skipped,
  };
}
