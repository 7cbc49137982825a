// The few things worth saying about a run, in plain words, each with the place of its evidence.

import { formatNumber, formatPercent, plural, shortened, showControls, showToken } from '../../protocol/format';
import { isWorded, looksOf } from '../../protocol/looks';
import { headsOf } from '../../protocol/maps';
import type { Finding, Report } from '../../protocol/report';
import { clusterAt, quoted, riskySpans } from '../../protocol/tokens';
import { answerVerdict, markedSpans } from '../../protocol/verdicts';
import { largestIndices, mean } from '../core/numbers';
import { SINK_THRESHOLD } from './sinks';

type Measures = Omit<Report, 'findings'>;

/** A later token needs this many rows after it before its mean says more than "it is recent". */
const MIN_SINK_ROWS = 18;
/** The riskiest word's neighbours join its span from this share of its risk on. */
const SPAN_SHARE = 0.85;
const SPAN_LENGTH = 40;
/** A rival is close from this share of the chosen token's probability on, if it has the least probability itself. */
const CLOSE_CALL = 0.5;
const LEAST_RIVAL = 0.03;
/** A word stands out from this many times an even share on. */
const STANDS_OUT = 2;

export function findFindings(report: Measures): Finding[] {
  const finders = [
    report.risk.verdict ? verdict : riskiestSpan,
    closestCall,
    mostLookedAt,
    sink,
    massiveActivation,
    clearestRole,
  ];
  return finders.flatMap((find) => find(report) ?? []).sort((a, b) => Number(a.general ?? 0) - Number(b.general ?? 0));
}

/** The first token and the template's are the same whatever is asked. */
function scopeOf({ tokens }: Measures, token: number): Pick<Finding, 'general'> {
  return token === 0 || tokens[token]!.role === 'template' ? { general: true } : {};
}

function named(report: Measures, token: number): string {
  return `${quoted(report, token)} (token ${token})`;
}

function verdict(report: Measures): Finding {
  const { verdict: own, label, reason } = answerVerdict(report)!;
  const token = markedSpans(report)
    .sort((a, b) => b.risk - a.risk)
    .find((span) => span.verdict === own)?.token;
  const risk = own === 'unknown' ? '' : ` The answer's risk is ${formatPercent(report.risk.answer!)}.`;
  return {
    title: `Verdict: ${label.charAt(0).toLowerCase()}${label.slice(1)}`,
    text: reason + risk,
    view: 'risk',
    selection: token === undefined ? {} : { token },
  };
}

function riskiestSpan(report: Measures): Finding | undefined {
  const peak = riskySpans(report, 0).reduce((most, { risk }) => Math.max(most, risk), 0);
  const span = riskySpans(report, SPAN_SHARE * peak).find(({ risk }) => risk === peak);
  if (!span) return undefined;
  const spelling = showControls(report.text.slice(span.start, span.end));
  return {
    title: `The riskiest span of the answer is “${spelling.length > SPAN_LENGTH ? `${[...spelling].slice(0, SPAN_LENGTH).join('')}…` : spelling}”`,
    text: `It scores ${peak.toFixed(2)} of 1 on ${report.risk.label}, a training-free signal of the model's doubt.`,
    view: 'risk',
    selection: { token: clusterAt(report.tokens, span.start)!.first },
  };
}

/** The risky word of a generated answer that came nearest to being another word. */
function closestCall(report: Measures): Finding | undefined {
  if (report.run.response !== 'generated') return undefined;
  const calls = looksOf(report).answer.flatMap(({ first: token, text }) => {
    const { id, logprob, risk, verdict: own, alternatives } = report.tokens[token]!;
    const isOther = (other: string): boolean => !text.toLowerCase().startsWith(other.trim().toLowerCase());
    const rival = alternatives.find((other) => other.id !== id && isWorded(other.text) && isOther(other.text));
    const probability = Math.exp(logprob ?? 0);
    const nearness = rival ? rival.probability / probability : 0;
    const counts = isWorded(text) && own !== 'no-claim' && !report.run.chosen?.includes(token);
    return rival && counts && nearness >= CLOSE_CALL && rival.probability >= LEAST_RIVAL
      ? { token, text, rival, probability, weight: Math.min(1, nearness) * (risk ?? 0) }
      : [];
  });
  const [call] = calls.sort((a, b) => b.weight - a.weight);
  if (!call) return undefined;
  const [own, other] = [quoted(report, call.token), `“${showToken(call.rival.text)}”`];
  return {
    title: `It nearly wrote ${other} in place of “${shortened(call.text, SPAN_LENGTH)}”`,
    text: `It gave ${own} ${formatPercent(call.probability)} and ${other} ${formatPercent(call.rival.probability)}.`,
    view: 'overview',
    selection: { token: call.token },
  };
}

