import fc from 'fast-check';
import { beforeAll, describe, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { dot, range } from '../../src/engine/core/numbers';
import { seededRandom } from '../../src/engine/core/random';
import { Task } from '../../src/engine/core/task';
import { fitProbe } from '../../src/engine/detectors/lapeigvals';
import { linearScore } from '../../src/engine/detectors/linear';
import { columnMeans, fitLogistic, fitTuned } from '../../src/engine/learning/logistic';
import { auroc, measure } from '../../src/engine/learning/metrics';
import { principalAxes } from '../../src/engine/learning/pca';
import { fixture, readJson } from '../support/files';
import { gap } from '../support/numbers';

const expected = readJson(fixture('statistics.json'));
const table = () => ({ rows: expected.rows.map((row) => Float32Array.from(row)), labels: expected.labels });
const task = new Task();
beforeAll(() => useBackend('wasm'));

describe('against scikit-learn', () => {
  it('logistic regression, plain and balanced', async () => {
    expect(gap(await fitLogistic(table(), { inverseStrength: 0.3 }, task), expected.plain)).toBeLessThan(1e-3);
    expect(
      gap(await fitLogistic(table(), { inverseStrength: 1, balanced: true }, task), expected.balanced),
    ).toBeLessThan(1e-3);
  });

  it('principal axes, up to their sign', async () => {
    const { rows } = table();
    const means = columnMeans(rows);
    const axes = await principalAxes(
      rows.map((row) => row.map((value, i) => value - means[i])),
      6,
      task,
    );
    expect(
      gap(
        axes.map((axis, k) => Math.abs(dot(axis, expected.axes[k]))),
        Array(6).fill(1),
      ),
    ).toBeLessThan(1e-4);
  });

  it('PCA and regression folded into one vector', async () => {
    const { answer } = await fitProbe(table(), 6, task);
    expect(
      gap(
        table().rows.map((row) => linearScore(answer, row)),
        expected.pcaLogits,
      ),
    ).toBeLessThan(2e-3);
  });

  it('AUROC, average precision and calibration error, with ties', () => {
    const metrics = measure(
      expected.scores.map((score, i) => ({ score, label: expected.labels[i], group: i })),
      true,
    );
    for (const name of ['auroc', 'aupr', 'calibrationError'])
      expect(metrics[name].value, name).toBeCloseTo(expected[name], 6);
  });
});

it('a tuned fit returns weights for the raw columns', async () => {
  const { weights } = await fitTuned(table(), table(), task);
  const logits = table().rows.map((row) => linearScore(weights, row));
  expect(auroc(logits, expected.labels)).toBeGreaterThan(0.9);
  // At the optimum of a free bias, the predictions add up to the labels.
  const predicted = logits.reduce((total, logit) => total + 1 / (1 + Math.exp(-logit)), 0);
  expect(predicted).toBeCloseTo(expected.labels.filter(Boolean).length, 0);
});

it('AUROC is the share of pairs in the right order', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(6), { minLength: 1 }), fc.array(fc.nat(6), { minLength: 1 }), (wrong, right) => {
      const pairs = wrong.flatMap((a) => right.map((b) => (Math.sign(a - b) + 1) / 2));
      const labels = [...wrong.map(() => 1), ...right.map(() => 0)];
      expect(auroc([...wrong, ...right], labels)).toBeCloseTo(pairs.reduce((a, b) => a + b) / pairs.length, 10);
    }),
  );
});

it('intervals resample groups, so copying rows within them does not narrow them', () => {
  const random = seededRandom(2);
  const points = range(60).map((group) => ({ group, label: group % 2, score: random() + 0.3 * (group % 2) }));
  const [once, copied] = [points, range(10).flatMap(() => points)].map((all) => measure(all, false).auroc);
  expect(copied).toEqual(once);
  expect(once.high - once.low).toBeGreaterThan(0.15);
  expect(
    measure(
      points.map((point) => ({ ...point, label: 1 })),
      false,
    ),
  ).toBeNull();
});
