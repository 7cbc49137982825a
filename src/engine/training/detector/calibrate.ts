// What validation data decides: each detector's calibration, the stack, and which score is the default.

import { mean, range, rounded } from '../../core/numbers';
import type { Task } from '../../core/task';
import { LEVELS, type Level, type Parameters, type Scores } from '../../detectors/detector';
import {
  ADAPTED,
  calibrated,
  STACK,
  stackVectors,
  type AllScores,
  type DetectorSet,
} from '../../detectors/detector-set';
import { linearScore } from '../../detectors/linear';
import { length } from '../../detectors/signals';
import { answerTypeOf } from '../../detectors/vectors';
import { fitLogistic, type Table } from '../../learning/logistic';
import { auroc } from '../../learning/metrics';
import type { Labelled } from '../data/examples';

const FOLDS = 5;
/**
 * Only the adapted detector knows harmless text, which AUROC does not reward. Another must beat it by this much, and by
 * more than the best of a dozen would by luck: about one over the root of the number of rows.
 */
const ADAPTED_LEAD = 0.03;
const RELIABLE_PRECISION = 0.95;
/** The members say much the same, so a strong penalty keeps the stack from playing them off against each other. */
const STACK_INVERSE_STRENGTH: Record<Level, number> = { answer: 0.02, token: 0.005 };

export interface Combination extends Pick<DetectorSet['description'], 'defaults' | 'validation' | 'marksAreReliable'> {
  parameters: Parameters;
}

/** `raw` has the detectors' scores for each of the validation examples, and `adapted` those of the adapted detector. */
export async function combine(
  examples: readonly Labelled[],
  raw: readonly AllScores[],
  adapted: readonly Scores[],
  names: readonly string[],
  task: Task,
): Promise<Combination> {
  const parameters: Parameters = {};
  const everyone = range(examples.length);
  const tableOf = (chosen: number[], level: Level, vectors: (index: number) => Float32Array[]): Table => ({
    rows: chosen.flatMap(vectors),
    labels: chosen.flatMap((index) => examples[index]!.labels[level].slice(0, vectors(index).length)),
  });
  const fit = async (table: Table, inverseStrength: number): Promise<Float32Array> =>
    Float32Array.from(await fitLogistic(table, { inverseStrength, iterations: 200 }, task));

  for (const name of names) {
    for (const level of LEVELS) {
      const table = tableOf(everyone, level, (index) =>
        (raw[index]![name]![level] ?? []).map((score) => Float32Array.of(score)),
      );
      if (table.rows.length === 0) continue;
      // A detector keeps its direction: one that ranks backwards becomes nearly constant, and is not turned around.
      const [slope, intercept] = await fit(table, 10);
      const rate = (table.labels.reduce((a, b) => a + b) + 1) / (table.labels.length + 2);
      const scaling = slope! > 1e-3 ? [slope!, intercept!] : [1e-3, Math.log(rate / (1 - rate))];
      parameters[`calibration/${name}/${level}`] = Float32Array.from(scaling);
    }
  }

  // The stack is fitted on these same examples, so it is judged only on folds that it did not see.
  const logits = raw.map((scores, index): AllScores => ({
    ...calibrated(scores, parameters),
    [ADAPTED]: adapted[index]!,
    [STACK]: {},
  }));
  const types = examples.map((example) => answerTypeOf(example.load()));
  const foldOf = (index: number): number => Math.abs(examples[index]!.group) % FOLDS;
  for (const level of LEVELS) {
    const vectors = logits.map((own, index) => stackVectors(own, names, types[index]!, level, own[STACK]!.answer?.[0]));
    const fitOn = (chosen: number[]): Promise<Float32Array> =>
      fit(
        tableOf(chosen, level, (index) => vectors[index]!),
        STACK_INVERSE_STRENGTH[level],
      );
    const whole = (parameters[`${STACK}/${level}`] = await fitOn(everyone));
    for (const fold of range(FOLDS)) {
      const others = everyone.filter((index) => foldOf(index) !== fold);
      const weights = others.length > 0 ? await fitOn(others) : whole;
      for (const index of everyone)
        if (foldOf(index) === fold)
          logits[index]![STACK]![level] = vectors[index]!.map((vector) => linearScore(weights, vector));
    }
  }

  // The mean over data sets: pooling them would reward telling the sets apart.
  const datasets = [...new Set(examples.map(({ dataset }) => dataset))];
  const quality = (name: string, level: Level): number | null => {
    const each = datasets.map((dataset) => {
      const own = everyone.filter((index) => examples[index]!.dataset === dataset && logits[index]![name]![level]);
      return auroc(
        own.flatMap((index) => logits[index]![name]![level]!),
        own.flatMap((index) => examples[index]!.labels[level]),
      );
    });
    const known = each.filter((value) => !Number.isNaN(value));
    return known.length > 0 ? rounded(mean(known), 4) : null;
  };
  const validation = Object.fromEntries(
    [ADAPTED, STACK, ...names].map((name) => [
      name,
      { answer: quality(name, 'answer'), token: quality(name, 'token') },
    ]),
  );
  const merit = (name: string, level: Level): number =>
    (validation[name]![level] ?? 0) + (name === ADAPTED ? Math.max(ADAPTED_LEAD, examples.length ** -0.5) : 0);
  const best = (level: Level): string =>
    Object.keys(validation)
      .filter((name) => name !== length.name)
      .reduce((a, b) => (merit(b, level) > merit(a, level) ? b : a));
  const marked = examples.filter((_, index) => adapted[index]!.token!.some((logit) => logit >= 0));
  const isReliable = mean(marked.map(({ labels }) => labels.answer[0]!)) >= RELIABLE_PRECISION;
  return {
    parameters,
    validation,
    defaults: { answer: best('answer'), token: best('token') },
    ...(isReliable && { marksAreReliable: true }),
  };
}
