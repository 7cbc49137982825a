// Runs a recipe beside its baseline, with the same seeds.

import type { Arm, Teaching } from '../../protocol/teaching';
import { range, requireWhole, rounded } from '../core/numbers';

export type Figures = Record<string, number>;

/** `trial` gets each arm with seeds from 1. A figure that is not finite is left out. */
export async function runArms<T>(
  arms: Record<string, T>,
  seeds: number,
  trial: (arm: T, seed: number, name: string) => Promise<Figures>,
): Promise<Arm[]> {
  requireWhole('The number of seeds', seeds, 1, 100);
  const results: Arm[] = [];
  for (const [name, arm] of Object.entries(arms)) {
    const measures: Arm['measures'] = {};
    for (const index of range(seeds)) {
      for (const [label, value] of Object.entries(await trial(arm, index + 1, name)))
        if (Number.isFinite(value)) (measures[label] ??= []).push(rounded(value, 4));
    }
    results.push({ name, measures });
  }
  return results;
}

export function teachingOf(
  student: string,
  arms: Arm[],
  rest: Partial<Pick<Teaching, 'notes' | 'lists' | 'warnings'>> = {},
): Teaching {
  return { format: 'headlight.teaching', version: 1, student, arms, notes: [], lists: [], warnings: [], ...rest };
}
