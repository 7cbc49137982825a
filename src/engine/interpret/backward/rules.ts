// What a backward pass does at each non-linear step. The forward values are the same under every rule.

import type { ActivationName, Norm } from '../../backend/ops';

export interface Rules {
  /** Norms keep their divisor, an activation has the slope f(x) / x, and a gated product gives half to each side. */
  linearised: boolean;
  /** What the gradients into queries and keys, and into values, are multiplied by. */
  queryKey: number;
  value: number;
}

export const RULES = {
  gradient: { linearised: false, queryKey: 1, value: 1 },
  /** From "RelP: Faithful and Efficient Circuit Discovery in Language Models via Relevance Patching". */
  relp: { linearised: true, queryKey: 1, value: 1 },
  /** From "AttnLRP: Attention-Aware Layer-Wise Relevance Propagation for Transformers". */
  attnlrp: { linearised: true, queryKey: 1 / 4, value: 1 / 2 },
  frozenAttention: { linearised: true, queryKey: 0, value: 1 },
} satisfies Record<string, Rules>;

/** The gradient of a norm's input. Each run of `weight.length` values is normalised on its own. */
export function normBackward(
  x: Float32Array,
  dy: Float32Array,
  { weight, centre, epsilon }: Norm,
  frozen: boolean,
): Float32Array {
  const [dx, width] = [new Float32Array(x.length), weight.length];
  for (let start = 0; start < x.length; start += width) {
    let [mean, squares, total, along] = [0, 0, 0, 0];
    for (let i = 0; centre && i < width; i++) mean += x[start + i]! / width;
    for (let i = 0; i < width; i++) {
      const centred = x[start + i]! - mean;
      const scaled = dy[start + i]! * weight[i]!;
      squares += centred * centred;
      total += scaled;
      along += scaled * centred;
    }
    const variance = squares / width + epsilon;
    const [shift, pull, scale] = [centre ? total / width : 0, frozen ? 0 : along / width / variance, variance ** -0.5];
    for (let i = 0; i < width; i++)
      dx[start + i] = (dy[start + i]! * weight[i]! - shift - pull * (x[start + i]! - mean)) * scale;
  }
  return dx;
}

const TANH_SCALE = 2 * Math.sqrt(2 / Math.PI);

/** Every activation is x * gate(x). This is gate'(x), given the gate's value. */
const GATE_SLOPES: Record<ActivationName, (x: number, gate: number) => number> = {
  silu: (_, gate) => gate * (1 - gate),
  'gelu-tanh': (x, gate) => gate * (1 - gate) * TANH_SCALE * (1 + 3 * 0.044715 * x * x),
  gelu: (x) => Math.exp(-0.5 * x * x) / Math.sqrt(2 * Math.PI),
  relu: () => 0,
};

/** The activation's slope at each x, given its values y. */
export function slopesOf(name: ActivationName, x: Float32Array, y: Float32Array, linearised: boolean): Float32Array {
  const [slopes, gateSlope, atZero] = [new Float32Array(x.length), GATE_SLOPES[name], name === 'relu' ? 0 : 0.5];
  for (let i = 0; i < x.length; i++) {
    const gate = x[i] === 0 ? atZero : y[i]! / x[i]!;
    slopes[i] = linearised ? gate : gate + x[i]! * gateSlope(x[i]!, gate);
  }
  return slopes;
}
