// A token's hover: its verdict, the reason, and what else the model considered. Then where to go from there.

import { describeToken, rivalsOf } from '../presentation/token';
import { formatPercent, showToken } from '../protocol/format';
import { escapeMarkdown } from '../protocol/markdown';
import type { Report } from '../protocol/report';
import { tokenLabel, turnStart, type Cluster } from '../protocol/tokens';
import type { Run } from './runs';

const RIVALS = 3;
const LINKED = ['why', 'continueFrom', 'tryAnotherWord', 'showDetails'] as const;

/** The only commands that a hover may run. */
export const HOVER_COMMANDS = LINKED.map((name) => `headlight.${name}`);

/** Of a character that is split into several tokens, the hover describes the riskiest, else the least likely. */
export function hoveredToken({ tokens }: Report, { first, last }: Cluster): number {
  const weights = tokens.slice(first, last + 1).map(({ risk, logprob }) => risk ?? -(logprob ?? 0));
  return first + weights.indexOf(Math.max(...weights));
}

export function canBranch({ source, report }: Pick<Run, 'source' | 'report'>, token: number): boolean {
  return source?.kind === 'model' && token >= (turnStart(report) ?? Infinity);
}

export function hoverText(run: Pick<Run, 'id' | 'source' | 'report'>, index: number): string {
  const { id, report, source } = run;
  const token = report.tokens[index]!;
  const link = (text: string, command: (typeof LINKED)[number], title: string, ...more: number[]): string =>
    `[${escapeMarkdown(text)}](command:headlight.${command}?${encodeURIComponent(JSON.stringify([id, index, ...more]))} "${title}")`;
  const { verdict, figures, reason } = describeToken(report, index);
  const isOpen = canBranch(run, index);
  const rivals = rivalsOf(token)
    .slice(0, RIVALS)
    .map(({ id: other, text, probability }) => {
      const shown = showToken(text);
      const name = isOpen ? link(shown, 'continueFrom', 'Go on from this token', other) : escapeMarkdown(shown);
      return `${name} ${escapeMarkdown(formatPercent(probability))}`;
    });
  const own = `**${escapeMarkdown(tokenLabel(report, index))}** ${escapeMarkdown(formatPercent(Math.exp(token.logprob ?? 0)))}`;
  const lines = [
    [`**${verdict}**`, ...figures.map(escapeMarkdown)].join(' · '),
    escapeMarkdown(reason),
    token.logprob === null
      ? 'Nothing comes before it, so nothing predicted it.'
      : `It considered ${[own, ...rivals].join(' · ')}`,
  ];
  const links = [
    source?.kind === 'model' && index > 0 && link('Why?', 'why', 'What made the model write this'),
    isOpen && link('Try another word', 'tryAnotherWord', 'Or press Enter on the word'),
    link('Details', 'showDetails', 'Every score, and the logit lens'),
  ];
  return `${lines.join('  \n')}\n\n${links.filter(Boolean).join(' &nbsp;·&nbsp; ')}`;
}
