// The sections on attribution, patching, ablation and steering, as tables for the terminal, Markdown and the panel.

import type { Ablation, Explanation, Pairs, Patching, Spread, Steering } from '../protocol/causal';
import { formatNumber, formatPercent, shortened, showControls, showToken } from '../protocol/format';
import type { Table, TitledTable } from '../protocol/markdown';
import type { Report } from '../protocol/report';
import { tokenLabel } from '../protocol/tokens';
import {
  contrastName,
  describeAblation,
  describeExplanation,
  describePairs,
  describePatching,
  describeSentences,
  describeSteering,
  headLabel,
  rankedHeads,
  scoreMeaning,
  signed,
  sitesName,
  wordName,
  wordRelevance,
} from './why';

const LISTED = 10;

export interface Writer {
  layer: number;
  /** Absent for an MLP. */
  head?: number;
  value: number;
}

/** Heads and MLPs together, largest magnitude first. */
export function rankedWriters({ heads, mlps }: Pick<Explanation, 'heads' | 'mlps'>, count = LISTED): Writer[] {
  return [...rankedHeads(heads), ...mlps.map((value, layer) => ({ layer, value }))]
    .sort((a, b) => Math.abs(b.value) - Math.abs(a.value))
    .slice(0, count);
}

export function writerName({ layer, head }: Omit<Writer, 'value'>): string {
  return head === undefined ? `MLP ${layer}` : `Head ${headLabel({ layer, head })}`;
}

/** For a head the tokens that it read, and for an MLP its leading neurons. */
export function writerDetails(
  report: Report,
  { reads, neurons }: Explanation,
  { layer, head }: Omit<Writer, 'value'>,
): string {
  const parts =
    head === undefined
      ? neurons.filter((own) => own.layer === layer).map(({ neuron, value }) => ({ name: `neuron ${neuron}`, value }))
      : reads[layer]![head]!.map(({ token, value }) => ({ name: `“${tokenLabel(report, token)}”`, value }));
  return parts
    .filter(({ value }) => Math.abs(value) >= 0.005)
    .slice(0, 3)
    .map(({ name, value }) => `${name} ${signed(value)}`)
    .join(', ');
}

export function describeSum({ heads, mlps, embedding, rest, metric }: Explanation): string {
  const total = (values: number[]): string => signed(values.reduce((a, b) => a + b, 0));
  return `Heads ${total(heads.flat())}, MLPs ${total(mlps)}, embedding ${signed(embedding)} and the rest ${signed(rest)} make the lead of ${signed(metric)} logits.`;
}

export function sentenceRows(report: Report, { sentences = [], metric }: Explanation): Table {
  return [
    ['Left out', 'Change', 'Chance'],
    ...sentences.map((own) => [
      shortened(report.text.slice(own.start, own.end), 90),
      signed(own.metric - metric),
      formatPercent(own.probability),
    ]),
  ];
}

function explanationTables(report: Report, explanation: Explanation): TitledTable[] {
  const { lens, sentences } = explanation;
  return [
    {
      title: `Why ${contrastName(explanation)}?`,
      note: describeExplanation(report, explanation).join(' '),
      table: [
        ['Word', 'Token', 'Relevance (AttnLRP)'],
        ...wordRelevance(report, explanation)
          .slice(0, LISTED)
          .map((word) => [wordName(word), String(word.first), signed(word.value)]),
      ],
    },
    ...(sentences?.length
      ? [
          {
            title: 'Sentences, left out',
            note: describeSentences(report, explanation),
            table: sentenceRows(report, explanation),
          },
        ]
      : []),
    {
      title: 'Direct attribution',
      note: describeSum(explanation),
      table: [
        ['Written by', 'Logits', 'From'],
        ...rankedWriters(explanation).map((writer) => [
          writerName(writer),
          signed(writer.value),
          writerDetails(report, explanation, writer),
        ]),
      ],
    },
    {
      title: 'Logit lens',
      table: [
        ['After layer', 'Lead', 'Chance', 'Likeliest'],
        ...lens.map(({ metric, probability, top }, layer) => [
          String(layer),
          signed(metric),
          formatPercent(probability),
          showToken(top[0]?.text ?? ''),
        ]),
      ],
    },
  ];
}

