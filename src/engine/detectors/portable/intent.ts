// What a request asks for, from its wording.

import { AUXILIARIES, CREATIVE_NOUNS, CREATIVE_VERBS } from './lexicon';
import type { Term } from './terms';

/** The networks read these in this order. */
export function intentOf(request: readonly Term[]): Record<string, boolean> {
  const text = ` ${request.map(({ lower }) => lower).join(' ')} `;
  const openers = request.filter(({ opensSentence }) => opensSentence).map(({ lower }) => lower);
  const isSummary = / (summari[sz]e|summary|sum up|gist|tl dr) /.test(text);
  const asksForFact =
    / (who|whom|whose|when|where|which|what|what's|how (many|much|long|old|far|often|tall|big)) /.test(text) ||
    openers.includes('name');
  // "Who wrote the song?" asks about one that exists, whatever its title; "What is a good joke?" asks for one.
  const asksWho = /^ who (?!should|can|could|do|would)/.test(text) && openers.length === 1;
  const isWanted = (at: number): boolean =>
    !asksForFact ||
    (!asksWho && request.slice(Math.max(0, at - 3), at).some(({ lower }) => /^(an?|some|any)$/.test(lower)));
  return {
    asksForFact,
    asksForNumber: / (when|how (many|much|long|old|far|tall)|year|date|percent(age)?|number) /.test(text),
    asksForName: / (who|whom|where|country|city|language|capital|company|continent) /.test(text),
    asksYesOrNo: openers.some((lower) => AUXILIARIES.has(lower)) && !/ (can|could|would) you /.test(text),
    asksToExplain: / (why|explain|difference|causes|how (do|does|is|are|can|to|should)) /.test(text),
    asksAbout: / (about|describe|who (is|was)) /.test(text),
    asksToSummarise: isSummary,
    asksToCreate: !isSummary && openers.some((lower) => CREATIVE_VERBS.has(lower)),
    namesGenre: request.some(
      ({ lower }, at) => CREATIVE_NOUNS.has(lower) && !/^(hi|thanks)$/.test(lower) && isWanted(at),
    ),
    asksForAdvice:
      !asksWho && / (should|advice|tips?|recommend|suggest|my|your|best way|good way|(do|can|could) i) /.test(text),
  };
}
