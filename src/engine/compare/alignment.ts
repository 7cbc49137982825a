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

/** The texts that were said, each with where to start looking for it: the turns but for system ones, and then the response. */
function partsOf(transcript: Transcript): { text: string; from: number; role: 'prompt' | 'response' }[] {
  const { text, tokens, turns } = transcript;
  const whole = (role: 'prompt' | 'response'): ReturnType<typeof partsOf>[number] => ({
    text: textOfRole(transcript, role),
    from: tokens.find((token) => token.role === role)?.start ?? 0,
    role,
  });
  const spoken = turns?.flatMap(({ role, start, end }) =>
    role === 'system' ? [] : { text: text.slice(start, end), from: start, role: 'prompt' as const },
  );
  return [...(spoken ?? [whole('prompt')]), whole('response')];
}

/** Covers the turns and the response, and none of either template. */
export function alignSpans(first: Transcript, second: Transcript): AlignedSpan[] {
  let cursor = partsOf(second)[0]!.from;
  return partsOf(first).flatMap((part) => {
    const text = first === second ? part.text : part.text.trim();
    if (text === '') return [];
    const origin = first.text.indexOf(text, part.from);
    const otherOrigin =
      first === second
        ? origin
        : part.role === 'prompt'
          ? second.text.indexOf(text, cursor)
          : second.text.lastIndexOf(text);
    if (origin < 0 || otherOrigin < 0)
      throw new InputError(
        "The second model's tokenizer or template changes or drops characters of this text, so the two cannot be laid side by side.",
      );
    cursor = otherOrigin + text.length;
    const [ours, theirs] = [boundariesOf(first, origin), boundariesOf(second, otherOrigin)];
    const shared = [...ours.keys()].filter((offset) => offset >= 0 && offset <= text.length && theirs.has(offset));
    return shared.slice(1).map((end, at): AlignedSpan => {
      const between = (side: Map<number, number>): number[] =>
        range(side.get(end)! - side.get(shared[at]!)!).map((step) => side.get(shared[at]!)! + step);
      return { start: origin + shared[at]!, end: origin + end, tokens: [between(ours), between(theirs)] };
    });
  });
}
