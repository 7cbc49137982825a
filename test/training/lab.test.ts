import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { readLabFile } from '../../src/client/report-file';
import { computeValues, useBackend } from '../../src/engine/backend/tfjs/runtime';
import { mean, range } from '../../src/engine/core/numbers';
import { seededRandom } from '../../src/engine/core/random';
import { Task } from '../../src/engine/core/task';
import { Engine } from '../../src/engine/engine';
import { tensorsOf } from '../../src/engine/learning/adamw';
import { labConfig } from '../../src/engine/training/lab/architecture';
import { RECALL_DATASET } from '../../src/engine/training/lab/dataset';
import { measureModel } from '../../src/engine/training/lab/measure';
import { recallExample } from '../../src/engine/training/lab/recall-task';
import { TrainableModel } from '../../src/engine/training/lab/trainable-model';
import { packagePath } from '../../src/platform/paths';
import { summaryOf } from '../../src/presentation/results';
import { CancelledError } from '../../src/protocol/errors';
import { LAB_DEFAULTS } from '../../src/protocol/lab';
import { SEVEN } from '../../src/protocol/mechanisms';
import { compareSeeds } from '../../src/protocol/spread';
import { scratchFile, scratchFolder } from '../support/files';
import { gap } from '../support/numbers';

const engine = new Engine();
const text = scratchFile('text.txt', 'the keeper lit the lamp at seven. '.repeat(60));
const SMALL = { text, width: 16, length: 8, batch: 4, steps: 30, seeds: 1, attention: ['softpick'], rates: [0.02] };

beforeAll(() => useBackend('auto'));

it('matches the mechanisms in size', () => {
  const counts = [...SEVEN, 'hybrid'].map(
    (name) => new TrainableModel(labConfig(name, LAB_DEFAULTS, 257), 1).parameterCount,
  );
  expect(Math.max(...counts) / Math.min(...counts)).toBeLessThan(1.02);
});

it('states the fact of a recall example once, and asks for it at the end', () => {
  const random = seededRandom(1);
  for (const { text: example, answerAt } of range(300).map(() => recallExample(64, random))) {
    const kind = { '#': /\d/g, '@': /[A-Z]/g, '?': /[-+*/=<>%]/g }[example.at(-2)];
    expect([...example.matchAll(kind)].map(({ index }) => index)).toEqual([answerAt, 63]);
    expect(example[answerAt]).toBe(example[63]);
  }
});

it('calls a difference inside the spread of the seeds not distinguishable', () => {
  const verdicts = [[4, 5], [2.5, 9], [0, 0.5], [9]].map((values) => compareSeeds(values, [1, 3])); // prettier-ignore
  expect(verdicts).toEqual(['higher', 'not distinguishable', 'lower', 'not distinguishable']);
});

