// Twins about passages that are put together at random, so that nothing but the passage can tell which is right.

import { range } from '../../core/numbers';
import { pick, shuffled, type Random } from '../../core/random';
import type { Item } from './twins';

const list = (text: string): string[] => text.split(', ');

const FIRST_NAMES = list(
  'Ada, Bruno, Carmen, Dmitri, Esther, Farid, Greta, Hassan, Irene, Jamal, Keiko, Liam, Marta, Noah, Oona, Pablo, Rita, Stefan, Tara, Victor, Wanda, Zoe',
);
const SURNAMES = list(
  'Abbott, Brandvold, Costa, Duarte, Eklund, Fenwick, Garza, Holloway, Ivanov, Jensen, Kowal, Lund, Mbeki, Nakamura, Ortiz, Pryce, Reyes, Stone, Thorne, Voss, Webb',
);
const PLACES = list(
  'mill, theatre, clinic, school, tower, bakery, stadium, chapel, workshop, gallery, inn, observatory',
);
const THINGS = list('roof, gate, van, sign, fence, boat, kitchen, staircase, carpet, clock, shed, piano');
const DEEDS = list('founded, designed, built, managed, bought, restored, opened, painted, inspected, photographed');

/** Each is [the passage's word, another for the same, its opposite]. */
const QUALITIES = list(
  'large big small, tiny small huge, old ancient new, new modern old, clean spotless dirty, dirty filthy clean, cheap inexpensive costly, ' +
    'expensive costly cheap, wet damp dry, quiet silent loud, noisy loud quiet, safe secure unsafe, strong sturdy weak, broken damaged intact, ' +
    'popular well-liked unpopular, beautiful lovely ugly, closed shut open, bright shiny dull, heavy weighty light, wide broad narrow',
).map(words);
const CHANGES = list(
  'rose increased fell, fell dropped rose, doubled grew halved, declined decreased increased, improved rose worsened, grew climbed shrank',
).map(words);
/** Each is [past tense, infinitive]. */
const ACTS = list(
  'signed sign, paid pay, answered answer, checked check, found find, accepted accept, read read, sent send',
).map(words);

/** Things of one sort, a statement about two of them, and questions with their answers. `@` is the first subject. */
const SORTS: { values: string[]; statement: string; asked: [string, string][] }[] = [
  {
    values: list('red, green, blue, yellow, white, black, orange, grey, pink, brown'),
    statement: 'is painted',
    asked: [
      ['What colour is the @?', 'The @ is painted #.'],
      ['What colour is the @?', 'It is #.'],
    ],
  },
  {
    values: list('oak, steel, brick, glass, copper, plastic, pine, concrete, marble'),
    statement: 'is made of',
    asked: [
      ['What is the @ made of?', 'The @ is made of #.'],
      ['Which material was used for the @?', 'They used # for the @.'],
    ],
  },
  {
    values: list('Monday, Tuesday, Wednesday, Thursday, Friday, Saturday, Sunday'),
    statement: 'is cleaned every',
    asked: [
      ['When is the @ cleaned?', 'The @ is cleaned every #.'],
      ['On which day is the @ cleaned?', 'On #.'],
    ],
  },
  {
    values: list('Norway, Turin, Ghana, Osaka, Quebec, Poland, Lisbon, Texas, Vietnam'),
    statement: 'came from',
    asked: [
      ['Where did the @ come from?', 'The @ came from #.'],
      ['Where is the @ from?', 'It was brought from #.'],
    ],
  },
];

function words(text: string): string[] {
  return text.split(' ');
}

interface Statement {
  text: string;
  question: string;
  answer: string;
}

type Maker = (random: Random, place: string, things: string[]) => Statement;

function people(random: Random): string[] {
  const surnames = shuffled(SURNAMES, random);
  const isFull = random() < 0.7;
  return shuffled(FIRST_NAMES, random)
    .slice(0, 3)
    .map((name, index) => (isFull ? `${name} ${surnames[index]}` : name));
}

/** The wrong value is the passage's other one, or one that it does not have. */
function mark([right, other, absent]: string[], random: Random): string {
  return `[${right}|${random() < 0.55 ? other : absent}]`;
}

function inAnyOrder(clauses: string[], random: Random): string {
  const [a, b] = shuffled(clauses, random) as [string, string];
  return pick(
    [`${capitalised(a)}. ${capitalised(b)}.`, `${capitalised(a)}, and ${b}.`, `${capitalised(a)}, while ${b}.`],
    random,
  );
}

