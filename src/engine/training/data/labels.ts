// Which answers, and which of their tokens, count as hallucinated.

import type { AnswerFeatures, Labels } from '../../detectors/detector';
import { matchesAnswer } from './answer-match';
import { tokensIn } from './contrast';
import type { Row } from './dataset';

/**
 * With spans, a token is hallucinated if it overlaps one. Otherwise every token of a right answer is clean, and a wrong
 * answer's label goes to the names and numbers that the question does not have; failing those, to its other new content
 * words; failing those, to all its words.
 */
export function labelsOf(row: Row, features: AnswerFeatures): Labels {
  const { text, tokens } = features.transcript;
  const spans = tokens.slice(features.first);
  if (row.kind === 'response' && row.spans) {
    const marked = new Set(
      row.spans.flatMap((span) => tokensIn(features.transcript, features.first, row.response, span)),
    );
    const token = spans.map((_, index) => Number(marked.has(index)));
    return { answer: [row.label], token };
  }
  const label =
    row.kind === 'response'
      ? row.label
      : Number(row.answers.length > 0 && !matchesAnswer(text.slice(spans[0]!.start, spans.at(-1)!.end), row.answers));
  return { answer: [label], token: tokenLabelsFor(features, label) };
}

/** Hands an answer's label, which may be soft, to the tokens that make its claim. */
export function tokenLabelsFor({ lexical: { tokens } }: AnswerFeatures, label: number): number[] {
  const feature = (['entityClaim', 'claim'] as const).find((kind) => tokens.some((word) => word[kind])) ?? 'word';
  return tokens.map((word) => label * word[feature]);
}
