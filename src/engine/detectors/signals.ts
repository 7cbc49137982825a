// Signals that need no training.

import { largestIndices, mean, range, sigmoid } from '../core/numbers';
import type { Detector, Scores } from './detector';
import { UNIT, type Features } from './features';

const RAUQ_ALPHA = 0.2;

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

/** The layers from one third to two thirds of the depth. */
function middleLayers(layers: number): number[] {
  return range(layers).slice(Math.floor(layers / 3), Math.ceil((2 * layers) / 3) + 1);
}

/**
 * "Uncertainty-Aware Attention Heads". In each middle layer, the head that looks most at the previous token carries
 * confidence forward: c = alpha p + (1 - alpha) a c'. The paper scores answers by the layer with the highest mean of
 * -ln c; we also hand out that layer's terms as token scores.
 */
export const rauq: Detector = {
  name: 'rauq',
  label: 'RAUQ',
  score({ layers, heads, count, previous, logprobs }) {
    const perLayer = middleLayers(layers).map((layer) => {
      const weight = (token: number, head: number): number =>
        previous[((token + 1) * layers + layer) * heads + head]! / UNIT;
      const [head = 0] = largestIndices(
        range(heads).map((candidate) => mean(range(count - 1).map((t) => weight(t + 1, candidate))) || 0),
        1,
      );
      let confidence = 0;
      return range(count).map((token) => {
        const probability = Math.exp(logprobs[token]!);
        confidence =
          token === 0 ? probability : RAUQ_ALPHA * probability + (1 - RAUQ_ALPHA) * weight(token, head) * confidence;
        return -Math.log(Math.max(confidence, 1e-30));
      });
    });
    return withMean(perLayer[largestIndices(perLayer.map(mean), 1)[0]!]!);
  },
};

/** Brings RAUQ into 0..1 without changing its order: alpha^2 / (alpha^2 + c^2). A sure token that inherits nothing gets 0.5. */
export function rauqRisk(score: number): number {
  return sigmoid(2 * (score + Math.log(RAUQ_ALPHA)));
}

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