function mostLookedAt(report: Measures): Finding | undefined {
  const { prompt, shares } = looksOf(report);
  const [place = 0] = largestIndices(shares, 1);
  if (prompt.length < 3 || shares[place]! < STANDS_OUT / prompt.length) return undefined;
  return {
    title: `The answer looks most at “${shortened(prompt[place]!.text, SPAN_LENGTH)}”`,
    text: `That word has ${formatPercent(shares[place]!)} of the heads that look at the prompt. A look is not yet a cause.`,
    view: 'risk',
    selection: { token: prompt[place]!.first },
  };
}

function sink(report: Measures): Finding {
  const { tokenRate, tokenScore, score } = report.sinks;
  const heads = score.flat().length;
  const [token = 0] = largestIndices(tokenRate.slice(0, Math.max(1, tokenRate.length - MIN_SINK_ROWS)), 1);
  const count = Math.round(tokenRate[token]! * heads);
  if (count === 0) {
    const text = `No head gives any early token more than ${formatPercent(SINK_THRESHOLD)} of its attention on average.`;
    return { title: 'There is no attention sink', text, view: 'sinks', selection: {}, general: true };
  }
  return {
    title: `${named(report, token)} is an attention sink in ${count} of ${plural(heads, 'head')}`,
    text: report.attention.mechanisms
      ? `Its mean weight over all heads is ${formatNumber(tokenScore[token]!)}. Heads with nothing to look up tend to rest on one token.`
      : `It receives ${formatPercent(tokenScore[token]!)} of all attention. ` +
        'Softmax has to put its weight somewhere, so heads with nothing to look up tend to rest on one token.',
    view: 'sinks',
    selection: { token },
    ...scopeOf(report, token),
  };
}

function massiveActivation(report: Measures): Finding {
  const { massive, layers } = report.activations;
  const peak =
    layers[
      largestIndices(
        layers.map(({ largest }) => Math.abs(largest.value)),
        1,
      )[0]!
    ]!.largest;
  const { layer, token, channel, value, ratio } = massive[0] ?? peak;
  const times = ratio === null ? '' : `, which is ${formatNumber(ratio)} times the layer's median`;
  const place = `${named(report, token)} reaches ${formatNumber(value)}`;
  const selection = { layer, token };
  if (massive.length === 0) {
    const text = `At most, ${place} in layer ${layer}, channel ${channel}${times}.`;
    return { title: 'There is no massive activation', text, view: 'activations', selection, general: true };
  }
  const isSink = report.sinks.tokenScore[token]! > SINK_THRESHOLD && token + MIN_SINK_ROWS < report.tokens.length;
  return {
    title: `A massive activation starts in layer ${layer}, channel ${channel}`,
    text: `There ${place}${times}.${isSink ? ' The same token is an attention sink.' : ''} Outliers like this make a model hard to quantise.`,
    view: 'activations',
    selection,
    ...scopeOf(report, token),
  };
}

function clearestRole({ attention }: Measures): Finding | undefined {
  const roles = [
    {
      name: 'an induction head',
      scores: attention.induction,
      on: 'what followed the same token earlier, which is how models copy',
    },
    { name: 'a previous-token head', scores: attention.previousToken, on: 'the token just before' },
  ];
  for (const { name, scores, on } of roles) {
    const all = scores.flat();
    const [best = 0] = largestIndices(all, 1);
    if (all[best]! < Math.max(0.25, 3 * mean(all))) continue;
    const { layer, head } = headsOf(scores)[best]!;
    const text = `It puts ${formatPercent(all[best]!)} of its attention on ${on}.`;
    return {
      title: `Layer ${layer}, head ${head} acts as ${name}`,
      text,
      view: 'attention',
      selection: { layer, head },
      // An induction head shows only where the text repeats itself.
      ...(scores === attention.previousToken && { general: true }),
    };
  }
  return undefined;
}
