// CHARM as detectors: the paper's two forms, each with one network for tokens and one for answers, and our extension.

import { prefixed, under, type Detector, type Level, type Parameters, type Scores } from '../detector';
import { scoreAnswers, type Variant } from './network';

/** `networks` lists, for each network, the levels that it is trained for. */
function charmDetector(name: string, label: string, variant: Variant, networks: Level[][]): Detector {
  return {
    name,
    label,
    async fit(training) {
      const { fitCharm } = await import('./fit');
      const parameters: Parameters = {};
      for (const [index, levels] of networks.entries()) {
        const advance = (share: number): Promise<void> => training.advance((index + share) / networks.length);
        Object.assign(
          parameters,
          prefixed(
            await fitCharm(variant, levels, {
              ...training,
              advance,
              start: training.start && under(training.start, levels.join('+')),
            }),
            levels.join('+'),
          ),
        );
      }
      return parameters;
    },
    score(features, parameters) {
      const scores: Scores = {};
      for (const levels of networks) {
        const [own] = scoreAnswers([features], variant, under(parameters, levels.join('+')));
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
