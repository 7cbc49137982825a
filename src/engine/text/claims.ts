// What an answer says beyond its question. Two answers to one question share most of their words, so only these count.
// The rules are for English.

import { sentencesOf } from '../../protocol/sentences';
import { questionOf, splitWords, type Word } from './words';

export interface Claim {
  /** The first sentence that has a new content word, up to an aside; the whole answer if none has. */
  sentence: string;
  /** Its new words: the names and numbers among them if there are any, else all. */
  text: string;
  stems: string[];
  numbers: string[];
  negated: boolean;
  /** Whether anything else has begun after it. */
  isComplete: boolean;
}

/** What a model says before it answers. */
const COURTESY =
  /^\W*(sure|absolutely|certainly|of course|hi|hello|okay|thanks?( you)?|great question)\b[^.!?]{0,40}[.!]$/i;
/** Where a sentence goes on to describe what it has just named. */
const ASIDE = /(,| [–—-]) (which|where|who|a|an|specifically|located|known|also|near|one|in)\b/;
const NEGATION = /\b(no|not|never|none|neither|nor|cannot)\b(?!\.? ?\d| only)|n['’]t\b/gi;
const NUMBER_WORDS = 'zero one two three four five six seven eight nine ten eleven twelve'.split(' ');

function numberOf({ stem, number }: Word): string | undefined {
  if (number) return /\d[\d.]*/.exec(stem.replaceAll(',', ''))?.[0];
  return NUMBER_WORDS.includes(stem) ? String(NUMBER_WORDS.indexOf(stem)) : undefined;
}

function isKey(word: Word): boolean {
  return word.name || numberOf(word) !== undefined;
}

/** Returns the reader of claims for answers to one prompt. */
export function claimsFor(prompt: string): (answer: string) => Claim {
  const asked = new Set(questionOf(prompt).map(({ stem }) => stem));
  const fresh = (text: string): Word[] => splitWords(text).filter(({ content, stem }) => content && !asked.has(stem));
  const read = (answer: string): Claim => {
    const sentences = sentencesOf(answer).map(({ start, end }) => answer.slice(start, end));
    // A sentence that ends in a colon only announces the answer.
    const place = sentences.findIndex(
      (own) =>
        /^\W*(yes|no)\b/i.test(own) ||
        (fresh(own).length > 0 && !own.endsWith(':') && !(COURTESY.test(own) && !fresh(own).slice(1).some(isKey))),
    );
    const whole = sentences[place] ?? answer.trim();
    const firstKey = fresh(whole).find((word) => word.start > 0 && isKey(word));
    const aside = firstKey ? whole.slice(firstKey.end).search(ASIDE) : -1;
    const sentence = aside < 0 ? whole : whole.slice(0, firstKey!.end + aside);
    const words = fresh(sentence);
    const keys = words.filter(isKey);
    const said = keys.length > 0 ? keys : words.length > 0 ? words : splitWords(sentence);
    return {
      sentence,
      text: said.map(({ start, end }) => sentence.slice(start, end)).join(' ') || sentence,
      stems: said.map((word) => numberOf(word) ?? word.stem),
      numbers: words.flatMap((word) => numberOf(word) ?? []),
      negated: sentence.search(NEGATION) >= 0,
      isComplete: aside >= 0 || (place >= 0 && place < sentences.length - 1),
    };
  };
  const known = new Map<string, Claim>();
  return (answer) => known.get(answer) ?? known.set(answer, read(answer)).get(answer)!;
}
