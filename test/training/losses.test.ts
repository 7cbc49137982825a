import * as tf from '@tensorflow/tfjs-core';
import fc from 'fast-check';
import { beforeAll, describe, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { klDivergence, orderRegret } from '../../src/engine/compare/divergence';
import { largestIndices, range, softmaxOf, sum } from '../../src/engine/core/numbers';
import { seededRandom } from '../../src/engine/core/random';
import { crossEntropy, overRows, plackettLuceLoss, softLoss } from '../../src/engine/learning/losses';
import { fitRidge } from '../../src/engine/learning/ridge';
import { contrastiveLoss, MUTUAL } from '../../src/engine/training/detector/peer';
import {
  binaryLoss,
  dpsCourse,
  ensembleOf,
  revised,
  specialistStudentLoss,
} from '../../src/engine/training/detector/recipes';
import { logitsFromVotes, reworded, winningShares } from '../../src/engine/training/detector/verdicts';
import { keepTop, lossGap } from '../../src/engine/training/distillation/miniplm';
import {
  logSpectralNorm,
  preferenceLoss,
  SPECTRAL_WEIGHT,
} from '../../src/engine/training/distillation/preference-losses';
import { cprdLoss, mcadLoss } from '../../src/engine/training/distillation/retriever-losses';
import {
  applyTopKLoss,
  distillationLoss,
  pldLoss,
  topKOf,
} from '../../src/engine/training/distillation/teacher-logits';
import { gap, noise, slopes } from '../support/numbers';

const expectClose = (actual, expected) => expect(gap([actual].flat(), [expected].flat())).toBeLessThan(2e-6);

function gradientOf(loss, point) {
  const gradient = new Float64Array(point.length);
  loss(point, gradient);
  return [...gradient];
}

const [TEACHER, STUDENT] = [[2, 1, 0, -1], [0.5, 1.5, -0.5, 0]]; // prettier-ignore
const pld =
  (teacher, target) =>
  (scores, gradient = new Float64Array(scores.length)) =>
    applyTopKLoss(pldLoss, scores, topKOf(teacher, target), gradient);

describe('worked examples, to six decimals', () => {
  it('PLD and order regret', () => {
    expectClose(pld(TEACHER, 1)(STUDENT), 0.65226);
    expectClose(gradientOf(pld(TEACHER, 1), STUDENT), [-0.267305, -0.099666, 0.084303, 0.282669]);
    expectClose(
      [1, 2, 10].map((scale) => pld(TEACHER, 0)(TEACHER.map((logit) => scale * logit))),
      [0.407298, 0.138337, 0.000044],
    );
    const sharper = TEACHER.map((logit) => 2 * logit);
    expectClose(
      [STUDENT, sharper].flatMap((row) => [orderRegret(TEACHER, row), klDivergence(TEACHER, row)]),
      [0.674737, 0.46476, 0, 0.212236],
    );
  });

  it('MiniPLM', () => {
    const passages = [[20, 22, 64], [60, 130, 64], [150, 120, 64], [90, 170, 128]].map(([teacher, reference, bytes], at) => ({ text: 'ABCD'[at], teacher: teacher / bytes / Math.LN2, reference: reference / bytes / Math.LN2 })); // prettier-ignore
    expectClose(passages.map(lossGap), [0.045084, 1.577948, -0.676263, 0.901684]);
    expect(keepTop(passages, lossGap).map(({ text }) => text)).toEqual(['B', 'D']);
    // With one standardised column, a penalty of 10 on 10 rows halves the slope.
    expectClose(
      fitRidge(
        range(10).map((x) => Float32Array.of(x)),
        range(10),
        10,
      )(Float32Array.of(8.5)),
      6.5,
    );
  });

  it('mutual contrastive learning', () => {
    const cosines = (from, to) => to.slice(1).map((degrees) => Math.cos(((degrees - from[0]) * Math.PI) / 180) / 0.5);
    const [a, b] = [[0, 30, 90, 180], [20, 60, 120, 150]]; // prettier-ignore
    const scores = [cosines(a, a), cosines(b, b), cosines(a, b), cosines(b, a)];
    const alone = (term) => contrastiveLoss(scores, { within: 0, across: 0, soft: 0, [term]: 1 });
    expectClose(
      [...['within', 'across', 'soft'].map(alone), contrastiveLoss(scores, MUTUAL)],
      [0.375668, 0.443337, 0.029979 + 0.113889, 0.225769],
    );
  });

  it('DPS', () => {
    const beliefs = [0.6, 0.3, 0.2].reduce(
      (all, predicted) => [...all, revised(all.at(-1), predicted, 0.5)],
      [{ target: 1, evidence: 4 }],
    );
    expectClose(beliefs.slice(1).flatMap(Object.values), [0.866667, 3, 0.64, 2.5, 0.444444, 2.25]);
    // The paper's cross-entropy is our KL plus the target's own entropy.
    const ownEntropy = -0.64 * Math.log(0.64) - 0.36 * Math.log(0.36);
    expectClose(binaryLoss([Math.log(0.2 / 0.8)], 0, 0.64) + ownEntropy, 1.110372);
    expect(gap(Object.values(dpsCourse(30)), [0.71038, 172.639988])).toBeLessThan(1e-5);
  });

  it('the specialist ensemble, also with the sign that the paper prints', () => {
    const ideal = [Math.log(0.069767 / 0.930233), Math.log(0.454545 / 0.545455)];
    expectClose(
      [ensembleOf(ideal, 0.3), ensembleOf(ideal, 0.3, -1), ensembleOf([-2, 0], 0.3)],
      [0.2, 0.37865, 0.270823],
    );
    expectClose(specialistStudentLoss([1], 0, 0.270823, 0.5), 1.453875);
  });

  it('logits from votes', () => {
    expectClose(winningShares([1, 0, -1]), [0.728751, 0.224098, 0.047151]);
    expectClose(logitsFromVotes([6, 3, 1], 0), [0.645385, 0.059664, -0.705049]);
    expectClose(
      [logitsFromVotes([8, 2], 0), logitsFromVotes([10, 0])].map((logits) => softmaxOf(logits)[0]),
      [0.766783, 0.916131],
    );
  });

  it('CPRD', () => {
    const [scores, matches] = [[7, 6, 5, 4, 1, 0], [1, 0.8, 0.3, 0.95, 0, 0]]; // prettier-ignore
    expectClose(
      [0.75, 0, 2].map((minMatch) => cprdLoss(scores, 0, matches, undefined, 3, minMatch)),
      [1.809218, 0.442371 + 0.91948, 0.442371],
    );
    const aligned = gradientOf((row, gradient) => softLoss(row, 0, gradient), scores);
    const gradient = gradientOf((row, into) => cprdLoss(row, 0, matches, into, 3), scores).map(
      (value, at) => 10 * (value - aligned[at]),
    );
    expectClose(gradient, [0, 1.936764, 2.551893, -4.55259, 0.04674, 0.017195]);
  });

  it('MCAD, in both directions', () => {
    const tables = [[[6, 5, 2], [4, 5, 1], [0, 3, 6]], [[9, 7, 1], [5, 8, 3], [2, 6, 7]], [[0.9, 0.1, 0.05], [0.6, 0.8, 0.2], [0.1, 0.3, 0.9]]]; // prettier-ignore
    const total = ([student, encoder, reranker]) =>
      sum(
        range(3).map((row) =>
          mcadLoss(student[row], softmaxOf(encoder[row]), largestIndices(encoder[row], 2), reranker[row]),
        ),
      );
    const transposed = tables.map((table) => range(3).map((column) => table.map((row) => row[column])));
    expectClose([total(tables), total(transposed)], [0.522861 + 0.383356, 0.196768 + 1.039898]);
  });

  it('DPO and the spectral term', () => {
    const norms = [[1, 0, 2, 1, 0, 1, 1, 3], [1, 0, 1, 1, 0, 1, 1, 2], [0, 1, 1, 0, 2, 0, 0, 1], [0, 1, 2, 0, 2, 1, 0, 1]].map((states) => logSpectralNorm(states, 2)); // prettier-ignore
    expectClose(norms.map(Math.exp), [7.615773, 5.830952, 4.898979, 5.830952]);
    const [plain, spectral] = [preferenceLoss([0.5, -0.8]), preferenceLoss([norms[0] - norms[1], norms[2] - norms[3]])];
    expectClose([plain, spectral, plain + SPECTRAL_WEIGHT * spectral], [0.241008, 0.496687, 0.290677]);
  });
});

const OTHER = [...noise(40, 2, 3)];
const MATCHES = OTHER.map((value) => (value + 3) / 6);
const hard = { ...MUTUAL, soft: 0 };

it.each([
  ['the KL loss', (scores, gradient) => softLoss(scores, softmaxOf(OTHER), gradient, 0.7, 3)],
  ['the Plackett-Luce loss', (scores, gradient) => plackettLuceLoss(scores, [7, 2, 30], [0.5, 0, 2], gradient)],
  ['PLD', pld(OTHER, 5)],
  [
    'distillation',
    (scores, gradient = new Float64Array(40)) => applyTopKLoss(distillationLoss, scores, topKOf(OTHER, 5), gradient),
  ],
  ['CPRD', (scores, gradient) => cprdLoss(scores, 3, MATCHES, gradient)],
  ['MCAD', (scores, gradient) => mcadLoss(scores, softmaxOf(OTHER), largestIndices(OTHER, 8), MATCHES, gradient)],
  ["a specialist's student", (scores, gradient) => specialistStudentLoss(scores, 1, 0.3, 0.6, gradient)],
  ['DPS', (scores, gradient) => binaryLoss(scores, 0, 0.64, gradient)],
  [
    'the contrastive terms',
    (scores, gradient) =>
      contrastiveLoss(
        [scores, OTHER, OTHER, scores],
        hard,
        gradient && [gradient, new Float64Array(40), new Float64Array(40), gradient],
      ),
  ],
  ['DPO', (scores, gradient) => preferenceLoss(scores.slice(0, 2), gradient)],
  ['the spectral norm', (scores, gradient) => logSpectralNorm(scores, 8, gradient)],
])('the gradient of %s matches finite differences', (_, loss) => {
  const point = [...noise(40, 1, 2)];
  expect(
    gap(
      gradientOf(loss, point),
      slopes(point, (moved) => loss(moved)),
    ),
  ).toBeLessThan(1e-6);
});

describe('for any scores', () => {
  const lists = fc.integer({ min: 2, max: 40 }).chain((size) => {
    const list = fc.array(
      fc.integer({ min: -5000, max: 5000 }).map((value) => value / 100),
      { minLength: size, maxLength: size },
    );
    return fc.tuple(list, list);
  });

  it('Plackett-Luce with one pick is cross-entropy, and its gradient sums to 0', () => {
    fc.assert(
      fc.property(lists, ([scores, teacher]) => {
        expect(plackettLuceLoss(scores, [1], [1])).toBeCloseTo(softLoss(scores, 1), 8);
        expect(sum(gradientOf(pld(teacher, 0), scores))).toBeCloseTo(0, 8);
      }),
    );
  });

  it('order regret survives an increasing map of the student, and is 0 for the same order', () => {
    fc.assert(
      fc.property(lists, ([teacher, student]) => {
        expect(
          orderRegret(
            teacher,
            student.map((logit) => logit ** 3 + 2),
          ),
        ).toBeCloseTo(orderRegret(teacher, student), 9);
        expect(orderRegret(teacher, teacher.map(Math.cbrt))).toBe(0);
      }),
    );
  });
});

it('rewordings vary, and keep names, numbers and negations', () => {
  const random = seededRandom(1);
  const texts = range(40).map(() => reworded('The book was not written by George Eliot in 1871 or so.', random));
  expect(new Set(texts).size).toBeGreaterThan(10);
  for (const text of texts) expect(text).toMatch(/not .*George Eliot .*1871/);
});

describe('as tensors', () => {
  beforeAll(() => useBackend('wasm'));

  it('whole-tensor cross-entropy equals the KL loss over rows', () => {
    const [scores, targets] = [tf.tensor2d(noise(12, 1, 4), [3, 4]), [2, 0, 3]];
    const losses = [
      (x) => crossEntropy(x, targets),
      (x) => overRows(x, (row, gradient, at) => softLoss(row, targets[at], gradient)),
    ];
    const [a, b] = losses
      .map((loss) => tf.valueAndGrad(loss)(scores))
      .map(({ value, grad }) => [...value.dataSync(), ...grad.dataSync()]);
    expectClose(a, b);
  });
});
