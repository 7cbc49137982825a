// An explanation, a patching result or an ablation in a few plain sentences.

import type { Ablation, Contrast, Explanation, Pairs, Patching, Site, Steering } from '../protocol/causal';
import { formatNumber, formatPercent, plural, shortened, showToken } from '../protocol/format';
import type { Head } from '../protocol/messages';
import type { Report } from '../protocol/report';
import { quoted, words, type Cluster } from '../protocol/tokens';

/** A word is named if it has at least this share of the leading word's relevance. */
const NOTABLE_SHARE = 0.3;
const NAMED_SITES = 3;

export function signed(value: number, digits = 2): string {
  const size = Math.abs(value).toFixed(digits);
  return Number(size) === 0 ? size : `${value < 0 ? '−' : '+'}${size}`;
}

export function quotedToken(text: string): string {
  return `“${showToken(text)}”`;
}

export function contrastName({ target, foil }: Pick<Contrast, 'target' | 'foil'>): string {
  return `${quotedToken(target)} and not ${quotedToken(foil)}`;
}

/** As papers write it: 9.6 is layer 9, head 6. */
export function headLabel({ layer, head }: Head): string {
  return `${layer}.${head}`;
}

function listed(items: readonly string[]): string {
  return new Intl.ListFormat('en-GB').format(items);
}

/** Largest first, by magnitude. */
export function rankedHeads(table: readonly number[][]): (Head & { value: number })[] {
  return table
    .flatMap((row, layer) => row.map((value, head) => ({ layer, head, value })))
    .sort((a, b) => Math.abs(b.value) - Math.abs(a.value));
}

export type WordRelevance = Cluster & {
  text: string;
  /** Which of several like words it is, as "2nd". */
  ordinal?: string;
  value: number;
};

const ORDINAL_ENDINGS: Partial<Record<Intl.LDMLPluralRule, string>> = { one: 'st', two: 'nd', few: 'rd' };

function ordinalOf(count: number): string {
  return count + (ORDINAL_ENDINGS[new Intl.PluralRules('en', { type: 'ordinal' }).select(count)] ?? 'th');
}

export function wordName({ text, ordinal }: WordRelevance): string {
  return ordinal ? `${text} (${ordinal})` : text;
}

/**
 * Relevance summed over each word's tokens, largest magnitude first. The template is left out, and so is position 0 if it
 * is the template's: it is a sink, and can draw the most.
 */
export function wordRelevance(report: Report, { relevance, token }: Explanation): WordRelevance[] {
  const isSpoken = ({ start, last }: Cluster): boolean =>
    report.tokens[last]!.role !== 'template' ||
    (report.turns ?? []).some((turn) => turn.start <= start && start < turn.end);
  const counts = new Map<string, number>();
  return words({ text: report.text, tokens: report.tokens.slice(0, token) })
    .filter(isSpoken)
    .map((word) => {
      const text = showToken(report.text.slice(word.start, word.end));
      counts.set(text, (counts.get(text) ?? 0) + 1);
      const value = relevance.slice(word.first, word.last + 1).reduce((a, b) => a + b);
      return { ...word, text, value, ordinal: ordinalOf(counts.get(text)!) };
    })
    .map((word) => (counts.get(word.text)! > 1 ? word : { ...word, ordinal: undefined }))
    .sort((a, b) => Math.abs(b.value) - Math.abs(a.value));
}

function describeChoice({ target, foil, targetProbability, foilProbability, metric }: Explanation): string {
  const [ours, theirs] = [
    `${quotedToken(target)} (${formatPercent(targetProbability)})`,
    `${quotedToken(foil)} (${formatPercent(foilProbability)})`,
  ];
  if (Math.abs(metric) < 0.2) return `The model can hardly choose between ${ours} and ${theirs}.`;
  return metric > 0
    ? `The model prefers ${ours} to ${theirs}.`
    : `The model would rather write ${theirs} than ${ours}.`;
}

