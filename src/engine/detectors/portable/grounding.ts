// How each word of an answer lines up with the prompt's passage: whether it is there, whether it is there in the right
// place, and what the passage has in that place instead.

import { largest, range } from '../../core/numbers';
import { areOpposites, AUXILIARIES } from './lexicon';
import { groupBy, type Prompt, type Term } from './terms';

export interface Grounding {
  found: boolean;
  /** How many words before and after it are copied with it, at its best place in the passage. */
  copiedBefore: number;
  copiedAfter: number;
  /** The same count for the best place at which the passage has another word of its type. */
  replaced: number;
  /** The most words after it that follow such another word too. */
  replacedAfter: number;
  /** For a name or number: how many words before it are copied from a place where the passage goes on with another. */
  divertedAfter: number;
  /** From 0 to 1: how near it lies, in the passage, to the other words of its clause and of the request. */
  support: number;
  /** The same for the best other word of its type, and for the best opposite, that the answer's clause lacks. */
  alternativeSupport: number;
  oppositeSupport: number;
  /** The same for the best place of all: whether the passage speaks of this matter. */
  bestSupport: number;
  /** It, or the word that it governs, is negated here and not in the passage, or the other way round. */
  negationDiffers: boolean;
  /** The same for its clause and the passage's most similar one, weighted by their similarity. */
  clauseNegationDiffers: number;
  /** The share of its clause's content words in that clause of the passage. */
  clauseOverlap: number;
  /** What the passage has instead, if anything stands out. */
  instead: Term[];
  /** That is its opposite, or has the same words around it. */
  isAligned: boolean;
}

const MOST_COPIED = 6;
const PROXIMITY_WORDS = 8;
/** An answer may leave out this many words, such as a title and a middle name. */
const MOST_SKIPPED = 3;

const isEntity = (term: Term | undefined): boolean =>
  term !== undefined && !term.opensSentence && (term.capitalised || term.type === 'number');

/** The run of names, or the single word, that has position `at`: [first, last]. */
export function phraseAt(terms: readonly Term[], at: number): [number, number] {
  const joins = (left: number): boolean =>
    terms[left]?.type === 'name' &&
    terms[left + 1]?.type === 'name' &&
    /^([ -]|\. ?)$/.test(terms[left].gap) &&
    !terms[left + 1]!.opensSentence;
  let [first, last] = [at, at];
  while (at - first < MOST_COPIED && joins(first - 1)) first--;
  while (last - at < MOST_COPIED && joins(last)) last++;
  return [first, last];
}

