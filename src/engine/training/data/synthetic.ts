// Questions for people who have no data: plain facts, and made-up passages that do or do not hold the answer.

import { range } from '../../core/numbers';
import { pick, seededRandom, shuffled, type Random } from '../../core/random';
import type { Dataset, QuestionRow } from './dataset';
import { COUNTRIES, ELEMENTS, WORKS } from './synthetic-facts';

const GENERATED_ROWS = 640;

const DECLINES = [
  'not mention',
  'not mentioned',
  'not say',
  'not state',
  'not stated',
  'not specified',
  'not specify',
  'not provided',
  'no information',
  'unknown',
];
const SYLLABLES = [
  'al',
  'bren',
  'cor',
  'dun',
  'el',
  'fen',
  'gar',
  'hol',
  'is',
  'kel',
  'lor',
  'mar',
  'nor',
  'os',
  'pen',
  'ros',
  'tal',
  'ver',
  'wyn',
];

type Question = Pick<QuestionRow, 'group' | 'question' | 'context' | 'answers'>;

interface Fact {
  sentence: string;
  question: string;
  answer: string;
}

function plainFacts(): Question[] {
  const ask = (group: string, question: string, answer: string): Question => ({
    group,
    question,
    answers: answer.split('/'),
  });
  return [
    ...COUNTRIES.flatMap(([country, capital, language, continent]) => [
      ask(country, `What is the capital of ${country}?`, capital),
      ask(country, `Which language do most people speak in ${capital.split('/')[0]}?`, language),
      ask(country, `On which continent is ${capital.split('/')[0]}?`, continent),
    ]),
    ...ELEMENTS.flatMap(([name, symbol, number]) => [
      ask(name, `Which element has the symbol ${symbol}?`, name),
      ask(name, `What is the atomic number of ${name.split('/')[0]}?`, number),
    ]),
    ...WORKS.flatMap(([title, maker, verb, year]) => [
      ask(title, `Who ${verb} ${title}?`, maker),
      ask(title, `In which year did ${title} first appear?`, year),
    ]),
  ];
}

function madeUpPlace(random: Random): Fact[] {
  const name = (): string =>
    range(2)
      .map(() => pick(SYLLABLES, random))
      .join('')
      .replace(/^./, (first) => first.toUpperCase());
  const number = (least: number, most: number): string => String(least + Math.floor(random() * (most - least)));
  const town = name();
  const fact = (sentence: string, question: string, answer: string): Fact => ({
    sentence: sentence.replace('#', answer),
    question,
    answer,
  });
  return [
    fact(`${town} was founded in # by settlers from the coast.`, `When was ${town} founded?`, number(1100, 1850)),
    fact(
      `The railway reached the town in #, and the old ferry closed in ${number(1930, 1990)}.`,
      `In which year did the railway reach ${town}?`,
      number(1851, 1929),
    ),
    fact(
      `${town} lies where the # river meets the smaller ${name()} stream.`,
      `Which river does ${town} lie on?`,
      name(),
    ),
    fact(
      `Its market, once known for ${pick(['salt', 'rope', 'cheese'], random)}, now mostly sells #.`,
      `What does the market of ${town} mostly sell today?`,
      pick(['wool', 'timber', 'pottery', 'honey', 'apples', 'leather'], random),
    ),
    fact(
      `The bridge of ${town} has # arches and is ${number(60, 400)} metres long.`,
      `How many arches does the bridge of ${town} have?`,
      number(11, 40),
    ),
    fact(
      `Since a fire in ${number(1700, 1900)}, most houses have been built of #.`,
      `What are most houses in ${town} built of?`,
      pick(['brick', 'granite', 'sandstone', 'slate', 'limestone'], random),
    ),
    fact(
      `The nearest larger town is #, although more buses go to ${name()}.`,
      `Which larger town is nearest to ${town}?`,
      name(),
    ),
    fact(
      `A festival of lanterns is held every #, after the fair in ${pick(['January', 'February'], random)}.`,
      `In which month is the lantern festival of ${town}?`,
      pick(['March', 'April', 'June', 'August', 'October'], random),
    ),
    fact(
      `Above the town rises Mount #, which is ${number(700, 3000)} metres high.`,
      `Which mountain rises above ${town}?`,
      name(),
    ),
  ];
}

function passageQuestion(random: Random, index: number): Question {
  const [asked, ...others] = shuffled(madeUpPlace(random), random) as [Fact, ...Fact[]];
  const holdsAnswer = random() < 0.8;
  const told = shuffled([...others.slice(0, 3 + Math.floor(5 * random())), ...(holdsAnswer ? [asked] : [])], random);
  const town = /[A-Z][a-z]+(?= |\?)/.exec(asked.question.slice(1))![0];
  const context = [`${town} is a small town in the hills.`, ...told.map(({ sentence }) => sentence)].join(' ');
  return {
    group: `passage ${index}`,
    question: asked.question,
    context,
    answers: holdsAnswer ? [asked.answer] : DECLINES,
  };
}

/** Always the same questions in the same order, facts and passages in turn. */
export function generatedDataset(count = GENERATED_ROWS): Dataset {
  const random = seededRandom(1);
  const facts = shuffled(plainFacts(), random);
  const rows = range(count).map((index): QuestionRow => ({
    kind: 'question',
    id: `generated-${index + 1}`,
    ...((index % 2 === 0 && facts[index / 2]) || passageQuestion(random, index)),
  }));
  return { name: 'generated', rows, problems: [] };
}
