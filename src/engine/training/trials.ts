// Runs training methods beside their baseline, with the same seeds.

import type { MethodResult, Teaching } from '../../protocol/teaching';
import { mean, range, requireWhole, rounded } from '../core/numbers';
import { pairedDifference } from '../learning/paired';

/** By the metric's label: its value, or one for each test item. Items must come in the same order in every trial. */
export type Figures = Record<string, number | number[]>;

export interface Pairing {
  /** [item] Items of one group, such as a document's, are resampled together. */
  groups?: readonly unknown[];
  /** The method that one is compared with, where that is not the first. */
  baselines?: Record<string, string>;
}

/** `trials` has each method's figures for each seed. A metric that is not finite is left out. */
export function compareArms(trials: Record<string, Figures[]>, { groups, baselines }: Pairing = {}): MethodResult[] {
  const [first] = Object.keys(trials);
  const seedsOf = (name: string, label: string): number[][] =>
    trials[name]!.map((figures) => [figures[label] ?? NaN].flat()).filter((items) => Number.isFinite(mean(items)));
  return Object.entries(trials).map(([name, [figures]]) => {
    const baseline = baselines?.[name];
    const result = { name, measures: {}, differences: {}, ...(baseline && { baseline }) } as MethodResult;
    for (const label of Object.keys(figures!)) {
      const [own, other] = [seedsOf(name, label), seedsOf(baseline ?? first!, label)];
      if (!own[0]) continue;
      result.measures[label] = own.map((items) => rounded(mean(items), 4));
      if (name !== first && other[0] && own[0].length > 1)
        result.differences![label] = pairedDifference(
          own,
          other,
          groups?.length === own[0].length ? groups : undefined,
        );
    }
    return result;
  });
}

/** `trial` runs once for each method and seed, counting from 1. */
export async function runArms<T>(
  methods: Record<string, T>,
  seeds: number,
  trial: (method: T, seed: number, name: string) => Promise<Figures>,
  pairing?: Pairing,
): Promise<MethodResult[]> {
  requireWhole('The number of seeds', seeds, 1, 100);
  const trials: Record<string, Figures[]> = {};
  for (const [name, method] of Object.entries(methods))
    for (const index of range(seeds)) (trials[name] ??= []).push(await trial(method, index + 1, name));
  return compareArms(trials, pairing);
}

export function teachingOf(
  student: string,
  arms: MethodResult[],
  rest: Partial<Pick<Teaching, 'notes' | 'lists' | 'warnings'>> = {},
): Teaching {
  return { format: 'headlight.teaching', version: 1, student, arms, notes: [], lists: [], warnings: [], ...rest };
}
