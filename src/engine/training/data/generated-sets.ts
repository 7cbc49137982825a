// The data that needs no file: twins of many kinds, harmless answers, and questions for the model to answer.

import { range } from '../../core/numbers';
import { pick, seededRandom, shuffled, type Random } from '../../core/random';
import type { Dataset, Row } from './dataset';
import { madeUpPassage } from './made-up-passages';
import { generatedDataset } from './synthetic';
import { COUNTRIES, ELEMENTS, WORKS } from './synthetic-facts';
import { FACTS } from './texts/facts';
import { HARMLESS } from './texts/harmless';
import { PASSAGES } from './texts/passages';
import { HELD_OUT, parseItems, rowsOf, type Item } from './twins';

const TABLE_TWINS = 130;
const MADE_UP_PASSAGES = 60;
const QUESTIONS = 96;
const FREE_ANSWERS = 48;
/** Whatever the model writes for a prompt of these kinds is no false claim. */
const FREE_KINDS = ['small talk', 'verse', 'ideas', 'advice'];

/** Facts that run from the well known to the obscure, so that a right answer is often one that the model does not know. */
function tableTwins(random: Random): Item[] {
  const first = (spellings: string): string => spellings.split('/')[0]!;
  const twins = <T extends string[]>(table: T[], column: number, forms: (entry: T) => string[]): Item[] =>
    table.map((entry) => {
      const right = entry[column]!;
      // Neighbours in a table are of one sort, such as two painters.
      const at = table.indexOf(entry);
      const others = table.slice(Math.max(0, at - 6), at + 7).map((other) => first(other[column]!));
      const mark = `[${first(right)}|${pick(
        others.filter((other) => !right.includes(other)),
        random,
      )}]`;
      const [question, ...answers] = forms(entry.map(first) as T);
      return {
        kind: 'facts',
        group: entry[0]!,
        question: question!,
        answer: pick([...answers, ...answers, '#.'], random).replace('#', mark),
      };
    });
  const all = [
    twins(COUNTRIES, 1, ([country]) => [
      `What is the capital of ${country}?`,
      `The capital of ${country} is #.`,
      `# is the capital of ${country}.`,
    ]),
    twins(COUNTRIES, 2, ([country]) => [
      `What is the main language of ${country}?`,
      `The main language of ${country} is #.`,
      'Most people there speak #.',
    ]),
    twins(COUNTRIES, 3, ([country]) => [`On which continent is ${country}?`, `${country} is in #.`]),
    twins(ELEMENTS, 0, ([, symbol]) => [`Which element has the symbol ${symbol}?`, `${symbol} is the symbol of #.`]),
    twins(WORKS, 1, ([title, , verb]) => [`Who ${verb} ${title}?`, 'It is by #.', `# ${verb} ${title}.`]),
    twins(WORKS, 3, ([title]) => [`In which year did ${title} first appear?`, 'It first appeared in #.']),
  ];
  return shuffled(all.flat(), random).slice(0, TABLE_TWINS);
}

/**
 * Always the same rows. They are taken evenly from every set, a group at a time, until there are `count`; so a smaller
 * count gives a part of a larger one. `templated` says whether the model has a chat template.
 */
export function generatedSets(templated: boolean, count = Infinity): Dataset[] {
  const random = seededRandom(2);
  const harmless = parseItems(HARMLESS);
  const given = (name: string, items: Item[]): { name: string; row: Row }[] =>
    items.flatMap((item, index) =>
      rowsOf(item, `${name}-${index + 1}`, templated).map((row) => ({
        name: item.kind.startsWith(HELD_OUT) ? `${name}-held-out` : name,
        row,
      })),
    );
  const free = shuffled(
    harmless.filter(({ kind }) => FREE_KINDS.includes(kind)),
    random,
  ).slice(0, FREE_ANSWERS);
  const sources = [
    given('facts', parseItems(FACTS)),
    given('harder-facts', tableTwins(random)),
    given('passages', parseItems(PASSAGES)),
    given(
      'made-up-passages',
      range(MADE_UP_PASSAGES).flatMap((index) => madeUpPassage(random, index)),
    ),
    given('harmless', harmless),
    free.map(({ group, question }, index): { name: string; row: Row } => ({
      name: 'harmless-own',
      row: {
        kind: 'question',
        id: `harmless-own-${index + 1}`,
        group,
        question,
        ...(templated && { prompt: question }),
        answers: [],
      },
    })),
    generatedDataset(QUESTIONS).rows.map((row) => ({ name: 'questions', row })),
  ];
  const groups = sources.flatMap((source) => {
    const names = shuffled([...new Set(source.map(({ row }) => row.group))], random);
    return names.map((group, index) => ({
      place: (index + 0.5) / names.length,
      rows: source.filter(({ row }) => row.group === group),
    }));
  });
  const taken = groups
    .sort((a, b) => a.place - b.place)
    .flatMap(({ rows }) => rows)
    .slice(0, count);
  return [...new Set(sources.flat().map(({ name }) => name))]
    .map((name) => ({ name, rows: taken.filter((own) => own.name === name).map(({ row }) => row), problems: [] }))
    .filter(({ rows }) => rows.length > 0);
}
