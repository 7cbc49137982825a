// Aligns two tokenisations of one text.

import { InputError } from '../../protocol/errors';
import type { TextRange } from '../../protocol/sentences';
import { textOfRole, type Transcript } from '../../protocol/tokens';
import { range } from '../core/numbers';

/**
 * The text between two token boundaries that both sides share: its offsets in the first side's text, and each side's
 * token indices.
 */
export interface AlignedSpan extends TextRange {
  tokens: [number[], number[]];
}

/** From an offset after `origin` to the token that starts there. Token 0 is left out, since nothing predicts it. */
function boundariesOf({ tokens }: Transcript, origin: number): Map<number, number> {
  const boundaries = new Map<number, number>();
  for (let token = 1; token <= tokens.length; token++) {
    const offset = tokens[token - 1]!.end - origin;
    if (!tokens[token - 1]!.partial && !boundaries.has(offset)) boundaries.set(offset, token);
  }
  return boundaries;
}

/** Covers the prompt and the response, and none of either template. */
export function alignSpans(first: Transcript, second: Transcript): AlignedSpan[] {
  return (['prompt', 'response'] as const).flatMap((role) => {
    const roleStart = first.tokens.find((token) => token.role === role)?.start ?? 0;
    const roleText = textOfRole(first, role);
    const text = first === second ? roleText : roleText.trim();
    if (text === '') return [];
    const [origin, otherOrigin] = [first, second].map((side) =>
      side === first
        ? first.text.indexOf(text, roleStart)
        : role === 'prompt'
          ? side.text.indexOf(text, side.tokens.find((token) => token.role === role)?.start)
          : side.text.lastIndexOf(text),
    ) as [number, number];
    if (origin < 0 || otherOrigin < 0)
      throw new InputError(
        "The second model's tokenizer changes or drops characters of this text, so the two cannot be laid side by side.",
      );
    const [ours, theirs] = [boundariesOf(first, origin), boundariesOf(second, otherOrigin)];
    const shared = [...ours.keys()].filter((offset) => offset >= 0 && offset <= text.length && theirs.has(offset));
    return shared.slice(1).map((end, at): AlignedSpan => {
      const between = (side: Map<number, number>): number[] =>
        range(side.get(end)! - side.get(shared[at]!)!).map((step) => side.get(shared[at]!)! + step);
      return { start: origin + shared[at]!, end: origin + end, tokens: [between(ours), between(theirs)] };
    });
  });
}
