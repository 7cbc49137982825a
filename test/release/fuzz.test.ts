// Damaged input may be accepted or refused, but never with an internal error. Model files are in engine/refusals.test.ts.

import fc from 'fast-check';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { readersOf } from '../../scripts/fixtures/stored-readings';
import { exportReport } from '../../src/client/exports/report';
import { exportResults } from '../../src/client/exports/results';
import { readLabFile, readReportFile } from '../../src/client/report-file';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { Task } from '../../src/engine/core/task';
import { Engine } from '../../src/engine/engine';
import { Encoder } from '../../src/engine/model/encoder';
import { claimsFor } from '../../src/engine/text/claims';
import { readDataset } from '../../src/engine/training/data/dataset';
import { parseLayers } from '../../src/protocol/mechanisms';
import { sentencesOf } from '../../src/protocol/sentences';
import { copyOf, fixture, readJson, scratchFolder, tiny } from '../support/files';
import { damage, expectNoInternalError } from '../support/fuzz';

const engine = new Engine();
const stored = copyOf(fixture('stored', 'v1'));
beforeAll(() => useBackend('wasm'));

it.each([
  [
    'rows.csv',
    'Title\r\nId;Prompt;Response;Spans;Label\r\n1;"Who; ""why""?";Tug.;"[[0,3]]";1\r\n\r\n2;What?;No.;;0\r\n',
  ],
  ['rows.json', '{"data":[{"paragraphs":[{"context":"A.","qas":[{"question":"Who?","answers":[{"text":"a"}]}]}]}]}'],
  ['columns.json', '{"user_input":["a","b"],"contexts":[["c"],"[\'d\']"],"answer":["e","f"],"labels":[[],["f"]]}'],
  ['rows.parquet', readFileSync(fixture('data', 'snappy.parquet'))],
  [
    'rows.jsonl',
    '{"question":"Who?","context":"A.","answers":["a"]}\n{"prompt":"a","response":"bc","spans":[{"start":0,"end":1}]}\n',
  ],
])('%s', (name, text) => {
  const path = join(scratchFolder(), name);
  return damage(Buffer.from(text), text.length - 1, 500, (bytes) => {
    writeFileSync(path, bytes);
    return readDataset(path);
  });
});

it.each(['adapter_config.json', 'adapter_model.safetensors'])("a PEFT adapter's %s", (name) => {
  const folder = copyOf(fixture('checkpoints', 'patterns'));
  cpSync(tiny('qwen3'), folder, { recursive: true });
  const original = readFileSync(join(folder, name));
  return damage(original, 1000, 100, (bytes) => {
    writeFileSync(join(folder, name), bytes);
    return new Engine().call('analyze', { model: folder, prompt: 'a b', maxNewTokens: 0 });
  });
});

it.each(['detector', 'gauge', 'map', 'adapter'])('the header of a %s', (kind) => {
  const name = `${kind}.safetensors`;
  const original = readFileSync(fixture('stored', 'v1', name));
  return damage(original, 8 + original.readUInt32LE(), 100, (bytes) => {
    writeFileSync(join(stored, name), bytes);
    return readersOf(engine, stored)[name]();
  });
});

/** Replaces or removes one value of a JSON file, which damage to bytes would seldom leave valid. */
function alter(path, numRuns, open) {
  const original = readJson(path);
  const values = [undefined, null, -1, 0, 1, 3, 0.5, 1e9, '', 'x', [], [[]], {}, true];
  const property = fc.asyncProperty(
    fc.array(fc.nat(), { minLength: 1, maxLength: 5 }),
    fc.constantFrom(...values),
    (steps, value) => {
      const root = { copy: structuredClone(original) };
      let [holder, key] = [root, 'copy'];
      for (const step of steps) {
        const keys = typeof holder[key] === 'object' ? Object.keys(holder[key] ?? {}) : [];
        if (keys.length > 0) [holder, key] = [holder[key], keys[step % keys.length]];
      }
      holder[key] = value;
      writeFileSync(path, JSON.stringify(root.copy ?? null));
      return expectNoInternalError(() => open(path));
    },
  );
  return fc.assert(property, { numRuns, unbiased: true });
}

it("someone's report, through to its exports", () => {
  const folder = scratchFolder();
  return alter(join(stored, 'report.headlight.json'), 600, async (path) => {
    const report = readReportFile(path);
    for (const name of ['r.md', 'r.csv']) await exportReport(undefined, { report }, join(folder, name));
  });
});

it("a lab's results", () => {
  const out = join(scratchFolder(), 'lab.md');
  return alter(join(stored, 'lab', 'lab.json'), 200, (path) => exportResults(readLabFile(path), out));
});

it.each(['multiscreen', 'consensus', 'differential'])('the config of a %s model', (attention) =>
  alter(join(stored, 'lab', attention, 'config.json'), 150, readersOf(engine, stored)[`lab/${attention}`]),
);

it("an encoder's config", () => {
  const folder = copyOf(tiny('bert-nli'));
  return alter(join(folder, 'config.json'), 200, async () => {
    const encoder = new Encoder(folder);
    await encoder.embed(['A ferry.'], new Task()).finally(() => encoder.dispose());
  });
});

it('any text has sentences in order and a claim, and is a list of layers or is refused', () => {
  const text = fc.oneof(fc.string({ unit: 'binary' }), fc.string({ unit: fc.constantFrom(...'.?!,-:"\n 1🌊Aa') }));
  return fc.assert(
    fc.asyncProperty(text, text, (prompt, answer) => {
      const ends = sentencesOf(answer).flatMap(({ start, end }) => [start, end]);
      expect(ends).toEqual(ends.toSorted((a, b) => a - b));
      expect(answer).toContain(claimsFor(prompt)(answer).sentence);
      return expectNoInternalError(() => parseLayers(answer));
    }),
    { numRuns: 500 },
  );
});
