// A run's answer up to one token, with the user's choice in that token's place.

import { InputError } from '../../protocol/errors';
import { conversationOf, type BranchPoint } from '../../protocol/messages';
import { turnsOf, turnStart } from '../../protocol/tokens';
import { range, requireWhole } from '../core/numbers';
import type { Prompt } from '../text/prompt';
import type { Tokenizer } from '../text/tokenizer';

export interface PreparedBranch {
  /** The run's own tokens: rendering its template again could give others, such as today's date. */
  prompt: Prompt;
  /** What the new answer starts with. */
  opening: number[];
  /** The places of the tokens that the user chose, now or in an earlier branch. */
  chosen: number[];
}

export function prepareBranch(tokenizer: Tokenizer, { run, token, choice }: BranchPoint): PreparedBranch {
  const { source, report } = run;
  const first = turnStart(report);
  if (source.kind !== 'model') throw new InputError('A trace has no model to go on with.');
  if (first === undefined) throw new InputError('This run has no answer to go on from.');
  requireWhole('The token to replace', token, first, source.ids.length - 1);
  const replacement =
    typeof choice === 'string' ? tokenizer.encode(choice) : [requireWhole("The token's id", choice, 0)];
  if (replacement.length === 0) throw new InputError('The text to go on from is empty.');
  const stop = replacement.findIndex((id) => tokenizer.stops.has(id));
  if (stop >= 0) replacement.length = stop + 1;
  const text = report.text.slice(0, report.tokens[first]!.start);
  return {
    prompt: {
      ids: source.ids.slice(0, first),
      text,
      turns: turnsOf(report),
      responseStart: text.length,
      templated: report.run.template,
      conversation: conversationOf(run),
      hasResponse: false,
      warnings: [],
    },
    opening: [...source.ids.slice(first, token), ...replacement],
    chosen: [
      ...(report.run.chosen ?? []).filter((at) => at < token),
      ...range(replacement.length).map((at) => token + at),
    ],
  };
}
