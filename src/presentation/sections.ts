// The parts of a report that are added on request, in words and tables for the terminal, Markdown and the panel.

import type { Comparison, Evidence } from '../protocol/comparison';
import { formatCount, formatNumber, formatPercent, plural, showControls, showToken } from '../protocol/format';
import type { TitledTable } from '../protocol/markdown';
import { describeLayers, mechanismLabel, SWAP_CAVEAT } from '../protocol/mechanisms';
import type { Report, Swaps } from '../protocol/report';
import type { TextRange } from '../protocol/sentences';
import { tokenLabel } from '../protocol/tokens';
import {
  LEAST_FIT,
  MIN_ESS_FRACTION,
  type Different,
  type Fragility,
  type Gauge,
  type Guard,
  type Meanings,
} from '../protocol/uncertainty';
import { causalSections } from './causal-tables';

function textOf({ text }: Report, { start, end }: TextRange): string {
  return showControls(text.slice(start, end));
}

function orBlank(value: number | null, format = formatNumber): string {
  return value === null ? '' : format(value);
}

export function swapsTable({ layers, rows }: Swaps, tokens: number): TitledTable {
  const hasAnswers = rows.some(({ answer }) => answer !== null);
  return {
    title: `Other attention in ${describeLayers(layers)}`,
    note: SWAP_CAVEAT,
    table: [
      [
        'Mechanism',
        'Perplexity',
        'KL',
        'Changed',
        'Sink rate',
        'Sparsity',
        'Kurtosis',
        ...(hasAnswers ? ['Answer'] : []),
      ],
      ...rows.map(({ name, perplexity, kl, changed, sinkRate, sparsity, kurtosis, answer }) => [
        name === null ? 'Original' : mechanismLabel(name),
        formatNumber(perplexity),
        formatNumber(kl),
        `${changed} of ${tokens - 1}`,
        formatPercent(sinkRate),
        formatPercent(sparsity),
        orBlank(kurtosis),
        ...(hasAnswers ? [showControls(answer ?? '')] : []),
      ]),
    ],
  };
}

export function describeSampling({ samples, sampling, temperature, effectiveSampleSize, judge }: Meanings): string {
  const isDegenerate = effectiveSampleSize < MIN_ESS_FRACTION * samples;
  return `${plural(samples, `${sampling} sample`)} at temperature ${temperature}. Judge: ${judge}.${isDegenerate ? ' A few samples carry most of the weight, so these probabilities are rough.' : ''}`;
}

export function meaningsTable(found: Meanings): TitledTable {
  const { meanings, semanticEntropy, effectiveSampleSize } = found;
  return {
    title: 'What else it might have said',
    note: `Semantic entropy ${semanticEntropy.toFixed(2)} nats; effective sample size ${effectiveSampleSize.toFixed(1)}. ${describeSampling(found)}`,
    table: [
      ['Probability', 'Samples', 'Meaning'],
      ...meanings.map(({ probability, samples, text }) => [
        formatPercent(probability),
        String(samples.length),
        showControls(text),
      ]),
    ],
  };
}

/** Tiny probabilities are common here, and "0%" would hide how they differ. */
export function formatChance(probability: number): string {
  if (probability < 1e-9) return 'under 1 in a billion';
  return probability >= 0.01
    ? formatPercent(probability)
    : `1 in ${formatCount(Number((1 / probability).toPrecision(2)))}`;
}

export function describeDifferent({ probability, answers, samples, judge }: Different): string {
  const found =
    answers.length > 0 ? 'Each probability is that of the very words.' : 'None of them means anything else.';
  return `${plural(samples, 'sample')} steered away from the answer, whose own first claim has a probability of ${formatChance(probability)}. ${found} Judge: ${judge}.`;
}

function differentTable(report: Report, different: Different): TitledTable {
  return {
    title: 'A different answer',
    note: describeDifferent(different),
    table: [
      ['Probability', 'Forks at', 'With', 'Answer'],
      ...different.answers.map(({ probability, fork, instead, text }) => [
        formatChance(probability),
        `${fork} ${tokenLabel(report, fork)}`,
        showToken(instead),
        showControls(text),
      ]),
    ],
  };
}

export function describeGauge({ percentile, withheld }: Gauge): string {
  return percentile === null
    ? `The gauge is withheld. ${withheld}`
    : `Its answers are expected to vary more than for ${formatPercent(percentile)} of held-out prompts.`;
}

export function describeFit({ fit }: Gauge): string | undefined {
  if (fit === null) return undefined;
  return fit < LEAST_FIT
    ? `The answer does not fit this prompt: ${formatPercent(1 - fit)} of the model's usual answers fit theirs better.`
    : 'Nothing marks the answer as out of place for this prompt. That says nothing about its truth.';
}

export function describeGaugeQuality({ prompts, fidelity, auroc, spreadAuroc, probeAuroc }: Gauge['quality']): string {
  const aurocs =
    auroc === null
      ? ''
      : ` AUROC for wrong answers ${auroc.toFixed(2)}, beside ${spreadAuroc?.toFixed(2)} for that spread and ${probeAuroc?.toFixed(2)} for a plain probe.`;
  return `On ${plural(prompts, 'held-out prompt')}: correlation ${fidelity.toFixed(2)} with the spread of real samples.${aurocs}`;
}

function gaugeTable(gauge: Gauge): TitledTable {
  return {
    title: 'Gauge',
    note: [describeGauge(gauge), describeFit(gauge), describeGaugeQuality(gauge.quality)].filter(Boolean).join(' '),
    table: [
      ['Percentile of the prompt', 'Fit of the answer'],
      [orBlank(gauge.percentile, formatPercent), orBlank(gauge.fit, formatPercent)],
    ],
  };
}

