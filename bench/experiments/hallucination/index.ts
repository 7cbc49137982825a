// The experiments behind docs/evaluation-hallucination.md.

import { chooseDetector } from '../../../src/engine/detectors/detector-file';
import { PORTABLE, rawScores, scoreWithPortable, SIGNALS } from '../../../src/engine/detectors/detector-set';
import { shippedPortableDetector } from '../../../src/engine/detectors/portable/file';
import { scoreAnswer } from '../../../src/engine/detectors/risk';
import type { Dataset } from '../../../src/engine/training/data/dataset';
import { labelExamples, openData } from '../../../src/engine/training/data/examples';
import { promptOf } from '../../../src/engine/training/data/prompt-templates';
import { printTable, type Experiment, type Rig } from '../common';
import { contextAblation } from './context-ablation';
import { markFigures, publicFigures, twinFigures, type Figure, type Scored } from './figures';
import { givenSets, publicSets, readSource, type Part } from './sets';
import { tintedAnswers } from './tinted';

const COLUMNS = ['default', PORTABLE, 'logprob', 'rauq', 'charm', 'charm-own-row'];

/** Scores as an analysis would, and with the baselines. Rows of a group that the model's detectors saw are left out. */
export async function scoreSets(
  { workspace, task }: Rig,
  model: string,
  cache: string,
  setsFor: (templated: boolean) => Dataset[],
): Promise<Scored[]> {
  const data = await openData(workspace, { model, data: [], cache }, task);
  const { set, scorer } = chooseDetector(data.identity, undefined);
  const datasets = setsFor(data.model.tokenizer.chatTemplate !== undefined);
  const { examples } = await labelExamples({ ...data, datasets }, task);
  const seen = new Set(set?.seenGroups);
  return examples
    .filter(({ group }) => !seen.has(group))
    .map((example) => {
      const features = example.load();
      const portable = scoreWithPortable(shippedPortableDetector(), features);
      return { example, scores: { ...portable, ...scoreAnswer(features, scorer), ...rawScores(features, SIGNALS) } };
    });
}

function printFigures(title: string, scored: Scored[], figures: Figure[]): void {
  const columns = COLUMNS.filter((name) => name in scored[0]!.scores);
  printTable(title, [['', ...columns], ...figures.map(([label, cell]) => [label, ...columns.map(cell)])]);
}

function partOf(name: string): Part {
  if (name !== 'development' && name !== 'test') throw new Error(`The part is development or test, not ${name}.`);
  return name;
}

/** `names` is `all`, or a list such as `nq,xquad:64`, where a number takes only so many rows. */
function only(sets: Dataset[], names: string): Dataset[] {
  if (names === 'all') return sets;
  return names.split(',').map((entry) => {
    const [name, limit] = entry.split(':');
    const set = sets.find((other) => other.name === name);
    if (!set) throw new Error(`The sets are ${sets.map((other) => other.name).join(', ')}, not ${name}.`);
    return { ...set, rows: set.rows.slice(0, limit ? Number(limit) : undefined) };
  });
}

/** The same answers, as given ones for another model to read. */
function asGiven(scored: Scored[]): Dataset[] {
  const examples = scored.map(({ example }) => example);
  return [...new Set(examples.map(({ dataset }) => dataset))].map((name) => ({
    name,
    problems: [],
    rows: examples
      .filter(({ dataset }) => dataset === name)
      .map(({ row, response, labels }) => ({
        kind: 'response',
        id: row.id,
        group: row.group,
        prompt: promptOf(row, true),
        response: response.trim(),
        label: labels.answer[0]!,
      })),
  }));
}

const FILES = ['MODEL', 'DATA_FOLDER', 'CACHE_FOLDER', 'development|test', 'all|SET[:ROWS],...'];

export const HALLUCINATION_EXPERIMENTS: Record<string, Experiment> = {
  twins: {
    files: FILES,
    async run(rig, model, folder, cache, part, names) {
      const scored = await scoreSets(rig, model, cache, (templated) =>
        only(givenSets(folder, partOf(part), templated), names),
      );
      printFigures('Twins and harmless answers', scored, [...twinFigures(scored), ...markFigures(scored)]);
    },
  },
  answers: {
    files: FILES,
    async run(rig, model, folder, cache, part, names) {
      const scored = await scoreSets(rig, model, cache, () => only(publicSets(folder, partOf(part)), names));
      const relations = new Map(readSource(folder, 'pararel_facts').map(({ id, relation }) => [id, relation]));
      printFigures("The model's own answers, and RAGTruth", scored, publicFigures(scored, relations));
    },
  },
  'context-ablation': {
    files: FILES,
    async run(rig, model, folder, cache, part, names) {
      const scored = await scoreSets(rig, model, cache, (templated) =>
        only([...givenSets(folder, partOf(part), templated), ...publicSets(folder, partOf(part))], names),
      );
      printTable('With and without the context', await contextAblation(rig, model, cache, scored));
    },
  },
  prompts: {
    files: ['MODEL'],
    run: async (rig, model) => printTable('Forty prompts', await tintedAnswers(rig, model)),
  },
  observer: {
    files: FILES,
    async run(rig, model, folder, cache, part, names) {
      const own = await scoreSets(rig, model, cache, () => only(publicSets(folder, partOf(part)), names));
      const observed = await scoreSets(rig, rig.model, cache, () => asGiven(own));
      const ids = new Set(observed.map(({ example }) => example.id));
      const same = own.filter(({ example }) => ids.has(example.id));
      printFigures('Scored by the model that answered', same, publicFigures(same));
      printFigures('Scored by the default model', observed, publicFigures(observed));
    },
  },
};