export function isExact({ exact }: Patching, site: string, layer: number, index: number): boolean {
  return !exact || exact.some((own) => own.site === site && own.layer === layer && own.index === index);
}

export function patchingRows(patching: Patching, writers = rankedWriters(patching)): Table {
  const { direct } = patching;
  return [
    ['Patched', 'Score', 'Direct, first minus second'],
    ...writers.map(({ layer, head, value }) => [
      writerName({ layer, head }),
      `${isExact(patching, head === undefined ? 'mlps' : 'heads', layer, head ?? 0) ? '' : '≈ '}${signed(value)}`,
      signed(head === undefined ? direct.mlps[layer]! : direct.heads[layer]![head]!),
    ]),
  ];
}

export const meansOf = (table: readonly Spread[][]): number[][] => table.map((row) => row.map(({ mean }) => mean));

export function pairsWriters({ heads, mlps }: Pairs): Writer[] {
  return rankedWriters({ heads: meansOf(heads), mlps: meansOf([mlps])[0]! });
}

export function showSpread({ mean, deviation }: Spread): string {
  return `${signed(mean)} ± ${deviation.toFixed(2)}`;
}

export function pairsRows(pairs: Pairs): Table {
  return [
    ['Patched', 'Score', 'Direct, first minus second'],
    ...pairsWriters(pairs).map(({ layer, head }) => [
      writerName({ layer, head }),
      showSpread(head === undefined ? pairs.mlps[layer]! : pairs.heads[layer]![head]!),
      head === undefined ? '' : showSpread(pairs.direct[layer]![head]!),
    ]),
  ];
}

const METHOD_NAMES = { mean: 'Mean', resample: 'Resample', zero: 'Zero' };

export function ablationRows({ rows, sites }: Ablation): Table {
  const showsSinks = sites.some(({ kind }) => kind === 'sink' || kind === 'activation');
  return [
    ['Ablation', 'Lead', 'Chance', 'Perplexity', 'Changed', ...(showsSinks ? ['Sink rate'] : []), 'Goes on with'],
    ...rows.map(({ method, metric, probability, loss, changed, sinkRate, continuation }) => [
      method ? METHOD_NAMES[method] : 'None',
      signed(metric),
      formatPercent(probability),
      loss === null ? '' : formatNumber(Math.exp(loss)),
      method ? String(changed) : '',
      ...(showsSinks ? [formatPercent(sinkRate)] : []),
      shortened(showControls(continuation.trim()), 72),
    ]),
  ];
}

function steeringTable(steering: Steering): TitledTable {
  const { plain, steered, random, warnings } = steering;
  return {
    title: 'Steering',
    note: [describeSteering(steering), ...warnings].join(' '),
    table: [
      ['Run', 'KL', 'Answer'],
      ['Plain', '', showControls(plain)],
      ['Steered', formatNumber(steered.kl), showControls(steered.answer)],
      ['Random direction', formatNumber(random.kl), showControls(random.answer)],
    ],
  };
}

export function causalSections(report: Report): TitledTable[] {
  const { explanation, patching, pairs, ablation, steering } = report;
  return [
    explanation && explanationTables(report, explanation),
    patching && {
      title: `Patching against “${shortened(patching.against, 80)}”`,
      note: [...describePatching(patching), scoreMeaning(patching)].join(' '),
      table: patchingRows(patching),
    },
    pairs && {
      title: 'Patching over pairs',
      note: `${describePairs(pairs)} ${scoreMeaning(pairs)}`,
      table: pairsRows(pairs),
    },
    ablation && {
      title: `Without ${sitesName(ablation.sites)}`,
      note: describeAblation(ablation),
      table: ablationRows(ablation),
    },
    steering && steeringTable(steering),
  ].flatMap((section) => section ?? []);
}