function describeWords(report: Report, explanation: Explanation): string | undefined {
  const all = wordRelevance(report, explanation).filter(({ text }) => /[\p{L}\p{N}]/u.test(text));
  const side = (sign: number, rival: string, verb: string): string[] => {
    const own = all.filter(({ value }) => sign * value > NOTABLE_SHARE * Math.abs(all[0]!.value));
    const names = own.slice(0, 3).map(({ text, ordinal }) => (ordinal ? `the ${ordinal} “${text}”` : `“${text}”`));
    return names.length > 0
      ? [
          `${listed(names)} ${verb}${names.length === 1 ? 's' : ''} ${verb === 'speak' ? 'most for' : 'towards'} ${quotedToken(rival)}`,
        ]
      : [];
  };
  const parts = [...side(1, explanation.target, 'speak'), ...side(-1, explanation.foil, 'pull')];
  return parts.length > 0 ? `In the text, ${parts.join(', while ')}.` : undefined;
}

/** The first layer from which the lens agrees with the final choice for good. */
function settledLayer({ lens, metric }: Explanation): number {
  return lens.findLastIndex((layer) => layer.metric * metric <= 0) + 1;
}

function describeWriters(report: Report, explanation: Explanation): string {
  const { heads, mlps, reads, metric, lens } = explanation;
  const sign = metric < 0 ? -1 : 1;
  const head = rankedHeads(heads).find(({ value }) => sign * value > 0);
  const layer = mlps.reduce((best, value, at) => (sign * value > sign * mlps[best]! ? at : best), 0);
  const source = head && reads[head.layer]![head.head]!.find(({ value }) => sign * value > 0);
  const writer =
    head && sign * head.value >= sign * mlps[layer]!
      ? `head ${headLabel(head)}${source ? `, which reads ${quoted(report, source.token)}` : ''}`
      : `the MLP of layer ${layer}`;
  const settled = Math.min(settledLayer(explanation), lens.length - 1);
  return `The largest single push comes from ${writer}, and the lead holds from layer ${settled} on.`;
}

export function describeExplanation(report: Report, explanation: Explanation): string[] {
  return [describeChoice(explanation), describeWords(report, explanation), describeWriters(report, explanation)].filter(
    (sentence) => sentence !== undefined,
  );
}

export function describeSentences(
  report: Report,
  { sentences = [], metric, target, targetProbability }: Explanation,
): string {
  const [most] = sentences.toSorted((a, b) => a.metric - b.metric);
  if (!most) return 'The text has no whole sentence before this token.';
  if (most.metric > metric - 0.2)
    return `No single sentence is needed for ${quotedToken(target)}. A fact that is stated twice would not show here.`;
  const text = shortened(report.text.slice(most.start, most.end), 80);
  return `Without “${text}”, the chance of ${quotedToken(target)} goes from ${formatPercent(targetProbability)} to ${formatPercent(most.probability)}.`;
}

export function scoreMeaning({ direction, normalised = true }: { direction: string; normalised?: boolean }): string {
  const unit = normalised ? 'the share of the gap between the two prompts' : 'the logits';
  return direction === 'denoising'
    ? `Denoising: the second prompt runs with one activation from the first. A score is ${unit} that this brings back.`
    : `Noising: the first prompt runs with one activation from the second. A score is ${unit} that this takes away.`;
}

/** Where the residual stream's score moves from the changed tokens to the last position. */
function describeHandover({ residual, normalised }: Patching): string[] {
  const last = residual.map((row) => row.at(-1)!);
  const layer = last.findIndex((score) => score >= 0.5);
  return normalised && layer > 0
    ? [`Half of the difference has reached the last position after layer ${layer - 1}.`]
    : [];
}

export function describePatching(patching: Patching): string[] {
  const { metric, againstMetric, target, foil, heads, normalised, exact } = patching;
  const top = rankedHeads(heads)
    .filter(({ value }) => value > 0)
    .slice(0, 3);
  return [
    `The second prompt moves the lead of ${quotedToken(target)} over ${quotedToken(foil)} from ${signed(metric)} to ${signed(againstMetric)} logits.`,
    ...(normalised ? [] : ['That gap is too small to divide by, so the scores are in logits.']),
    ...(top.length > 0 ? [`The heads that carry most of it are ${listed(top.map(headLabel))}.`] : []),
    ...describeHandover(patching),
    ...(exact ? [`The ${exact.length} largest scores are exact; the rest are estimates by attribution patching.`] : []),
  ];
}

