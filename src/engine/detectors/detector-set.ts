// All detectors of one model together: calibrated, stacked, and with the best of them as the default.

import { z } from 'zod';
import { qualitySchema } from '../../protocol/report';
import { mean, sigmoid, sum } from '../core/numbers';
import { identitySchema } from '../model/fingerprint';
import { charm, charmActivations, charmOwnRow } from './charm';
import {
  LEVELS,
  under,
  type AnswerFeatures,
  type Detector,
  type Level,
  type Parameters,
  type Scores,
} from './detector';
import { joined } from './joined';
import { lapeigvals } from './lapeigvals';
import { linearScore, lookback, ownRow, probe, surface } from './linear';
import { extractiveShare, scorePortable } from './portable';
import type { PortableDetector } from './portable/file';
import { rauqRisk } from './rauq';
import { entropy, length, llmCheck, logprob, rauq } from './signals';
import { byContext, byLength, answerTypeOf, type AnswerType } from './vectors';

export const DETECTORS: readonly Detector[] = [
  charm,
  charmActivations,
  charmOwnRow,
  lapeigvals,
  lookback,
  probe,
  ownRow,
  surface,
  llmCheck,
  rauq,
  logprob,
  entropy,
  length,
];
export const SIGNALS = DETECTORS.filter((detector) => !detector.fit);

const NEIGHBOURS = 8;
/** A stack that was fitted on fewer rows would only add noise to the adapted detector. */
const LEAST_BLENDED_ROWS = 150;

export const STACK = 'stack';
export const DEFAULT = 'default';
export const PORTABLE = 'portable';
export const ADAPTED = 'adapted';

export const LABELS: Record<string, string> = {
  [DEFAULT]: 'Default',
  [PORTABLE]: 'Portable detector',
  [ADAPTED]: 'Portable detector, adapted to this model',
  [STACK]: 'All detectors stacked',
  ...Object.fromEntries(DETECTORS.map(({ name, label }) => [name, label])),
};

const levelsSchema = z.object({ answer: z.string(), token: z.string() });

export const descriptionSchema = identitySchema.extend({
  template: z.string().nullable(),
  data: z.array(z.object({ name: z.string(), train: z.number(), validation: z.number(), test: z.number() })),
  /** The detectors that this set holds, and which of them was best on validation data. */
  detectors: z.array(z.string()),
  defaults: levelsSchema,
  /** The detectors whose scores the adapted portable detector also reads. Absent if the set has none. */
  adaptedInputs: z.array(z.string()).optional(),
  /** Nearly every validation answer that the adapted detector marked was wrong. */
  marksAreReliable: z.literal(true).optional(),
  validation: z.record(z.string(), z.object({ answer: z.number().nullable(), token: z.number().nullable() })),
  /** Held-out figures, by detector. */
  quality: z.record(z.string(), z.array(qualitySchema)),
});

export interface DetectorSet {
  description: z.infer<typeof descriptionSchema>;
  /** `NAME/...` for each detector, `calibration/NAME/LEVEL`, `stack/LEVEL` and `adapted/...`. */
  parameters: Parameters;
  /** Hashes of the groups that it was trained or tuned on. */
  seenGroups: Int32Array;
}

/** Scores by detector name. */
export type AllScores = Record<string, Scores>;

function mapScores(all: AllScores, change: (score: number, name: string, level: Level) => number): AllScores {
  const mapped = (name: string, scores: Scores): Scores =>
    Object.fromEntries(
      LEVELS.flatMap((level) =>
        scores[level] ? [[level, scores[level].map((score) => change(score, name, level))]] : [],
      ),
    );
  return Object.fromEntries(Object.entries(all).map(([name, scores]) => [name, mapped(name, scores)]));
}

export function rawScores(
  features: AnswerFeatures,
  detectors: readonly Detector[],
  parameters: Parameters = {},
): AllScores {
  return Object.fromEntries(
    detectors.map((detector) => [detector.name, detector.score(features, under(parameters, detector.name))]),
  );
}