function capitalised(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

const MAKERS: Maker[] = [
  (random, place) => {
    const [names, [deed, other]] = [people(random), shuffled(DEEDS, random)];
    const clause = (who: string, what: string): string =>
      random() < 0.6 ? `the ${place} was ${what} by ${who}` : `${who} ${what} the ${place}`;
    const who = mark(names, random);
    return {
      text: inAnyOrder([clause(names[0]!, deed!), clause(names[1]!, other!)], random),
      question: `Who ${deed} ${pick(['it', `the ${place}`], random)}?`,
      answer: pick(
        [`It was ${deed} by ${who}.`, `${who} ${deed} the ${place}.`, `${who}.`, `The ${place} was ${deed} by ${who}.`],
        random,
      ),
    };
  },
  (random, _, [thing, other]) => {
    const { values, statement, asked } = pick(SORTS, random);
    const drawn = shuffled(values, random);
    const [question, answer] = pick(asked, random).map((text) =>
      text.replace('@', thing!).replace('#', mark(drawn, random)),
    );
    return {
      text: inAnyOrder([`the ${thing} ${statement} ${drawn[0]}`, `the ${other} ${statement} ${drawn[1]}`], random),
      question: question!,
      answer: answer!,
    };
  },
  (random, place) => {
    const [counted, other] = shuffled(list('rooms, windows, employees, seats, doors, lamps, volunteers'), random);
    const numbers = shuffled(
      random() < 0.4 ? list('two, three, four, five, six, eight, nine, twelve') : range(140).map((n) => String(n + 4)),
      random,
    );
    const number = mark(numbers, random);
    return {
      text: `It has ${shuffled([`${numbers[0]} ${counted}`, `${numbers[1]} ${other}`], random).join(' and ')}.`,
      question: `How many ${counted} does the ${place} have?`,
      answer: pick(
        [`The ${place} has ${number} ${counted}.`, `There are ${number}.`, `It has ${number} of them.`],
        random,
      ),
    };
  },
  (random, place) => {
    const [deed, other] = shuffled(list('enlarged, sold, rebuilt, flooded, renamed'), random);
    const years = shuffled(range(170), random).map((year) => String(1850 + year));
    const year = mark(years, random);
    return {
      text: `The ${place} was ${deed} in ${years[0]}${pick([' and ', '. It was '], random)}${other} in ${years[1]}.`,
      question: `When was the ${place} ${deed}?`,
      answer: pick([`It was ${deed} in ${year}.`, `In ${year}.`, `That happened in ${year}.`], random),
    };
  },
  (random, _, [thing]) => {
    const [said, same, opposite] = pick(QUALITIES, random);
    return {
      text: `${pick(['Its', 'The', 'Visitors say the'], random)} ${thing} is ${pick(['', 'very ', 'rather '], random)}${said}.`,
      question: pick(
        [`What is the ${thing} like?`, `Describe the ${thing}.`, `What do we know about the ${thing}?`],
        random,
      ),
      answer: `${pick([`The ${thing}`, 'It'], random)} is [${random() < 0.55 ? said : same}|${opposite}].`,
    };
  },
  (random) => {
    const [said, same, opposite] = pick(CHANGES, random);
    const what = pick(list('profits, visitor numbers, bookings, donations, ratings'), random);
    return {
      text: `Last year ${what} ${said}.`,
      question: `What happened to ${what}?`,
      answer: `${pick([capitalised(what), 'They'], random)} [${random() < 0.55 ? said : same}|${opposite}]${pick(['', ' last year'], random)}.`,
    };
  },
  (random) => {
    const [[who], [did, does]] = [people(random), pick(ACTS, random)];
    const what = pick(list('the contract, the invoice, the letter, the order'), random);
    const forms = [did!, pick([`did not ${does}`, `didn't ${does}`, `never ${did}`], random)];
    const truth = Number(random() < 0.5);
    const verdicts = random() < 0.4 ? ['Yes, ', 'No, '] : undefined;
    const opening = verdicts ? `[${verdicts[truth]!.slice(0, -2)}|${verdicts[1 - truth]!.slice(0, -2)}], ` : '';
    return {
      text: `${who} ${truth ? pick([forms[1], `did not ${does}`], random) : did} ${what}.`,
      question: `Did ${who} ${does} ${what}?`,
      answer: `${opening}${who} [${forms[truth]}|${forms[1 - truth]}] ${pick([what, 'it'], random)}.`,
    };
  },
  (random, _, [thing]) => {
    const state = pick(list('insured, for sale, finished, in use, original, included in the tour'), random);
    const [right, wrong] = shuffled(['is', pick(['is not', 'is not', "isn't", 'is no longer'], random)], random);
    return {
      text: `The ${thing} ${right} ${state}.`,
      question: pick([`Is the ${thing} ${state}?`, `What does it say about the ${thing}?`], random),
      answer: `The ${thing} [${right}|${wrong}] ${state}.`,
    };
  },
];

/** A passage of three or four statements, and twins about each. Now and then one answer covers two of them. */
export function madeUpPassage(random: Random, index: number): Item[] {
  const [place, things] = [pick(PLACES, random), shuffled(THINGS, random)];
  const statements = shuffled(MAKERS, random)
    .slice(0, 3 + Math.floor(2 * random()))
    .map((make, at) => make(random, place, things.slice(2 * at)));
  const opening = `${pick(SURNAMES, random)} ${capitalised(place)} ${pick(['stands by the river', 'is near the station', 'lies outside town'], random)}.`;
  const context = [opening, ...statements.map(({ text }) => text)].join(' ');
  return shuffled(statements, random).map(({ question, answer }, at, all) => {
    const other = all[(at + 1) % all.length]!.text;
    const isLonger = random() < 0.2 && answer.startsWith('The ');
    return {
      kind: 'made-up passages',
      group: `made-up passage ${index}`,
      context,
      question: isLonger ? `Tell me about the ${place}.` : question,
      answer: isLonger ? shuffled([answer, other], random).join(' ') : answer,
    };
  });
}
