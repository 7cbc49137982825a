// What the model expected in the place of each word of an answer, and where it looked.

import { largest, range, sum } from '../../core/numbers';
import { UNIT, type Features } from '../features';
import { areOpposites, classOf, FUNCTION_WORDS, NEGATION, stemOf, TASK_WORDS } from './lexicon';
import type { Prompt, Term } from './terms';

/** In nats, or probabilities. The hardest token of a word has the most surprisal and entropy. */
export interface Expectation {
  /** Its tokens, counted from the answer's first. */
  tokens: number[];
  surprisal: number;
  firstSurprisal: number;
  hardestSurprisal: number;
  entropy: number;
  /** The hardest token's id. BPE and SentencePiece number their tokens by falling frequency. */
  frequencyRank: number;
  topProbability: number;
  /** How much likelier the top token was than the hardest one. */
  margin: number;
  /** On alternatives that would only have begun another wording: function words, punctuation, words of the request. */
  paraphraseMass: number;
  /** The likeliest alternative that would have said something else. `text` may be only the start of a word. */
  alternative:
    { text: string; probability: number; sameType: boolean; opposed: boolean; inPassage: boolean } | undefined;
  negationMass: number;
}

/** [term] The tokens that overlap it. A token of only spaces belongs to the word after it. */
export function tokensOfTerms(
  { transcript: { text, tokens }, first, count }: Features,
  terms: readonly Term[],
): number[][] {
  let next = 0;
  return terms.map(({ start, end }) => {
    const reaches = (token: number): boolean => Math.max(tokens[token]!.end, tokens[token]!.start + 1) > start;
    while (next < count - 1 && !reaches(first + next)) next++;
    const before = tokens[first + next - 1]!;
    const own = next > 0 && text.slice(before.start, before.end) === ' ' ? [next - 1, next] : [next];
    for (let token = next + 1; token < count && tokens[first + token]!.start < end; token++) own.push(token);
    return own;
  });
}

export function expectations(features: Features, terms: readonly Term[], { request, passage }: Prompt): Expectation[] {
  const { logprobs, entropies, alternatives, transcript, first } = features;
  const startsOf = (words: readonly Term[]): Set<string> =>
    new Set(words.flatMap(({ lower }) => range(lower.length).map((end) => lower.slice(0, end + 1))));
  const [asked, given] = [startsOf(request), startsOf(passage)];
  const surprisalAt = (token: number): number => Math.min(30, Math.max(0, -logprobs[token]!));
  return tokensOfTerms(features, terms).map((tokens, index) => {
    const term = terms[index]!;
    const difficulties = tokens.map((token) => surprisalAt(token) + 0.5 * entropies[token]!);
    const hardest = tokens[Math.max(0, difficulties.indexOf(largest(difficulties)))]!;
    const span = transcript.tokens[first + hardest]!;
    const [written, actual] = [
      transcript.text.slice(term.start, Math.max(term.start, span.start)),
      transcript.text.slice(span.start, span.end),
    ];
    let [paraphraseMass, negationMass] = [0, 0];
    let alternative: Expectation['alternative'];
    for (const { text: piece, logprob } of alternatives[hardest]!) {
      if (piece === actual) continue;
      const probability = Math.exp(logprob);
      const text = written + piece.trim();
      const lower = text.toLowerCase();
      const isNumber = /^\d/.test(stemOf(lower)) || (piece === ' ' && !written);
      const isSame = lower !== '' && (stemOf(lower) === term.stem || (!isNumber && term.lower.startsWith(lower)));
      const isAsked = asked.has(lower) && !isNumber && !written && !asked.has(term.lower);
      if (NEGATION.test(lower) || /^(isn|doesn|didn|wasn|aren|don)$/.test(lower)) negationMass += probability;
      const isWord =
        /^[\p{L}\p{N}][\p{L}\p{N}.,]*$/u.test(text) && !FUNCTION_WORDS.has(lower) && !TASK_WORDS.has(lower);
      // A lone space begins a number whose digits are not known, so it is an alternative to no other number.
      if (!isWord || isSame || isAsked || (written && /^\s/.test(piece))) paraphraseMass += probability;
      else if (!alternative) {
        const wordClass = classOf(stemOf(lower));
        const type = isNumber
          ? 'number'
          : wordClass !== undefined
            ? `class ${wordClass}`
            : /^\p{Lu}/u.test(text)
              ? 'name'
              : 'word';
        alternative = {
          text,
          probability,
          sameType: type === term.type,
          opposed: areOpposites(term.stem, stemOf(lower)) || ['yes no', 'no yes'].includes(`${lower} ${term.lower}`),
          inPassage: given.has(lower),
        };
      }
    }
    const top = alternatives[hardest]![0]?.logprob ?? logprobs[hardest]!;
    return {
      tokens,
      surprisal: sum(tokens.map(surprisalAt)),
      firstSurprisal: surprisalAt(tokens[0]!),
      hardestSurprisal: surprisalAt(hardest),
      entropy: Math.max(0, entropies[hardest]!),
      frequencyRank: features.ids[hardest]!,
      topProbability: Math.exp(top),
      margin: Math.max(0, top + surprisalAt(hardest)),
      paraphraseMass,
      alternative,
      negationMass,
    };
  });
}

