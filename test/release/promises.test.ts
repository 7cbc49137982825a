// What was stored with a release, or written against it, works with this one. Never change a released fixture to pass these.

import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { capabilities, contributes } from '../../package.json';
import { publicNames } from '../../scripts/fixtures/public-names';
import { readersOf } from '../../scripts/fixtures/stored-readings';
import { readLabFile, readReportFile } from '../../src/client/report-file';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { Engine } from '../../src/engine/engine';
import { runEntrySchema } from '../../src/extension/run-entry';
import { copyOf, fixture, readJson } from '../support/files';
import { gap } from '../support/numbers';

const engine = new Engine();
beforeAll(() => useBackend('auto'));

describe.each(readdirSync(fixture('stored')))('from %s', (release) => {
  const folder = fixture('stored', release);
  const readings = readJson(join(folder, 'readings.json'));

  it.each(Object.keys(readings))('%s gives the numbers that it gave', async (name) => {
    expect(gap(await readersOf(engine, folder)[name](), readings[name])).toBeLessThan(2e-3);
  });

  it.each([
    ['report.headlight.json', readReportFile],
    ['lab/lab.json', readLabFile],
    ['history.run.json', (path) => runEntrySchema.parse(readJson(path))],
  ])('%s opens whole', (name, read) => {
    expect(read(join(folder, name))).toMatchObject(readJson(join(folder, name)));
  });

  it('every command, setting, flag, export and report field is still there', () => {
    const current = new Set(publicNames());
    expect(readJson(join(folder, 'public-names.json')).filter((name) => !current.has(name))).toEqual([]);
  });
});

describe('a newer version is refused by name', () => {
  function newer(name) {
    const folder = copyOf(fixture('stored', 'v1'));
    const path = join(folder, name);
    writeFileSync(path, readFileSync(path, 'latin1').replace(/(version": ?"?)1/, '$19'), 'latin1');
    return folder;
  }

  it.each(['trace', 'detector', 'gauge', 'map', 'adapter'])('%s', async (kind) => {
    const name = `${kind}.safetensors`;
    await expect(readersOf(engine, newer(name))[name]()).rejects.toThrow(`${kind} of version 9`);
  });

  it('report, lab and model', async () => {
    expect(() => readReportFile(join(newer('report.headlight.json'), 'report.headlight.json'))).toThrow(
      'report of version 9',
    );
    expect(() => readLabFile(join(newer('lab/lab.json'), 'lab/lab.json'))).toThrow('lab of version 9');
    await expect(readersOf(engine, newer('lab/softpick/config.json'))['lab/softpick']()).rejects.toThrow(
      'model of version 9',
    );
  });
});

it('an untrusted workspace can set no text but the system prompt', () => {
  const { restrictedConfigurations } = capabilities.untrustedWorkspaces;
  const open = Object.entries(contributes.configuration.properties).filter(
    ([key, { type }]) => type === 'string' && !restrictedConfigurations.includes(key),
  );
  expect(open.map(([key]) => key)).toEqual(['headlight.systemPrompt']);
});
