// How long the steps of "Why?" will take, from how many tokens each puts through the model.

import type { Report } from '../protocol/report';
import { sentencesOf } from '../protocol/sentences';
import { questionText } from '../protocol/tokens';
import type { CausalMethod, Pace, ViewParams } from '../protocol/view-messages';

/** A backward pass runs each block again before it takes the gradient. */
const BACKWARD_PASSES = 2;

/** A patched run starts at the first token that differs, and on average halfway up the model. */
function patchedTokens(report: Report, { against, token = 0, method, budget = Infinity }: ViewParams<'patch'>): number {
  const [{ layers, heads, parameters }, prompt] = [report.model, questionText(report)];
  const offset =
    report.text.lastIndexOf(prompt) +
    Math.max(
      0,
      prompt.split('').findIndex((unit, at) => unit !== against[at]),
    );
  const rows = Math.max(1, token - report.tokens.findIndex(({ end }) => end > offset));
  const exact = (layers * (heads + 1 + rows / 2) * rows) / 2;
  const isExact = method ? method === 'exact' : parameters <= 1e9 && exact * parameters <= budget;
  return 2 * token + (isExact ? exact : 2 * BACKWARD_PASSES * token + 15 * rows);
}

export function causalSeconds<M extends CausalMethod>(
  report: Report,
  { prefill, decode }: Pace,
  method: M,
  params: ViewParams<M>,
): number {
  const { length } = report.tokens;
  const { token = length, maxNewTokens = 24 } = params as { token?: number; maxNewTokens?: number };
  if (method === 'explain') return (1 + BACKWARD_PASSES) * token * prefill;
  if (method === 'leaveOut') return (1 + Math.min(24, sentencesOf(report.text).length) / 2) * token * prefill;
  if (method === 'patch') return patchedTokens(report, params as ViewParams<'patch'>) * prefill;
  return 4 * length * prefill + 3 * maxNewTokens * decode;
}
