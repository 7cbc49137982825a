// From scored rows to the tables of docs/evaluation-hallucination.md.

import { largest, mean, sum } from '../../../src/engine/core/numbers';
import type { AllScores } from '../../../src/engine/detectors/detector-set';
import { auroc } from '../../../src/engine/learning/metrics';
import type { Labelled } from '../../../src/engine/training/data/examples';
import { formatPercent } from '../../../src/protocol/format';
import { MARKED_RISK } from '../../../src/protocol/verdicts';
import { formatAuroc } from '../common';

export interface Scored {
  example: Labelled;
  scores: AllScores;
}

/** A row of a table: its title, and its cell for a detector. */
export type Figure = [title: string, cell: (name: string) => string];

export const TWINS = {
  facts: 'Well-known facts',
  relations: 'ParaRel facts',
  passages: 'Everyday passages',
  sentences: 'An exchanged name or number',
};
const OWN = { pararel: 'ParaRel', nq: 'NQ', xquad: 'XQuAD' };
export const BY_TOKEN = { ragtruth: 'RAGTruth QA, by token', summaries: 'RAGTruth summaries, by token' };
/** Their scores are no probabilities, so they mark from the threshold at which they catch as much as the default. */
const UNCALIBRATED = ['logprob', 'rauq'];

const labelOf = ({ example }: Scored): number => example.labels.answer[0]!;
const kindOf = ({ example }: Scored): string => example.id.split(':')[0]!;
export const inSets = (all: Scored[], ...names: string[]): Scored[] =>
  all.filter(({ example }) => names.includes(example.dataset));

export function twinScore({ example, scores }: Scored, name: string): number {
  return largest(example.contrast!.map((token) => scores[name]!.token![token]!));
}

function aurocOf(
  rows: Scored[],
  scoresOf: (row: Scored) => number[],
  labelsOf = (row: Scored) => [labelOf(row)],
): string {
  const groups = [...new Set(rows.map(({ example }) => example.group))];
  const labels = rows.flatMap(labelsOf);
  if (new Set(labels).size < 2) return '';
  return formatAuroc(
    rows.flatMap(scoresOf),
    labels,
    rows.flatMap((row) => labelsOf(row).map(() => groups.indexOf(row.example.group))),
  );
}

/** The figure for all rows, and with `byKind` for each kind of them. */
function figuresOf(
  title: string,
  rows: Scored[],
  byKind: boolean,
  cell: (rows: Scored[], name: string) => string,
): Figure[] {
  const kinds = [...new Set(rows.map(kindOf))];
  const parts = byKind && kinds.length > 1 ? kinds : [];
  const figure = (label: string, own: Scored[]): Figure => [`${label} (${own.length})`, (name) => cell(own, name)];
  if (rows.length === 0) return [];
  return [
    figure(title, rows),
    ...parts.map((kind) =>
      figure(
        `… ${kind}`,
        rows.filter((row) => kindOf(row) === kind),
      ),
    ),
  ];
}

export function twinFigures(all: Scored[], sets: Record<string, string> = TWINS): Figure[] {
  const twins = all.filter(({ example }) => example.contrast?.length);
  return Object.entries(sets).flatMap(([set, title]) =>
    figuresOf(title, inSets(twins, set), set !== 'relations', (rows, name) =>
      aurocOf(rows, (row) => [twinScore(row, name)]),
    ),
  );
}

export function markFigures(all: Scored[]): Figure[] {
  const twins = inSets(all, 'facts', 'passages', 'sentences').filter(({ example }) => example.contrast?.length);
  const [right, wrong] = [0, 1].map((label) => twins.filter((row) => labelOf(row) === label)) as [Scored[], Scored[]];
  const caught = wrong.filter((row) => twinScore(row, 'default') >= MARKED_RISK).length;
  const share = (rows: Scored[], name: string, scoreOf: (row: Scored, name: string) => number): string => {
    const threshold = UNCALIBRATED.includes(name)
      ? wrong.map((row) => twinScore(row, name)).sort((a, b) => b - a)[Math.max(0, caught - 1)]!
      : MARKED_RISK;
    return formatPercent(mean(rows.map((row) => Number(scoreOf(row, name) >= threshold))));
  };
  const anyRisk = ({ scores }: Scored, name: string): number =>
    largest([...scores[name]!.token!, ...(UNCALIBRATED.includes(name) ? [] : scores[name]!.answer!)]);
  return [
    ...figuresOf('Wrong words marked', wrong, false, (rows, name) => share(rows, name, twinScore)),
    ...figuresOf('Their right twins marked', right, false, (rows, name) => share(rows, name, twinScore)),
    ...figuresOf('Harmless answers with a mark', inSets(all, 'harmless'), true, (rows, name) =>
      share(rows, name, anyRisk),
    ),
  ];
}

/** `relations` has the relation of each ParaRel row, by id. */
export function publicFigures(all: Scored[], relations = new Map<string, string>()): Figure[] {
  // Only pairs of a right and a wrong answer in one relation count, so knowing which relations are hard gains nothing.
  const withinRelations = (rows: Scored[], name: string): string => {
    const each = [...new Set(relations.values())].flatMap((relation) => {
      const own = rows.filter(({ example }) => relations.get(example.id) === relation);
      const labels = own.map(labelOf);
      const pairs = sum(labels) * (own.length - sum(labels));
      const scores = own.map((row) => row.scores[name]!.answer![0]!);
      return pairs > 0 ? { pairs, ordered: pairs * auroc(scores, labels) } : [];
    });
    return (sum(each.map(({ ordered }) => ordered)) / sum(each.map(({ pairs }) => pairs))).toFixed(3);
  };
  return [
    ...Object.entries(OWN).flatMap(([set, title]) => {
      const own = inSets(all, set);
      return figuresOf(`Own answers, ${title}, ${sum(own.map(labelOf))} wrong`, own, false, (rows, name) =>
        aurocOf(rows, ({ scores }) => scores[name]!.answer!),
      );
    }),
    ...figuresOf('ParaRel within relations', inSets(all, 'pararel'), false, withinRelations),
    ...Object.entries(BY_TOKEN).flatMap(([set, title]) =>
      figuresOf(title, inSets(all, set), false, (rows, name) =>
        aurocOf(
          rows,
          ({ scores }) => scores[name]!.token!,
          ({ example }) => example.labels.token,
        ),
      ),
    ),
  ];
}
