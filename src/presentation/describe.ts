// Sentences about a report that the panel, the hover and the exports all use.

import type { TrainEstimate } from '../protocol/detectors';
import { formatNumber, formatParameters, formatPercent, plural } from '../protocol/format';
import { describeLayers, mechanismLabel } from '../protocol/mechanisms';
import type { Report } from '../protocol/report';

export function describeRun({ model, backend, tokens, run, attention, sinks }: Report): string {
  const own = [...new Set(attention.mechanisms?.map(({ name }) => mechanismLabel(name)))];
  const attending = sinks.score.filter(({ length }) => length > 0).length;
  const decoding =
    run.sampling &&
    (run.sampling.temperature === 0 ? 'greedy' : `temperature ${run.sampling.temperature}, seed ${run.sampling.seed}`);
  return [
    `${model.family}, ${formatParameters(model.parameters)}, ${model.storage}`,
    attending < model.layers
      ? `${model.layers} layers, ${attending} with attention × ${model.heads} heads`
      : `${model.layers} layers × ${model.heads} heads`,
    plural(tokens.length, 'token'),
    `${run.template ? 'chat template' : 'raw prompt'}, ${run.bos ? 'BOS' : 'no BOS'}`,
    run.swap
      ? `${mechanismLabel(run.swap.name)} swapped into ${describeLayers(run.swap.layers)}`
      : own.length > 0 && `${own.join(' and ')} attention`,
    run.adapter && `adapter ${run.adapter}`,
    decoding,
    run.stop === 'length' && 'cut at the token limit',
    `${backend === 'llama' ? 'llama.cpp' : `${backend} backend`}, ${formatNumber(run.seconds)} s`,
  ]
    .filter(Boolean)
    .join(' · ');
}

/** Undefined if every layer has attention. */
export function describeHybrid({ sinks: { score } }: Report): string | undefined {
  const count = score.filter(({ length }) => length === 0).length;
  if (count === 0) return undefined;
  return `${count} of ${score.length} layers ${count === 1 ? 'mixes' : 'mix'} tokens without attention, as recurrent and convolutional layers do.`;
}

export function isPortable({ name }: Report['risk']): boolean {
  return name === 'portable';
}

/** Where the risk comes from, and how good it was on held-out rows. */
export function describeRiskSource({ risk }: Report): string {
  if (!risk.trained) return `Training-free signal: ${risk.label}.`;
  if (isPortable(risk)) return `${risk.label}: this model has no detector of its own.`;
  const ranges = (['answer', 'token'] as const).flatMap((level) => {
    const figures = risk.quality.flatMap((quality) => quality[`${level}Auroc`] ?? []);
    const ends = new Set([Math.min(...figures), Math.max(...figures)].map((value) => value.toFixed(2)));
    return figures.length > 0 ? `${[...ends].join('–')} by ${level}` : [];
  });
  return ranges.length > 0 ? `${risk.label}; held-out AUROC ${ranges.join(', ')}.` : `${risk.label}.`;
}

/** A trained detector gives probabilities. A signal is only a number from 0 to 1, and is not written like one. */
export function formatRisk(risk: number, trained: boolean): string {
  return trained ? formatPercent(risk) : risk.toFixed(2);
}

export function describeEstimate({ rows, cachedRows, seconds }: TrainEstimate): string {
  const minutes = Math.round(seconds / 60);
  const time = minutes < 90 ? plural(Math.max(1, minutes), 'minute') : `${(minutes / 60).toFixed(1)} hours`;
  return `Training on ${plural(rows, 'row')}${cachedRows > 0 ? ` (${cachedRows} cached)` : ''} will take about ${time}.`;
}
