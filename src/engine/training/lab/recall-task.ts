// A generated language in which a two-layer model learns recall, and forms sinks, within 1,500 steps.
//
// Lower-case letters follow a fixed Markov chain, so they need no attention. A digit, a capital or a sign states a fact, and
// "#", "@" or "?" is followed by the latest fact of its kind. "!" is followed by the character before it. Heads that serve
// these have nothing to do at other positions, as in the Bigram-Backcopy task of "Active-Dormant Attention Heads".

import { pick, seededRandom, shuffled, type Random } from '../../core/random';

const LETTERS = [...'abcdefghijklmnopqrstuvwxyz'];
const KINDS = [
  { question: '#', facts: [...'0123456789'] },
  { question: '@', facts: LETTERS.map((letter) => letter.toUpperCase()) },
  { question: '?', facts: [...'+-*/=<>%'] },
];
type Kind = (typeof KINDS)[number];

/** How often an item is a letter. Under 1% of a sparse text's characters answer a question, and about 20% of a dense one's. */
export const FILLER = { sparse: 0.92, dense: 0.25 };
const COPY_PROBABILITY = 0.04;
const RESTATE_PROBABILITY = 0.3;

const chainRandom = seededRandom(5);
const TRANSITIONS = new Map(LETTERS.map((letter) => [letter, shuffled(LETTERS, chainRandom).slice(0, 3)]));

function* items(random: Random, filler: number, kinds: readonly Kind[]): Generator<string, never> {
  const known = new Map<Kind, string>();
  let letter = pick(LETTERS, random);
  for (let last = ''; ;) {
    const [draw, kind] = [random(), pick(kinds, random)];
    let item: string;
    if (draw < filler || last === '') item = letter = pick(TRANSITIONS.get(letter)!, random);
    else if (draw < filler + COPY_PROBABILITY) item = `!${last}`;
    else if (known.has(kind) && random() >= RESTATE_PROBABILITY) item = kind.question + known.get(kind)!;
    else known.set(kind, (item = pick(kind.facts, random)));
    last = item.at(-1)!;
    yield item;
  }
}

export function recallText(
  length: number,
  random: Random,
  filler = FILLER.sparse,
  kinds: readonly Kind[] = KINDS,
): string {
  let text = '';
  for (const item of items(random, filler, kinds)) if ((text += item).length >= length) break;
  return text.slice(0, length);
}

/** A text that states one fact once, at `answerAt`, and ends by asking for it and giving it. */
export interface RecallExample {
  text: string;
  answerAt: number;
}

export function recallExample(length: number, random: Random): RecallExample {
  const kind = pick(KINDS, random);
  const fact = pick(kind.facts, random);
  const others = KINDS.filter((other) => other !== kind);
  const around = recallText(length - 3, random, FILLER.sparse, others).replace(/[#@?!]$/, 'a');
  let answerAt = Math.floor(random() * around.length);
  while (/[#@?!]/.test(around.charAt(answerAt) + around.charAt(answerAt - 1))) answerAt--;
  return { text: around.slice(0, answerAt) + fact + around.slice(answerAt) + kind.question + fact, answerAt };
}
