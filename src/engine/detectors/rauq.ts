import { largestIndices, mean, range, sigmoid } from '../core/numbers';
import { UNIT, type Features } from './features';

const RAUQ_ALPHA = 0.2;

/** The layers from one third to two thirds of the depth. */
function middleLayers(layers: number): number[] {
  return range(layers).slice(Math.floor(layers / 3), Math.ceil((2 * layers) / 3) + 1);
}

/**
 * "Uncertainty-Aware Attention Heads". In each middle layer, the head that looks most at the previous token carries
 * confidence forward: c = alpha p + (1 - alpha) a c'. The paper scores answers by the layer with the highest mean of
 * -ln c; we also hand out that layer's terms as token scores.
 */
export function rauqScores({
  layers,
  heads,
  count,
  previous,
  logprobs,
}: Features): Record<'answer' | 'token', number[]> {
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
  const token = perLayer[largestIndices(perLayer.map(mean), 1)[0] ?? 0] ?? Array.from(logprobs, (logprob) => -logprob);
  return { token, answer: [mean(token)] };
}

/** Brings RAUQ into 0..1 without changing its order: alpha^2 / (alpha^2 + c^2). A sure token that inherits nothing gets 0.5. */
export function rauqRisk(score: number): number {
  return sigmoid(2 * (score + Math.log(RAUQ_ALPHA)));
}
