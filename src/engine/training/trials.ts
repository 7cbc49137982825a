// Runs training methods beside their baseline, with the same seeds.

import type { MethodResult, Teaching } from '../../protocol/teaching';
import { range, requireWhole, rounded } from '../core/numbers';

export type Figures = Record<string, number>;

/** `trial` runs once for each method and seed, counting from 1. A metric that is not finite is left out. */
export async function runArms<T>(
  methods: Record<string, T>,
  seeds: number,
  trial: (method: T, seed: number, name: string) => Promise<Figures>,
): Promise<MethodResult[]> {
  requireWhole('The number of seeds', seeds, 1, 100);
  const results: MethodResult[] = [];
  for (const [name, method] of Object.entries(methods)) {
    const measures: MethodResult['measures'] = {};
    for (const index of range(seeds)) {
      for (const [label, value] of Object.entries(await trial(method, index + 1, name)))
        if (Number.isFinite(value)) (measures[label] ??= []).push(rounded(value, 4));
    }
    results.push({ name, measures });
  }
  return results;
}

export function teachingOf(
  student: string,
  arms: MethodResult[],
  rest: Partial<Pick<Teaching, 'notes' | 'lists' | 'warnings'>> = {},
): Teaching {
  return { format: 'headlight.teaching', version: 1, student, arms, notes: [], lists: [], warnings: [], ...rest };
}
