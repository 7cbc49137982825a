// The detectors' part of a report.

import type { Report, Token } from '../../protocol/report';
import { largestIndices, range, rounded } from '../core/numbers';
import { under, type AnswerFeatures, type Level, type Parameters } from './detector';
import {
  DEFAULT,
  FALLBACK,
  LABELS,
  scoreWith,
  scoreWithSignals,
  type AllScores,
  ADAPTED,
  PORTABLE,
  scoreWithPortable,
} from './detector-set';
import { isDetectorSet, type Scorer } from './detector-file';
import { findVerdicts } from './verdicts';
import { EDGE_THRESHOLD, UNIT } from './features';
import { attributeLapEigvals, lapeigvals } from './lapeigvals';
import { ownRow } from './linear';
import { OWN_ROW_HEAD_PARTS, ownRowVector } from './vectors';

const HEADS_PER_TOKEN = 3;
const EDGES_PER_TOKEN = 16;

export type TokenRisk = Pick<Token, 'risk' | 'verdict' | 'instead' | 'scores' | 'heads'>;

export function scoreAnswer(features: AnswerFeatures, scorer: Scorer): AllScores {
  if (isDetectorSet(scorer)) return scoreWith(scorer, features);
  return scorer ? scoreWithPortable(scorer, features) : scoreWithSignals(features);
}

/** Which detectors the name `default` stands for. */
export function defaultsOf(scorer: Scorer): Record<Level, string> {
  if (isDetectorSet(scorer)) return scorer.description.defaults;
  const name = scorer ? PORTABLE : FALLBACK.detector.name;
  return { answer: name, token: name };
}

/** `tokens` has one entry for each token of the answer. Without `features` there is no answer, and nothing is scored. */
export function assessRisk(
  features: AnswerFeatures | undefined,
  scorer: Scorer,
): { risk: Report['risk']; tokens: TokenRisk[] } {
  const set = isDetectorSet(scorer) ? scorer : undefined;
  const all = features ? scoreAnswer(features, scorer) : {};
  const { token: name, answer: answerName } = defaultsOf(scorer);
  const marksUnknowns = name === PORTABLE || (name === ADAPTED && !set?.description.marksAreReliable);
  const verdicts =
    features && scorer && findVerdicts(features, all[DEFAULT]!.token!, all[DEFAULT]!.answer![0]!, marksUnknowns);
  // Raw signals are on scales of their own, which would mean nothing beside a risk.
  const shown = scorer ? Object.entries(all).filter(([name]) => name !== DEFAULT) : [];
  const scoresAt = (level: 'answer' | 'token', index: number): Record<string, number> =>
    Object.fromEntries(
      shown.flatMap(([name, scores]) => (scores[level] ? [[name, rounded(scores[level][index]!, 4)]] : [])),
    );
  const attribution = features && set && attributeLapEigvals(features, under(set.parameters, lapeigvals.name));
  const probe = under(set?.parameters ?? {}, ownRow.name);
  const toFour = (value: number): number => rounded(value, 4);
  return {
    risk: {
      name,
      label: LABELS[name]!,
      trained: scorer !== undefined,
      description: scorer ? 'The chance that a token is part of a wrong or unsupported claim.' : FALLBACK.description,
      answer: features ? rounded(all[DEFAULT]!.answer![0]!, 5) : null,
      ...(verdicts && { verdict: verdicts.answer, english: features.words.english }),
      answerName,
      scores: scoresAt('answer', 0),
      labels: Object.fromEntries(shown.map(([other]) => [other, LABELS[other]!])),
      quality: (isDetectorSet(scorer) ? scorer.description.quality[DEFAULT] : scorer?.description.quality) ?? [],
      attribution: attribution
        ? {
            heads: range(features.layers).map((layer) =>
              attribution.flatHeads.slice(layer * features.heads, (layer + 1) * features.heads).map(toFour),
            ),
            tokens: attribution.tokens.map(toFour),
          }
        : null,
      graph: { threshold: EDGE_THRESHOLD, edges: features ? strongestEdges(features) : [] },
    },
    tokens: range(features?.count ?? 0).map((token) => ({
      risk: rounded(all[DEFAULT]!.token![token]!, 5),
      ...(verdicts && { ...verdicts.tokens[token], scores: scoresAt('token', token) }),
      ...(probe.token && { heads: headsBehind(features!, token, probe) }),
    })),
  };
}

/** Calls back with each (source, head, weight) of a row. */
function forEachEntry(
  features: AnswerFeatures,
  row: number,
  visit: (source: number, flatHead: number, weight: number) => void,
): void {
  const { edgeStarts, entryStarts, sources, entryHeads, entryWeights } = features;
  for (let edge = edgeStarts[row]!; edge < edgeStarts[row + 1]!; edge++) {
    for (let entry = entryStarts[edge]!; entry < entryStarts[edge + 1]!; entry++)
      visit(sources[edge]!, entryHeads[entry]!, entryWeights[entry]! / UNIT);
  }
}

function strongestEdges(features: AnswerFeatures): Report['risk']['graph']['edges'] {
  return range(features.count).flatMap((row) => {
    const edges = new Map<number, { weight: number; heads: number; total: number }>();
    forEachEntry(features, row, (source, _, weight) => {
      const edge = edges.get(source) ?? { weight: 0, heads: 0, total: 0 };
      edges.set(source, { weight: Math.max(edge.weight, weight), heads: edge.heads + 1, total: edge.total + weight });
    });
    const strongest = [...edges].sort(([, a], [, b]) => b.total - a.total).slice(0, EDGES_PER_TOKEN);
    return strongest.map(([source, { weight, heads }]) => ({
      token: features.first + row,
      source,
      weight: rounded(weight, 3),
      heads,
    }));
  });
}

/** The heads that raise the own-row probe's logit most above that of the average token, and where each was looking. */
function headsBehind(features: AnswerFeatures, token: number, probe: Parameters): Token['heads'] {
  const [weights, means] = [probe.token!, probe['token-means']!];
  const flatHeads = features.layers * features.heads;
  const vector = ownRowVector(features, token);
  const contributions = new Float64Array(flatHeads);
  for (let i = 0; i < OWN_ROW_HEAD_PARTS * flatHeads; i++)
    contributions[i % flatHeads]! += weights[i]! * (vector[i]! - means[i]!);
  const top = largestIndices(contributions, HEADS_PER_TOKEN).filter((flatHead) => contributions[flatHead]! > 0);
  const targets = top.map(() => ({ source: null as number | null, weight: 0 }));
  forEachEntry(features, token, (source, flatHead, weight) => {
    const target = targets[top.indexOf(flatHead)];
    if (target && source > 0 && weight > target.weight) Object.assign(target, { source, weight });
  });
  return top.map((flatHead, rank) => ({
    layer: Math.floor(flatHead / features.heads),
    head: flatHead % features.heads,
    push: rounded(contributions[flatHead]!, 3),
    looksAt: targets[rank]!.source,
  }));
}
