// Trains the portable detector on several models' rows, and adapts it to one model.

import type { Evaluation, PortableRequest } from '../../../protocol/detectors';
import type { Task } from '../../core/task';
import type { Level, Parameters, Scores } from '../../detectors/detector';
import { chooseDetector } from '../../detectors/detector-file';
import { scorePortable, SURFACE, surfaceWeights } from '../../detectors/portable';
import { shippedPortableDetector, writePortableDetector, type PortableDetector } from '../../detectors/portable/file';
import { fitPortable, sampleOf, type Sample } from '../../detectors/portable/fit';
import type { Workspace } from '../../inference/workspace';
import { labelExamples, openDetectorData, type Labelled } from '../data/examples';
import { evaluate, qualityOf } from './evaluate';

/** Harmless answers are few, and one false alarm in them costs as much trust as one in any other answer. */
const HARMLESS_WEIGHT = 3;
const FOLDS = 2;

function samplesOf(example: Labelled, others?: readonly (Scores | undefined)[]): Sample[] {
  const weight = example.isGenerated && example.dataset.startsWith('harmless') ? HARMLESS_WEIGHT : 1;
  const sample = sampleOf(example.words, example.labels, weight, example.contrast, others);
  return sample ? [sample] : [];
}

/** The linear model is not trained here: it is taken from the first model's own detectors. */
export async function trainPortable(
  workspace: Workspace,
  { runs, cache, out }: PortableRequest,
  task: Task,
): Promise<Evaluation> {
  const [examples, models, warnings]: [Labelled[], string[], string[]] = [[], [], []];
  let linear: Parameters = {};
  for (const run of runs) {
    const data = await openDetectorData(workspace, { ...run, cache }, task);
    const labelled = await labelExamples(data, task);
    examples.push(...labelled.examples);
    warnings.push(...labelled.problems);
    if (run === runs[0]) linear = surfaceWeights(chooseDetector(data.identity, undefined).set?.parameters ?? {});
    models.push(data.model.info.name);
  }
  const parameters = await fitPortable(
    examples.filter(({ split }) => split !== 'test').flatMap((example) => samplesOf(example)),
    undefined,
    (share) => task.advance('Training the portable detector', share, 1),
  );
  const detector: PortableDetector = { description: { models, quality: [] }, parameters: { ...parameters, ...linear } };
  const test = examples.filter(({ split }) => split === 'test');
  const evaluation = await evaluate(test, detector, models.join(', '), warnings, task);
  detector.description.quality = qualityOf(evaluation, test, 'default');
  await writePortableDetector(out, detector);
  return evaluation;
}

/**
 * Goes on training the shipped portable detector on one model's rows, with `othersOf` as further inputs. `logits` has its
 * scores for the validation examples, each from weights that were trained without it.
 */
export async function adaptPortable(
  train: readonly Labelled[],
  validation: readonly Labelled[],
  othersOf: (example: Labelled) => (Scores | undefined)[],
  task: Task,
): Promise<{ parameters: Parameters; logits: Map<Labelled, Record<Level, number[]>> }> {
  const samples = new Map([...train, ...validation].map((example) => [example, samplesOf(example, othersOf(example))]));
  const start = shippedPortableDetector().parameters;
  const fit = async (round: number, left: readonly Labelled[]): Promise<Parameters> => {
    const kept = [...samples].flatMap(([example, own]) => (left.includes(example) ? [] : own));
    const fitted = await fitPortable(kept, start, (share) =>
      task.advance('Adapting the portable detector', round + share, FOLDS + 1),
    );
    return { ...fitted, [SURFACE]: start[SURFACE]! };
  };
  const logits = new Map<Labelled, Record<Level, number[]>>();
  for (let fold = 0; fold < FOLDS; fold++) {
    const left = validation.filter(({ group }) => Math.abs(group) % FOLDS === fold);
    const parameters = await fit(fold, left);
    for (const example of left) logits.set(example, scorePortable(example.load(), parameters, othersOf(example)));
  }
  return { parameters: await fit(FOLDS, []), logits };
}