/** Platt scaling: from each detector's own scale to log-odds of a hallucination. */
export function calibrated(raw: AllScores, parameters: Parameters): AllScores {
  return mapScores(raw, (score, name, level) => {
    const [slope = 1, intercept = 0] = parameters[`calibration/${name}/${level}`] ?? [];
    return slope * score + intercept;
  });
}

/**
 * What the stack reads: every detector but the control. For a token it also reads their means over the tokens around it,
 * and its own verdict on the whole answer.
 */
export function stackVectors(
  logits: AllScores,
  names: readonly string[],
  type: AnswerType,
  level: Level,
  answer = 0,
): Float32Array[] {
  const members = names.filter((name) => name !== length.name).map((name) => logits[name]![level]);
  const at = (index: number): Float32Array => Float32Array.from(members, (scores) => scores?.[index] ?? 0);
  if (level === 'answer') return [byContext(joined(at(0), [1]), type)];
  const around = (index: number): number[] =>
    members.map((scores) => (scores ? mean(scores.slice(Math.max(0, index - NEIGHBOURS), index + NEIGHBOURS + 1)) : 0));
  return logits[logprob.name]!.token!.map((_, index) => byLength(joined(at(index), around(index), [answer]), type));
}

function withStack(logits: AllScores, names: readonly string[], type: AnswerType, parameters: Parameters): AllScores {
  const stack = (level: Level, answer?: number): number[] =>
    stackVectors(logits, names, type, level, answer).map((vector) =>
      linearScore(parameters[`${STACK}/${level}`]!, vector),
    );
  const answer = stack('answer');
  return { [STACK]: { answer, token: stack('token', answer[0]) }, ...logits };
}

/**
 * Twins teach little about two types of answer to a passage, of which a model's own detectors have seen many. So a long
 * answer is half the stack's, and the stack alone judges a short greedy one as a whole.
 */
function blended(own: Record<Level, number[]>, stack: Scores, features: AnswerFeatures): Scores {
  const { long } = answerTypeOf(features);
  const shares = { token: long / 2, answer: long / 2 + extractiveShare(features) };
  const mix = (level: Level): number[] =>
    own[level].map((logit, index) => logit + shares[level] * (stack[level]![index]! - logit));
  return { answer: mix('answer'), token: mix('token') };
}

/** Probabilities of a hallucination from every detector, from the stack, and under the name `default`. */
export function scoreWith({ description, parameters }: DetectorSet, features: AnswerFeatures): AllScores {
  const { detectors: names, defaults, adaptedInputs } = description;
  const raw = rawScores(
    features,
    DETECTORS.filter(({ name }) => names.includes(name)),
    parameters,
  );
  const stacked = withStack(calibrated(raw, parameters), names, answerTypeOf(features), parameters);
  const stackRows = sum(description.data.map(({ validation, test }) => (test > 0 ? validation : 0)));
  const others = adaptedInputs?.map((name) => raw[name]);
  const own = others && scorePortable(features, under(parameters, ADAPTED), others);
  const adapted = own && {
    [ADAPTED]: others.length > 0 && stackRows >= LEAST_BLENDED_ROWS ? blended(own, stacked[STACK]!, features) : own,
  };
  const all = mapScores({ ...adapted, ...stacked }, sigmoid);
  const best = (level: Level): number[] | undefined => all[defaults[level]]![level] ?? all[STACK]![level];
  return { [DEFAULT]: { answer: best('answer'), token: best('token') }, ...all };
}

export function scoreWithPortable({ parameters }: PortableDetector, features: AnswerFeatures): AllScores {
  const scores = scorePortable(features, parameters);
  return mapScores({ [DEFAULT]: scores, [PORTABLE]: scores }, sigmoid);
}

/** The training-free signal that is shown when no detector is wanted, or attention is swapped. */
export const FALLBACK = {
  detector: rauq,
  description:
    "The model's doubt, from its probabilities and its attention. It runs from 0 to 1, and is not a probability.",
};

/** The same without training. The default is brought into 0..1; the others stay on their own scales. */
export function scoreWithSignals(features: AnswerFeatures): AllScores {
  const raw = rawScores(features, SIGNALS);
  return { ...mapScores({ [DEFAULT]: raw[FALLBACK.detector.name]! }, rauqRisk), ...raw };
}
