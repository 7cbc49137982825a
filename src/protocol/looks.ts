// The attention graph by word: which words of the prompt each word of the answer looked at.

import type { Report } from './report';
import { words, type Cluster } from './tokens';

export interface Word extends Cluster {
  /** Without the white space around it. */
  text: string;
}

export interface Looks {
  prompt: Word[];
  answer: Word[];
  /** `heads` is how many heads were above the graph's threshold, on average over the answer word's tokens. */
  links: { from: number; to: number; heads: number }[];
  /** [prompt word] Its share of all the links. */
  shares: number[];
}

/** Like token 0 and punctuation, these draw attention whatever is being written, so no link leads to them. */
const RESTING_WORD = /^(the|an?|of|and|to|in|on|is|was|it|that|'s)$/i;

export function isWorded(text: string): boolean {
  return /[\p{L}\p{N}]/u.test(text);
}

export function looksOf(report: Pick<Report, 'text' | 'tokens' | 'risk'>): Looks {
  const all = words(report)
    .map((word) => ({ ...word, text: report.text.slice(word.start, word.end).trim() }))
    .filter(({ text }) => text !== '');
  const side = (role: string): [Word[], Map<number, number>] => {
    const own = all.filter(({ last }) => report.tokens[last]!.role === role);
    const places = new Map<number, number>();
    own.forEach(({ first, last, text }, place) => {
      if (!isWorded(text) || (role === 'prompt' && RESTING_WORD.test(text))) return;
      for (let token = Math.max(1, first); token <= last; token++) places.set(token, place);
    });
    return [own, places];
  };
  const [[prompt, keys], [answer, queries]] = [side('prompt'), side('response')];
  const links = new Map<number, Looks['links'][number]>();
  const totals = prompt.map(() => 0);
  for (const { token, source, heads } of report.risk.graph.edges) {
    const [from, to] = [queries.get(token), keys.get(source)];
    if (from === undefined || to === undefined) continue;
    const link = links.get(from * prompt.length + to) ?? { from, to, heads: 0 };
    const added = heads / (answer[from]!.last - answer[from]!.first + 1);
    links.set(from * prompt.length + to, { ...link, heads: link.heads + added });
    totals[to]! += added;
  }
  const sum = totals.reduce((a, b) => a + b, 0) || 1;
  return { prompt, answer, links: [...links.values()], shares: totals.map((total) => total / sum) };
}