/** Of one row's attention on content words, over all heads. Shares, so that the number of heads does not matter. */
export interface Attention {
  onPassage: number;
  onRequest: number;
  /** On copies of the word in the prompt, and on the prompt's heaviest other word. */
  onCopies: number;
  onOther: number;
  /** The largest weight of any one head on a copy, and on another word of the passage. */
  peakOnCopies: number;
  peakOnOther: number;
}

/** Returns the reader for a row of the attention graph and the word that it is about. */
export function attentionReader(
  features: Features,
  answer: readonly Term[],
  { request, passage }: Prompt,
): (row: number, term: Term) => Attention {
  const { transcript, edgeStarts, entryStarts, entryWeights, sources } = features;
  const owners = new Map<number, { term: Term; part: number }>();
  const ends = transcript.tokens.map(({ end }) => end);
  [passage, request, answer].forEach((terms, part) => {
    let token = 0;
    for (const term of [...terms].sort((a, b) => a.start - b.start)) {
      while (ends[token]! <= term.start) token++;
      // Token 0 is a sink, whatever it says.
      for (let own = token; term.content && transcript.tokens[own] && transcript.tokens[own]!.start < term.end; own++)
        if (own > 0) owners.set(own, { term, part });
    }
  });
  const floor = 0.002 * features.layers * features.heads + 1e-6;
  return (row, { stem }) => {
    const masses = [0, 0, 0];
    const others = new Map<string, number>();
    let [copies, peakOnCopies, peakOnOther] = [0, 0, 0];
    for (let edge = edgeStarts[row]!; edge < edgeStarts[row + 1]!; edge++) {
      const owner = owners.get(sources[edge]!);
      if (!owner) continue;
      const weights = entryWeights.subarray(entryStarts[edge], entryStarts[edge + 1]);
      const [mass, peak] = [sum(weights) / UNIT, largest(weights) / UNIT];
      masses[owner.part]! += mass;
      if (owner.part === 2) continue;
      if (owner.term.stem === stem) [copies, peakOnCopies] = [copies + mass, Math.max(peakOnCopies, peak)];
      else {
        others.set(owner.term.stem, (others.get(owner.term.stem) ?? 0) + mass);
        if (owner.part === 0) peakOnOther = Math.max(peakOnOther, peak);
      }
    }
    const [all, onPrompt] = [sum(masses) + floor, masses[0]! + masses[1]! + floor];
    return {
      onPassage: masses[0]! / all,
      onRequest: masses[1]! / all,
      onCopies: copies / onPrompt,
      onOther: Math.max(0, ...others.values()) / onPrompt,
      peakOnCopies,
      peakOnOther,
    };
  };
}
