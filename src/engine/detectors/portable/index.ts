// The portable detector's scores: its networks, and a linear model for a model's own short answers about a passage.

import type { AnswerFeatures, Level, Parameters, Scores } from '../detector';
import { linearScore, surface } from '../linear';
import { answerTypeOf, surfaceSummary } from '../vectors';
import { runNetworks } from './network';

/** The weights of a `surface` detector for answers, calibrated. They do not depend on the model's shape either. */
export const SURFACE = 'surface';

/** Takes them from the parameters of a model's own detectors. */
export function surfaceWeights(parameters: Parameters): Parameters {
  const [weights, scaling] = [parameters[`${surface.name}/answer`], parameters[`calibration/${surface.name}/answer`]];
  if (!weights || !scaling) return {};
  return {
    [SURFACE]: weights.map((weight, at) => scaling[0]! * weight + (at === weights.length - 1 ? scaling[1]! : 0)),
  };
}

/**
 * From 0 to 1: how far this is the model's own short answer about a passage. Its words are copied whether it is right
 * or not, so twins teach little about it.
 */
export function extractiveShare(features: AnswerFeatures): number {
  const { long, hasContext } = answerTypeOf(features);
  const { greedy, isOpenEnded } = features.words;
  return hasContext && !isOpenEnded ? (1 - long) * greedy ** 4 : 0;
}

/** Logits. `others` has those of a model's own detectors, for a detector that is adapted to it. */
export function scorePortable(
  features: AnswerFeatures,
  parameters: Parameters,
  others?: readonly (Scores | undefined)[],
): Record<Level, number[]> {
  const { answer, token } = runNetworks(features.words, parameters, others);
  const weights = parameters[SURFACE];
  if (!weights || !features.words.asksForFact) return { answer, token };
  const [share, linear] = [extractiveShare(features), linearScore(weights, surfaceSummary(features))];
  return { answer: answer.map((logit) => logit + share * (linear - logit)), token };
}
