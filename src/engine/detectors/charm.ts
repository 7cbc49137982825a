// CHARM as detectors: the paper's two forms, each with one network for tokens and one for answers, and our extension.

import * as tf from '@tensorflow/tfjs-core';
import { layersFrom } from '../training/layers';
import { layerShapes, makeBatch, runNetwork, type Variant } from './charm-network';
import { prefixed, under, type Detector, type Clues, type Level, type Parameters, type Scores } from './detector';

/** The scores of several answers from one network. */
export function scoreAnswers(
  answers: readonly Clues[],
  variant: Variant,
  parameters: Parameters,
): Record<Level, number[]>[] {
  const { layers, heads, width } = answers[0]!;
  const scores: Record<Level, number[]>[] = [];
  tf.tidy(() => {
    const weights = layersFrom(layerShapes(variant, layers * heads, width), parameters);
    const batch = makeBatch(answers, variant, { centre: parameters.centre!, gain: parameters.gain! });
    const logits = runNetwork(weights, batch);
    const [tokens, wholes] = [logits.token.dataSync(), logits.answer.dataSync()];
    batch.placed.forEach(({ firstRow, features }, index) => {
      scores.push({ token: [...tokens.subarray(firstRow, firstRow + features.count)], answer: [wholes[index]!] });
    });
  });
  return scores;
}

/** `networks` lists, for each network, the levels that it is trained for. */
function charmDetector(name: string, label: string, variant: Variant, networks: Level[][]): Detector {
  return {
    name,
    label,
    async fit(training) {
      const { fitCharm } = await import('../training/fit-charm');
      const parameters: Parameters = {};
      for (const [index, levels] of networks.entries()) {
        const advance = (share: number): Promise<void> => training.advance((index + share) / networks.length);
        Object.assign(
          parameters,
          prefixed(await fitCharm(variant, levels, { ...training, advance }), levels.join('+')),
        );
      }
      return parameters;
    },
    score(clues, parameters) {
      const scores: Scores = {};
      for (const levels of networks) {
        const [own] = scoreAnswers([clues], variant, under(parameters, levels.join('+')));
        for (const level of levels) scores[level] = own![level];
      }
      return scores;
    },
  };
}

export const charm = charmDetector('charm', 'CHARM', { activations: false, ownRow: false }, [['answer'], ['token']]);

export const charmActivations = charmDetector(
  'charm-activations',
  'CHARM with activations',
  { activations: true, ownRow: false },
  [['answer'], ['token']],
);

export const OWN_ROW_VARIANT: Variant = { activations: false, ownRow: true };
export const OWN_ROW_LEVELS: Level[] = ['answer', 'token'];
export const charmOwnRow = charmDetector('charm-own-row', 'CHARM with own row', OWN_ROW_VARIANT, [OWN_ROW_LEVELS]);
