// Signals that need no training.

import { mean, range } from '../core/numbers';
import type { Detector, Scores } from './detector';
import { UNIT, type Features } from './features';
import { rauqScores } from './rauq';

function withMean(token: number[]): Scores {
  return { token, answer: [mean(token)] };
}

export const logprob: Detector = {
  name: 'logprob',
  label: 'Log-probability',
  score: ({ logprobs }) => withMean(Array.from(logprobs, (value) => -value)),
};

export const entropy: Detector = {
  name: 'entropy',
  label: 'Entropy',
  score: ({ entropies }) => withMean([...entropies]),
};

/** The control. By token it is the position in the answer. */
export const length: Detector = {
  name: 'length',
  label: 'Answer length',
  score: ({ count }) => ({ answer: [Math.log(count)], token: range(count).map(Math.log1p) }),
};

export const rauq: Detector = { name: 'rauq', label: 'RAUQ', score: rauqScores };

/** [layer] Minus the mean log weight that tokens `from` to `to` put on themselves. */
function selfSurprise({ layers, heads, self }: Features, from: number, to: number): number[] {
  return range(layers).map((layer) => {
    let total = 0;
    for (let node = from; node < to; node++) {
      for (let head = 0; head < heads; head++)
        total -= Math.log(Math.max(self[(node * layers + layer) * heads + head]!, 1) / UNIT);
    }
    return total / (heads * (to - from));
  });
}

/** LLM-Check's attention score, averaged over layers. By token it reads the predicting row alone. */
export const llmCheck: Detector = {
  name: 'llm-check',
  label: 'LLM-Check',
  score: (features) => ({
    answer: [mean(selfSurprise(features, 0, features.first + features.count))],
    token: range(features.count).map((token) =>
      mean(selfSurprise(features, features.first + token - 1, features.first + token)),
    ),
  }),
};
