// Runs the text again without the pinned head, and shows what changed.

import { mean, range } from 'd3';
import { formatNumber, formatPercent, showToken } from '../../protocol/format';
import type { Ablation } from '../../protocol/messages';
import { answerRange, textOfRole, tokenLabel } from '../../protocol/tokens';
import { headName, type Context } from '../context';
import { element, muted, stats } from '../dom';
import { card } from '../figures/figure';
import { callEngine } from '../host';
import { requestButton, selectionTable } from './parts';

const LISTED_TOKENS = 8;

function outcome(context: Context, { logprobs, changes, answer }: Ablation): Node[] {
  const { report } = context;
  const tokens = range(1, report.tokens.length);
  const [before, after] = [report.tokens.map(({ logprob }) => logprob ?? 0), logprobs.map((logprob) => logprob ?? 0)];
  const perplexity = (values: number[]): string => formatNumber(Math.exp(-(mean(values.slice(1)) ?? 0)));
  const shift = (token: number): number => Math.abs(Math.exp(after[token]!) - Math.exp(before[token]!));
  const listed = [...tokens].sort((a, b) => shift(b) - shift(a)).slice(0, LISTED_TOKENS);
  const rows = listed.map((token) => {
    const change = changes.find((candidate) => candidate.token === token);
    return [
      `${token}  ${tokenLabel(report, token)}`,
      ...[before, after].map((values) => formatPercent(Math.exp(values[token]!))),
      change ? showToken(change.text) : '',
    ];
  });
  const isSame = answer === textOfRole(report, 'response');
  return [
    stats(
      [`${perplexity(before)} → ${perplexity(after)}`, 'perplexity; higher is worse'],
      [`${changes.length} of ${tokens.length}`, 'top predictions changed'],
    ),
    ...(answer === null
      ? []
      : isSame
        ? [muted('The greedy answer stays the same.')]
        : [muted('The greedy answer without this head'), element('div.quote', answer)]),
    selectionTable(
      context,
      [['Most affected', 'With', 'Without', 'New favourite'], ...rows],
      listed.map((token) => ({ token })),
    ),
  ];
}

export function ablationCard(context: Context): HTMLElement {
  const { report, store } = context;
  const body = element('div.stack');
  store.follow(
    context.signal,
    () => store.head,
    (signal) => {
      const { layer, head } = store.head;
      const run = async (): Promise<Node[]> =>
        outcome(context, await callEngine('ablate', { layer, head, answer: answerRange(report) }, signal));
      body.replaceChildren(requestButton(`Run without ${headName({ layer, head }).toLowerCase()}`, run));
    },
  );
  return card(
    {
      title: 'Ablate this head',
      fit: true,
      explanation:
        "Sets the head's output to zero and runs the same text again. What changes is what the head was doing.",
    },
    body,
  );
}