const CHECKS: Record<Guard['detector'], string> = {
  tokens: 'token scores',
  resampling: 'resampling',
  halluse: 'HalluSE',
};

export function describeGuard({ detector, strictness, judge, stop }: Guard): string {
  const ending = {
    end: '',
    length: ' It stopped at the token limit.',
    rejections: ' It stopped after too many rejections in a row.',
  }[stop];
  return `Checked by ${CHECKS[detector]}, ${strictness}.${judge ? ` Judge: ${judge}.` : ''}${ending}`;
}

export const ABSTAINED = 'No sentence passed, so the model abstains.';

function guardTable(guard: Guard): TitledTable {
  return {
    title: 'Guarded generation',
    note: `${guard.answer ? `Answer: “${showControls(guard.answer)}”` : ABSTAINED} ${describeGuard(guard)}`,
    table: [
      ['Verdict', 'Sentence', 'Why'],
      ...guard.sentences.map(({ verdict, text, reasons }) => [
        verdict,
        showControls(text),
        showControls(reasons.join(' ')),
      ]),
    ],
  };
}

export const FRAGILITY_MARKS = { wording: 'leans on wording', source: 'ignores the source' };

export function describeFragility(report: Report, { perturbed, hasContext, tokens }: Fragility): string {
  const words = perturbed.map((word) => `“${textOf(report, word)}”`).join(', ');
  const outcome = tokens.some(({ marks }) => marks.length > 0)
    ? "The marks describe the model's reliance, and are no risk score."
    : 'No token is fragile.';
  return `Blanked in the question: ${words || 'nothing'}. ${hasContext ? '' : 'The prompt has no context to remove. '}${outcome}`;
}

function fragilityTable(report: Report, fragility: Fragility): TitledTable {
  return {
    title: 'Fragile tokens',
    note: describeFragility(report, fragility),
    table: [
      ['Token', 'Lost by blanking', 'Lost without the context', 'Mark'],
      ...fragility.tokens
        .filter(({ marks }) => marks.length > 0)
        .map(({ token, wording, source, marks }) => [
          `${token} ${tokenLabel(report, token)}`,
          wording.toFixed(2),
          source?.toFixed(2) ?? '',
          marks.map((mark) => FRAGILITY_MARKS[mark]).join(', '),
        ]),
    ],
  };
}

export function describeEvidence({ scorer }: Evidence): string {
  return `Ranked by ${scorer}. A passage with the same words can rank high and still contradict the sentence.`;
}

function evidenceTable(report: Report, found: Evidence): TitledTable {
  return {
    title: 'Evidence',
    note: describeEvidence(found),
    table: [
      ['Sentence', 'Share', 'Passage'],
      ...found.sentences.flatMap((sentence) =>
        sentence.evidence.map(({ passage, share }, rank) => [
          rank === 0 ? textOf(report, sentence) : '',
          formatPercent(share),
          textOf(report, found.passages[passage]!),
        ]),
      ),
    ],
  };
}

export function comparisonTable({ models, bitsPerByte, meanKl, agreement, meanRegret }: Comparison): TitledTable {
  return {
    title: 'Two models',
    note:
      meanKl === null
        ? 'The tokenizers differ, so the models are compared by bytes and not token by token.'
        : `Mean KL ${formatNumber(meanKl)} nats; same top choice ${formatPercent(agreement!)}; order regret ${formatNumber(meanRegret!)}.`,
    table: [
      ['Model', 'Bits per byte', 'Sink rate', 'Kurtosis', 'Largest activation'],
      ...models.map(({ name, sinkRate, kurtosis, peaks }, side) => [
        name,
        bitsPerByte[side]!.toFixed(3),
        formatPercent(sinkRate),
        orBlank(kurtosis),
        formatNumber(Math.max(...peaks)),
      ]),
    ],
  };
}

/** What the report's sections say about one token, for hovers and tooltips. */
export function tokenNotes(
  { comparison, fragility, tokens }: Report,
  index: number,
): [heading: string, text: string][] {
  const { start } = tokens[index]!;
  const compared = comparison?.tokens.find(({ token }) => token === index);
  const span = comparison?.spans.find((other) => other.start <= start && start < other.end);
  const fragile = fragility?.tokens.find(({ token }) => token === index);
  const against = [
    compared && `KL ${formatNumber(compared.kl)}`,
    compared && (compared.agrees ? 'same top choice' : `it would say “${showControls(compared.favourite)}”`),
    compared && `order regret ${formatNumber(compared.regret)}`,
    span && `gap ${span.gap.toFixed(2)} bits per byte`,
  ].filter(Boolean);
  const notes: [string, string][] = [];
  if (against.length > 0) notes.push([`Against ${comparison!.models[1].name}`, against.join(' · ')]);
  if (fragile?.marks.length) notes.push(['Fragile', fragile.marks.map((mark) => FRAGILITY_MARKS[mark]).join(' · ')]);
  return notes;
}

export function sectionsOf(report: Report): TitledTable[] {
  const { swaps, meanings, different, gauge, guard, fragility, evidence, comparison } = report;
  return [
    gauge && gaugeTable(gauge),
    meanings && meaningsTable(meanings),
    different && differentTable(report, different),
    guard && guardTable(guard),
    fragility && fragilityTable(report, fragility),
    evidence && evidenceTable(report, evidence),
    swaps && swapsTable(swaps, report.tokens.length),
    comparison && comparisonTable(comparison),
    ...causalSections(report),
  ].filter((section) => section !== undefined);
}
