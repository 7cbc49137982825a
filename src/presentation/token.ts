// What the hover and the panel say about one token.

import { formatPercent } from '../protocol/format';
import type { Report, Token } from '../protocol/report';
import { NOT_ENGLISH, reasonOf, VERDICT_LABELS } from '../protocol/verdicts';
import { formatRisk } from './describe';

export function rivalsOf({ id, alternatives }: Token): Token['alternatives'] {
  return alternatives.filter((other) => other.id !== id);
}

/** Plain text. */
export function describeToken(report: Report, index: number): { verdict: string; figures: string[]; reason: string } {
  const token = report.tokens[index]!;
  const { risk, verdict, scores, role, start } = token;
  const { trained, english, label } = report.risk;
  if (risk === null) {
    const isReasoning = report.reasoning && start >= report.reasoning.start && start < report.reasoning.end;
    const reason = `This is part of the ${isReasoning ? 'reasoning' : role}. Only the answer has a risk.`;
    return { verdict: 'Not scored', figures: [], reason };
  }
  const figures = [`risk ${formatRisk(risk, trained)}`];
  if (trained && scores?.charm !== undefined) figures.push(`CHARM ${formatPercent(scores.charm)}`);
  if (english === false) return { verdict: 'Not English', figures, reason: NOT_ENGLISH };
  const chosen = report.run.chosen?.includes(index) ? 'You chose this token. ' : '';
  if (verdict) return { verdict: VERDICT_LABELS[verdict], figures, reason: chosen + reasonOf(token) };
  const reason = trained ? `${label}.` : `This is ${label}, a training-free signal of the model's doubt.`;
  return { verdict: 'No verdict', figures, reason: chosen + reason };
}
