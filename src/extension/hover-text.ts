// The Markdown of a token's hover.

import { describeRiskSource, formatRisk } from '../presentation/describe';
import { tokenNotes } from '../presentation/sections';
import { formatNumber, formatPercent, showToken } from '../protocol/format';
import { escapeMarkdown, inlineCode } from '../protocol/markdown';
import type { Attended, Report } from '../protocol/report';
import { tokenLabel, type Cluster } from '../protocol/tokens';
import { MARKED_RISK, NOT_ENGLISH, reasonOf, VERDICT_LABELS } from '../protocol/verdicts';

/** Of a character that is split into several tokens, the hover describes the riskiest, else the least likely. */
export function hoveredToken({ tokens }: Report, { first, last }: Cluster): number {
  const weights = tokens.slice(first, last + 1).map(({ risk, logprob }) => risk ?? -(logprob ?? 0));
  return first + weights.indexOf(Math.max(...weights));
}

export function hoverText(report: Report, cluster: Cluster, attended: Attended | null): string {
  const index = hoveredToken(report, cluster);
  const { role, risk, verdict, scores, heads, logprob, entropy, alternatives } = report.tokens[index]!;
  const { trained } = report.risk;
  const named = (token: number): string => inlineCode(tokenLabel(report, token));
  const paragraphs: string[][] = [];

  const split =
    cluster.last > cluster.first ? `, of tokens ${cluster.first} to ${cluster.last} that make this character` : '';
  if (risk === null) {
    paragraphs.push([`${named(index)} **Unscored** ${role} token ${index}${split}`]);
  } else {
    const charm = scores?.charm === undefined ? '' : ` · CHARM ${formatPercent(scores.charm)}`;
    const figure = `Hallucination risk ${formatRisk(risk, trained)}`;
    const place = ` · token ${index}${split}`;
    if (report.risk.english === false)
      paragraphs.push([`${named(index)} **Not English**`, escapeMarkdown(NOT_ENGLISH)]);
    else if (verdict)
      paragraphs.push([
        `${named(index)} **${VERDICT_LABELS[verdict]}**`,
        escapeMarkdown(reasonOf(report.tokens[index]!)),
      ]);
    paragraphs.push([
      `${verdict ? figure : `${named(index)} **${figure}**`}${trained ? charm : ' (training-free)'}${place}`,
      `*${escapeMarkdown(`${verdict ? '' : `${report.risk.description} `}${describeRiskSource(report)}`)}*`,
    ]);
  }
  if (logprob === null) return `${paragraphs[0]![0]}\n\nNothing comes before it, so nothing predicted it.`;

  const likeliest = alternatives.map(
    ({ text, probability }) => `${inlineCode(showToken(text))} ${formatPercent(probability)}`,
  );
  const lines = [
    `**Probability** ${formatPercent(Math.exp(logprob))} · **Entropy** ${formatNumber(entropy ?? 0)} nats`,
    `**Alternatives** ${likeliest.join(' · ')}`,
  ];
  if (attended) {
    const others = attended.tokens
      .slice(0, 3)
      .map(({ index: key, weight }) => `${inlineCode(`${key} ${tokenLabel(report, key)}`)} ${formatPercent(weight)}`);
    lines.push(
      `**Attended to** ${[...others, `${formatPercent(attended.firstToken)} on token 0`].join(' · ')} (row ${index - 1})`,
    );
  }
  if (heads?.length && (risk ?? 0) >= MARKED_RISK) {
    const described = heads.map(
      ({ layer, head, looksAt }) => `L${layer} H${head}${looksAt === null ? '' : ` on ${named(looksAt)}`}`,
    );
    lines.push(`**Heads behind the risk** ${described.join(' · ')}`);
  }
  paragraphs.push(lines);
  const notes = tokenNotes(report, index).map(
    ([heading, text]) => `**${escapeMarkdown(heading)}** ${escapeMarkdown(text)}`,
  );
  if (notes.length > 0) paragraphs.push(notes);
  return paragraphs.map((paragraph) => paragraph.join('  \n')).join('\n\n');
}