export function describePairs({ pairs, file, metric, againstMetric, skipped, estimated }: Pairs): string {
  const spread = ({ mean, deviation }: Pairs['metric']): string => `${signed(mean)} ± ${deviation.toFixed(2)}`;
  return [
    `Over ${plural(pairs, 'pair')} of ${file}, the metric goes from ${spread(metric)} to ${spread(againstMetric)} (mean ± standard deviation).`,
    estimated && 'Small scores are estimates by attribution patching.',
    skipped.length > 0 && `Left out: ${plural(skipped.length, 'pair')}. ${skipped[0]}`,
  ]
    .filter(Boolean)
    .join(' ');
}

export function siteName(site: Site): string {
  switch (site.kind) {
    case 'head':
      return `head ${headLabel(site)}`;
    case 'neuron':
      return `neuron ${site.neuron} of layer ${site.layer}`;
    case 'mlp':
      return `the MLP of layer ${site.layer}`;
    case 'layer':
      return `layer ${site.layer}`;
    case 'activation':
      return `channel ${site.channel} of token ${site.token} after layer ${site.layer}`;
    case 'sink':
      if (site.layer === undefined) return 'the sink in every head';
      return `the sink of ${site.head === undefined ? `layer ${site.layer}` : `head ${site.layer}.${site.head}`}`;
  }
}

export function sitesName(sites: readonly Site[]): string {
  const [first] = sites;
  const all = <K extends Site['kind']>(kind: K): Extract<Site, { kind: K }>[] =>
    sites.length > 1 && sites.every((site) => site.kind === kind) ? (sites as Extract<Site, { kind: K }>[]) : [];
  const [heads, values] = [all('head'), all('activation')];
  if (heads.length > 0) return `heads ${listed(heads.map(headLabel))}`;
  if (
    first?.kind === 'activation' &&
    values.length > 0 &&
    values.every(({ layer, token }) => layer === first.layer && token === first.token)
  )
    return `channels ${listed(values.map(({ channel }) => String(channel)))} of token ${first.token} after layer ${first.layer}`;
  const names = sites.map(siteName);
  return listed(
    names.length > NAMED_SITES + 1 ? [...names.slice(0, NAMED_SITES), `${names.length - NAMED_SITES} more`] : names,
  );
}

export function describeAblation({ rows: [plain, ...rows], sites, target }: Ablation): string {
  const [first] = rows;
  if (!plain || !first) return '';
  const perplexity = (loss: number): string => formatNumber(Math.exp(loss));
  const cost =
    plain.loss === null
      ? ''
      : `the text's perplexity goes from ${perplexity(plain.loss)} to ${perplexity(first.loss!)}, and `;
  const shifts = rows.map(({ metric }) => metric - plain.metric).filter((shift) => Math.abs(shift) > 0.05);
  const disagree = new Set(shifts.map(Math.sign)).size > 1;
  return `Without ${sitesName(sites)} (${first.method}), ${cost}the chance of ${quotedToken(target)} goes from ${formatPercent(plain.probability)} to ${formatPercent(first.probability)}.${
    disagree
      ? ' The methods disagree on the sign. Trust resampling most, and zeroing least: it gives the model an input that it never meets.'
      : ''
  }`;
}

export function describeSteering({ layers, strength, share, file, positive = [], negative = [] }: Steering): string {
  const origin = file ?? `${positive.length} positive and ${negative.length} negative examples`;
  const place = layers.length === 1 ? `layer ${layers[0]}` : `${layers.length} layers`;
  return `A vector from ${origin}, times ${formatNumber(strength)}, is added after ${place}. Its length is ${formatPercent(Math.abs(share))} of the residual stream's.`;
}