describe('a lab', () => {
  it('learns a text, searches past the edge of its rates, and sends its curves', async () => {
    const [folder, curves] = [scratchFolder(), []];
    const task = new Task((progress) => progress.kind === 'curve' && curves.push(progress.points));
    const lab = await engine.call('lab', { ...SMALL, folder, rates: undefined, seeds: 2 }, task);
    const [{ sweep, rate, measures, curve }] = lab.mechanisms;
    const best = sweep.findIndex((run) => run.rate === rate);
    expect(sweep[best].loss).toBe(Math.min(...sweep.map(({ loss }) => loss ?? Infinity)));
    expect([best > 0, best < sweep.length - 1, sweep.length > 3]).toEqual([true, true, true]);
    expect(measures.loss.map((loss) => loss < Math.log(14))).toEqual([true, true]);
    expect(measures.loss[0]).not.toBe(measures.loss[1]);
    expect(curves).toContainEqual(curve.slice(0, 5));
    expect(readLabFile(join(folder, 'lab.json'))).toEqual(JSON.parse(JSON.stringify(lab)));
    expect(summaryOf(lab).tables[0].table.map(([name]) => name)).not.toContain('Recall');
  });

  it('goes on after an interruption to the very same weights', async () => {
    const [whole, broken, stop] = [scratchFolder(), scratchFolder(), new AbortController()];
    await engine.call('lab', { ...SMALL, folder: whole });
    // A clock that jumps makes every step write a checkpoint.
    let now = performance.now();
    const clock = vi.spyOn(performance, 'now').mockImplementation(() => (now += 20_000));
    const task = new Task(({ kind, done }) => kind === 'stage' && done === 12 && stop.abort(), stop.signal);
    await expect(engine.call('lab', { ...SMALL, folder: broken }, task)).rejects.toThrow(CancelledError);
    clock.mockRestore();
    const steps = [];
    await engine.call(
      'lab',
      { ...SMALL, folder: broken },
      new Task(({ kind, done }) => kind === 'stage' && steps.push(done)),
    );
    expect(steps[0]).toBe(12);
    const [a, b] = [whole, broken].map((folder) => readFileSync(join(folder, 'softpick', 'model.safetensors')));
    expect(a.equals(b)).toBe(true);
  });

  it.each(['softmax', 'consensus', 'hybrid'])(
    'reads later tokens with %s only if masked, and no other text',
    (name) => {
      const reach = (masked) => {
        const model = new TrainableModel(labConfig(name, { ...LAB_DEFAULTS, width: 16 }, 257), 1, masked);
        const [a, b] = [5, 9].map((last) =>
          computeValues(() =>
            model.logits(
              tensorsOf(model.weights),
              [
                [1, 2, 3, last],
                [1, 2, 3, 4],
              ],
              false,
            ),
          ),
        );
        return [2, 3, 4].map((row) => gap(...[a, b].map((own) => own.subarray(257 * row, 257 * (row + 1)))) > 0);
      };
      expect([reach(false), reach(true)]).toEqual([
        [false, true, false],
        [true, true, false],
      ]);
    },
  );

  it('fills in masked text, and cannot see what is hidden', async () => {
    const random = seededRandom(1);
    const coins = scratchFile(
      'coins.txt',
      range(4000)
        .map(() => (random() < 0.5 ? 'a' : 'b'))
        .join(''),
    );
    const lossOn = async (file) => {
      const request = {
        ...SMALL,
        text: file,
        folder: scratchFolder(),
        attention: ['softmax'],
        masked: true,
        steps: 60,
      };
      return (await engine.call('lab', request)).mechanisms[0].measures.loss[0];
    };
    expect(await lossOn(scratchFile('cycle.txt', 'ab'.repeat(2000)))).toBeLessThan(0.5);
    expect(await lossOn(coins)).toBeGreaterThan(0.65);
  });

  it.each([
    [{ text: scratchFile('short.txt', 'too short') }, 'training needs at least'],
    [{ width: 18 }, 'does not make 4 heads'],
    [{ attention: ['linear'] }, 'no attention mechanism "linear"'],
    [{ masked: true }, 'not softpick'],
    [{ masked: true, attention: ['softmax'], text: undefined }, 'needs a text'],
    [{ rates: [0] }, 'above 0'],
    [{ steps: 0 }, '"steps"'],
    [{ rates: [1e30] }, 'Every run diverged'],
  ])('refuses %j', (changes, message) =>
    expect(engine.call('lab', { ...SMALL, folder: scratchFolder(), ...changes })).rejects.toThrow(message),
  );
});

describe('the shipped models', () => {
  const folder = packagePath('media', 'lab');

  it('are the seven, and give the gallery that ships with them', async () => {
    const { mechanisms, gallery } = readLabFile(join(folder, 'lab.json'));
    expect(mechanisms.map(({ attention }) => attention)).toEqual(SEVEN);
    const shown = await engine.call('gallery', { folder, attention: SEVEN, text: gallery.text });
    expect(gap(...[shown, gallery].map(({ models }) => models.map(({ loss }) => loss)))).toBeLessThan(2e-3);
  });

  it('include a softmax model that has a sink and recalls, as its table says', async () => {
    const [{ measures }] = readLabFile(join(folder, 'lab.json')).mechanisms;
    const found = await measureModel(join(folder, 'softmax'), RECALL_DATASET, LAB_DEFAULTS.length, new Task());
    const [loss, sinkRate, recall1] = [found.loss, found.sinkRate, found.recall1].map(mean);
    expect(gap([loss, sinkRate], [measures.loss[0], measures.sinkRate[0]])).toBeLessThan(0.01);
    expect([sinkRate > 0.25, recall1 > 0.9]).toEqual([true, true]);
  });
});
