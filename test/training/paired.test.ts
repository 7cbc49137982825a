import { describe, expect, it } from 'vitest';
import { mean, range } from '../../src/engine/core/numbers';
import { gaussian, seededRandom } from '../../src/engine/core/random';
import { auroc, measure } from '../../src/engine/learning/metrics';
import { aurocByItem, calibrationErrorByItem, pairedDifference } from '../../src/engine/learning/paired';
import { compareArms, teachingOf } from '../../src/engine/training/trials';
import { teachingSummary } from '../../src/protocol/teaching';

const random = seededRandom(1);
const normal = (count, deviation = 1) => range(count).map(() => deviation * gaussian(random));
const widthOf = ({ low, high }) => high - low;

describe('a paired interval', () => {
  const baseline = normal(400, 10);
  const gains = normal(400).map((value) => value + 0.3);
  const scores = baseline.map((value, at) => value + gains[at]);

  it('is as wide as the normal interval of the differences, however much the items vary', () => {
    const error = Math.sqrt(mean(gains.map((gain) => (gain - mean(gains)) ** 2)) / 400);
    const difference = pairedDifference([scores], [baseline]);
    expect(difference.value).toBeCloseTo(mean(gains), 3);
    expect(widthOf(difference) / (2 * 1.96 * error)).toBeCloseTo(1, 0.8);
    expect(difference.low).toBeGreaterThan(0);
  });

  it('gains nothing from copies of an item that share its group', () => {
    const copies = (values) => values.flatMap((value) => [value, value, value, value]);
    const grouped = pairedDifference([copies(scores)], [copies(baseline)], copies(range(400)));
    expect(grouped).toEqual(pairedDifference([scores], [baseline]));
  });

  it('takes in the luck of the seeds', () => {
    const seeds = [-1, 0, 1].map((luck) => scores.map((value) => value + luck));
    expect(pairedDifference(seeds, [baseline]).low).toBeLessThan(0);
  });

  it('marks a method against its own baseline, and not at all with one seed and no items', () => {
    const arms = compareArms(
      { A: [{ Loss: baseline, Size: 1 }], B: [{ Loss: scores, Size: 2 }], C: [{ Loss: baseline, Size: NaN }] },
      { baselines: { C: 'B' } },
    );
    const [results, intervals] = teachingSummary(teachingOf('x', arms)).tables;
    expect(results.table.slice(2).map((row) => row.slice(1).map((cell) => cell.at(-1)))).toEqual([
      ['↑', '0'],
      ['↓', undefined],
    ]);
    expect(intervals.table[2].slice(0, 2)).toEqual(['C', 'B']);
  });
});

it('splits AUROC and the calibration error into items that average to them', () => {
  const scores = range(300).map(() => Math.round(20 * random()) / 20);
  const labels = scores.map((score) => Number(random() < score ** 2));
  const metrics = measure(
    scores.map((score, group) => ({ score, label: labels[group], group })),
    true,
  );
  const items = aurocByItem(scores, labels);
  expect(mean(items)).toBeCloseTo(auroc(scores, labels), 10);
  expect(widthOf(pairedDifference([items], [items.map(() => 0)])) / widthOf(metrics.auroc)).toBeCloseTo(1, 0.5);
  expect(mean(calibrationErrorByItem(scores, labels))).toBeCloseTo(metrics.calibrationError.value, 6);
  expect(aurocByItem([1, 2], [1, 1])).toEqual([NaN, NaN]);
});
