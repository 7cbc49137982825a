// A risk in words, with its reason.

import { formatPercent, showControls } from './format';
import { VERDICTS, type Report, type Token, type Verdict } from './report';
import type { TextRange } from './sentences';
import { riskySpans } from './tokens';

/** A word with this risk or more is marked. */
export const MARKED_RISK = 0.5;
/** Risks under this get no tint in the editor. */
export const LEAST_TINTED = 0.3;

const LIKELY = 0.5;

export const VERDICT_LABELS: Record<Verdict, string> = {
  contradicted: 'At odds with the passage',
  unexpected: 'At odds with what the model expects',
  unsupported: 'Not backed by the passage',
  guess: 'The model is guessing',
  unknown: 'The model cannot tell',
  plausible: 'Plausible, but unconfirmed',
  backed: 'Backed by the prompt',
  sure: 'The model is sure',
  'no-claim': 'Makes no claim',
};

export const NOT_ENGLISH =
  'This text does not look like English. Risks and verdicts were trained on English, and say little about it.';

type Scored = Pick<Report, 'text' | 'tokens'>;

export function gravest(verdicts: readonly (Verdict | undefined)[]): Verdict | undefined {
  return VERDICTS.find((verdict) => verdicts.includes(verdict));
}

/** One sentence on why a token has its verdict. */
export function reasonOf({
  verdict,
  instead,
  logprob,
}: Pick<Token, 'verdict' | 'instead'> & Partial<Pick<Token, 'logprob'>>): string {
  const other = instead && `“${showControls(instead.text)}”`;
  switch (verdict) {
    case 'contradicted':
      return other ? `The passage has ${other} here.` : 'The passage says the opposite.';
    case 'unexpected':
      return other
        ? `It expects ${other} here (${formatPercent(instead.probability ?? 0)}).`
        : 'It finds this unlikely here.';
    case 'unsupported':
      return 'The passage does not say this, or says it of something else.';
    case 'guess':
      return Math.exp(logprob ?? -Infinity) < LIKELY
        ? 'This is among its likeliest words here, but it is far from sure of it.'
        : 'This follows from what it has written so far, but answers of its own like this one are often wrong.';
    case 'unknown':
      return 'It expects neither this nor any one other answer, so this may well be right. Check it elsewhere.';
    case 'plausible':
      return 'Nothing speaks clearly for it or against it.';
    case 'backed':
      return 'The prompt has these words, in a place that fits.';
    case 'sure':
      return 'It expects this here. A model can be sure and still be wrong.';
    default:
      return 'There is nothing here to be right or wrong about.';
  }
}

export interface MarkedSpan extends TextRange {
  text: string;
  risk: number;
  /** The token that speaks for it. */
  token: number;
  /** Absent in a report that was made without a trained detector. */
  verdict?: Verdict;
  reason?: string;
}

/** The runs of words that make a claim and whose risk reaches the threshold, each with the gravest verdict in it. */
export function markedSpans(report: Scored, threshold = MARKED_RISK): MarkedSpan[] {
  const { text, tokens } = report;
  const claims = tokens.map((token) =>
    token.verdict === 'no-claim' && /[\p{L}\p{N}]/u.test(text.slice(token.start, token.end))
      ? { ...token, risk: null }
      : token,
  );
  return riskySpans({ text, tokens: claims }, threshold).map((span) => {
    const inside = tokens.flatMap(({ start, end }, index) => (start < span.end && end > span.start ? index : []));
    const verdict = gravest(inside.map((index) => tokens[index]!.verdict));
    const token = inside.find((index) => tokens[index]!.verdict === verdict)!;
    return {
      ...span,
      text: text.slice(span.start, span.end),
      token,
      ...(verdict && { verdict, reason: reasonOf(tokens[token]!) }),
    };
  });
}

/** Those that deserve a look. That a model does not know something says nothing against it. */
export function problemSpans(report: Scored & Pick<Report, 'risk'>, threshold = MARKED_RISK): MarkedSpan[] {
  const isReadable = report.risk.trained && report.risk.english !== false;
  return isReadable ? markedSpans(report, threshold).filter(({ verdict }) => verdict !== 'unknown') : [];
}

/** The whole answer's verdict and its reason. Undefined if the report has none. */
export function answerVerdict(
  report: Scored & Pick<Report, 'risk'>,
): { verdict: Verdict; label: string; reason: string } | undefined {
  const { verdict, english } = report.risk;
  if (!verdict) return undefined;
  if (english === false) return { verdict, label: 'Not English', reason: NOT_ENGLISH };
  const span = [MARKED_RISK, MARKED_RISK / 2]
    .flatMap((threshold) => markedSpans(report, threshold).sort((a, b) => b.risk - a.risk))
    .find((own) => own.verdict === verdict);
  const isDoubted = VERDICTS.indexOf(verdict) <= VERDICTS.indexOf('unknown');
  const reason = span
    ? `“${showControls(span.text)}”: ${span.reason}`
    : isDoubted
      ? 'No one word stands out, but answers like this are often wrong.'
      : 'No word of it is marked.';
  return { verdict, label: VERDICT_LABELS[verdict], reason };
}