export function ground(answer: readonly Term[], { request, passage }: Prompt): Grounding[] {
  const places = new Map<string, number[]>();
  passage.forEach(({ stem }, place) => places.get(stem)?.push(place) ?? places.set(stem, [place]));
  const placesOf = (term: Term | undefined): number[] => (term && places.get(term.stem)) ?? [];
  const keywordsOf = (terms: readonly Term[]): string[] =>
    terms.filter(({ content }) => content).map(({ stem }) => stem);
  // A word that the passage has many times says less about where to look.
  const weightOf = (stem: string): number => (places.has(stem) ? places.get(stem)!.length ** -0.7 : 0.3);

  let conjunct = 0;
  const conjuncts = passage.map(({ lower }) => (lower === 'and' ? ++conjunct : conjunct));
  const proximity = new Map<string, Float32Array>();
  const proximityTo = (stem: string): Float32Array => {
    if (proximity.has(stem)) return proximity.get(stem)!;
    const near = new Float32Array(passage.length);
    for (const place of places.get(stem) ?? []) {
      const keyword = passage[place]!;
      for (let at = Math.max(0, place - 40); at < Math.min(passage.length, place + 41); at++) {
        const { clause, sentence } = passage[at]!;
        const closeness = clause === keyword.clause ? 1 : sentence === keyword.sentence ? 0.45 : 0.2;
        const between = Math.abs(at - place) - 1;
        const crossesAnd = conjuncts[at] === conjuncts[place] ? 1 : 0.65;
        const value =
          closeness * crossesAnd * (0.35 + 0.4 * Math.exp(-between / PROXIMITY_WORDS) + 0.25 * Math.exp(-between / 2));
        if (at !== place) near[at] = Math.max(near[at]!, weightOf(stem) * value);
      }
    }
    return proximity.set(stem, near).get(stem)!;
  };
  const matching = (at: number, place: number, step: number): number => {
    let length = 0;
    while (
      length < MOST_COPIED &&
      answer[at + step * (length + 1)]?.stem === (passage[place + step * (length + 1)]?.stem ?? '')
    )
      length++;
    return length;
  };
  const divertedAfter = (at: number): number => {
    const term = answer[at]!;
    const places = isEntity(term) ? placesOf(answer[at - 1]).map((place) => place + 1) : [];
    const goesOnWithIt = (place: number): boolean =>
      passage.slice(place, place + MOST_SKIPPED + 1).some(({ stem }) => stem === term.stem);
    const longest = (some: number[]): number => largest([0, ...some.map((place) => matching(at, place, -1))]);
    const others = places.filter((place) => isEntity(passage[place]) && !goesOnWithIt(place));
    return Math.max(0, longest(others) - longest(places.filter(goesOnWithIt)));
  };

  const passageClauses = groupBy(passage, 'clause').map((terms) => ({ terms, stems: new Set(keywordsOf(terms)) }));
  const isNegative = (terms: readonly Term[]): boolean =>
    terms.some(({ negation, gap }) => negation && !/^[,.]/.test(gap));
  let next = 0;
  return groupBy(answer, 'clause').flatMap((clause) => {
    const own = new Set(keywordsOf(clause));
    // The request says what a short answer is about. Further on, a clause speaks for itself.
    const keywords = new Set([...own, ...(next < 20 ? keywordsOf(request) : [])]);
    const total = new Float32Array(passage.length);
    let totalWeight = 0.2;
    for (const stem of keywords) {
      totalWeight += weightOf(stem);
      if (places.has(stem)) proximityTo(stem).forEach((value, place) => (total[place]! += value));
    }
    const overlaps = passageClauses.map(({ stems }) =>
      [...keywords].reduce((sum, stem) => sum + (stems.has(stem) ? weightOf(stem) : 0), 0),
    );
    const similar = passageClauses[overlaps.indexOf(largest(overlaps))];
    const similarity = similar ? largest(overlaps) / totalWeight : 0;
    const isSourceNegative = isNegative(similar?.terms ?? []);
    const clauseOverlap = [...own].filter((stem) => similar?.stems.has(stem)).length / Math.max(1, own.size);
    const placeOf = (term: Term | undefined): number | undefined =>
      placesOf(term).reduce<number | undefined>(
        (best, at) => (best === undefined || total[at]! > total[best]! ? at : best),
        undefined,
      );
    const differs = (term: Term | undefined): boolean => {
      const place = term?.content && term.clause === clause[0]!.clause ? placeOf(term) : undefined;
      return place !== undefined && passage[place]!.negated !== term!.negated;
    };

    return clause.map((term): Grounding => {
      const at = next++;
      const [first, last] = phraseAt(answer, at);
      const phrase = [...new Set(keywordsOf(answer.slice(first, last + 1)))];
      const known = phrase.filter((stem) => places.has(stem)).map(proximityTo);
      const weight = totalWeight - phrase.reduce((sum, stem) => sum + weightOf(stem), 0);
      const supportAt = (place: number): number =>
        known.reduce((rest, near) => rest - near[place]!, total[place]!) / weight;

      const best = { any: 0, alternative: 0, alternativeAt: -1, opposite: 0, oppositeAt: -1 };
      for (let place = 0; term.content && place < passage.length; place++) {
        const other = passage[place]!;
        if (total[place] === 0 && passage.length > 60) continue;
        if (!other.content || own.has(other.stem)) continue;
        const support = Math.max(0.02, supportAt(place));
        if (support > best.opposite && areOpposites(term.stem, other.stem))
          Object.assign(best, { opposite: support, oppositeAt: place });
        if (keywords.has(other.stem)) continue;
        best.any = Math.max(best.any, support);
        if (other.type === term.type && support > best.alternative)
          Object.assign(best, { alternative: support, alternativeAt: place });
      }

      const copies = placesOf(term).map((place) => [matching(at, place, -1), matching(at, place, 1)] as const);
      const [copiedBefore, copiedAfter] = copies.reduce((a, b) => (b[0] + b[1] > a[0] + a[1] ? b : a), [0, 0]);
      const slot = { length: 0, at: -1, after: 0 };
      const neighbours = [
        ...placesOf(answer[first - 1]).map((place) => place + 1),
        ...placesOf(answer[last + 1]).map((place) => place - 1),
      ];
      for (const place of term.content ? neighbours : []) {
        const other = passage[place];
        if (!other?.content || other.type !== term.type || phrase.includes(other.stem)) continue;
        const [from, to] = phraseAt(passage, place);
        if (passage.slice(from, to + 1).some(({ stem }) => stem === term.stem)) continue;
        const length = matching(first, from, -1) + matching(last, to, 1);
        slot.after = Math.max(slot.after, matching(last, to, 1));
        if (length > slot.length) Object.assign(slot, { length, at: place });
      }

      const support = Math.max(0, ...placesOf(term).map(supportAt));
      const isVerdict = term.opensSentence && /^(yes|no)$/.test(term.lower) && /^[,.!]|^$/.test(term.gap);
      const governs = term.negation || AUXILIARIES.has(term.lower);
      const governed = governs ? answer.slice(at + 1, at + 4).find(({ content }) => content) : term;
      const alternativeAt = term.type !== 'word' && best.alternative > support ? best.alternativeAt : -1;
      const insteadAt = [
        best.oppositeAt,
        slot.length > 1 + copiedBefore + copiedAfter ? slot.at : -1,
        alternativeAt,
      ].find((place) => place >= 0);
      const [from, to] = insteadAt === undefined ? [0, -1] : phraseAt(passage, insteadAt);
      return {
        found: copies.length > 0,
        copiedBefore,
        copiedAfter,
        replaced: slot.length,
        replacedAfter: slot.after,
        divertedAfter: divertedAfter(at),
        support,
        alternativeSupport: best.alternative,
        oppositeSupport: best.opposite,
        bestSupport: Math.max(best.any, support),
        negationDiffers: isVerdict ? similar !== undefined && term.negation !== isSourceNegative : differs(governed),
        clauseNegationDiffers: isNegative(clause) === isSourceNegative ? 0 : similarity,
        clauseOverlap,
        isAligned:
          insteadAt !== undefined && (insteadAt === best.oppositeAt || (insteadAt === slot.at && slot.length > 1)),
        instead: range(to + 1 - from).map((index) => passage[from + index]!),
      };
    });
  });
}
